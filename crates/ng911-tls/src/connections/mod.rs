//! The peers of open connections, and their eviction.

mod authorize;
#[cfg(feature = "axum")]
mod extract;
mod peer;
mod registry;

pub use authorize::authorize;
pub use peer::Peer;
pub(crate) use peer::{Connection, Sever};
pub(crate) use registry::Registry;
