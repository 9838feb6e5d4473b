//! Sockets: accepting, dialling, and the stream that both give.

mod acceptor;
mod connector;
mod handshake;
mod listener;
mod plain;
mod slots;
mod stream;

pub use acceptor::Acceptor;
pub use connector::Connector;
pub use listener::Listener;
pub(crate) use plain::serve_plain;
pub use stream::{ConnectionInfo, TlsStream};
