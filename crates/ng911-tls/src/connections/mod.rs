//! The peers of open connections, and their eviction.

mod authorize;
mod open;
mod peer;
mod registry;

pub use authorize::{Denied, Rejection, authorize};
pub use open::OpenConnection;
pub use peer::Peer;
pub(crate) use peer::{Connection, Sever};
pub(crate) use registry::Registry;
