//! Sockets: accepting, dialling, and the stream that both give.

mod acceptor;
mod connector;
mod handshake;
mod listener;
mod network;
mod offload;
mod opening;
mod plain;
mod scheduler;
mod sessions;
mod slots;
mod source;
mod stream;
mod throttle;

pub use acceptor::Acceptor;
pub use connector::Connector;
pub use listener::Listener;
pub use network::{InvalidNetwork, Network};
pub(crate) use plain::serve_plain;
pub use stream::{ConnectionInfo, TlsStream};
pub use throttle::Throttle;
