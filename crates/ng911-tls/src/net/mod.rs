mod acceptor;
mod connector;
mod handshake;
mod listener;
mod stream;

pub use acceptor::Acceptor;
pub use connector::Connector;
pub use listener::Listener;
pub(crate) use stream::Sever;
pub use stream::{ConnectionInfo, TlsStream};
