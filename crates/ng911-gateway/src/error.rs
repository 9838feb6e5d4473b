use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use ng911_tls::ConfigError;
use ng911_tls::pki::FileError;

/// Why the gateway cannot start, or keeps its old configuration.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Something in the configuration file is wrong.
    #[error("{}: line {line}: {cause}", path.display())]
    #[non_exhaustive]
    Invalid {
        /// The file.
        path: PathBuf,
        /// The line, counted from 1.
        line: usize,
        /// What is wrong.
        cause: String,
    },
    /// A file or a setting cannot be used.
    #[error(transparent)]
    Tls(#[from] ConfigError),
    /// An address cannot be listened on.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
    /// A SIP edge proxy cannot start, such as for want of its flow key.
    #[error(transparent)]
    EdgeProxy(io::Error),
    /// The gateway has shut down.
    #[error("the gateway has stopped")]
    Stopped,
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        Self::Tls(error.into())
    }
}
