//! The peers of open connections, and their eviction.

mod authorize;
#[cfg(feature = "axum")]
mod extract;
mod open;
mod peer;
mod registry;

pub use authorize::{Denied, authorize};
pub use open::OpenConnection;
pub use peer::Peer;
pub(crate) use peer::{Connection, Sever};
pub(crate) use registry::Registry;
