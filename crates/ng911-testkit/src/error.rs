use std::io;
use std::path::PathBuf;

use ng911_tls::pki::{FileError, FormatError};
use ng911_tls::{ConfigError, HandshakeError};

/// Why the test kit could not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A manifest, a [`Spec`](crate::Spec) or a name is wrong, as described.
    #[error("{0}")]
    Invalid(String),
    /// A file or a credential of this name exists, and would be lost.
    #[error("{0} already exists")]
    Exists(String),
    /// A file cannot be written.
    #[error("{}: {}", .0.display(), .1)]
    Write(PathBuf, io::Error),
    /// A file cannot be read.
    #[error(transparent)]
    Read(#[from] FileError),
    /// The status service cannot listen.
    #[error("cannot serve status on {0}: {1}")]
    Listen(std::net::SocketAddr, io::Error),
    /// A key or a certificate cannot be made, as described.
    #[error("cannot make a key or certificate: {0}")]
    Encoding(String),
    /// A credential was not accepted as an identity.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// A credential was not admitted.
    #[error(transparent)]
    Handshake(#[from] HandshakeError),
}

impl Error {
    pub(crate) fn encoding(cause: impl ToString) -> Self {
        Self::Encoding(cause.to_string())
    }
}

#[doc(hidden)] // For `?` in this crate; `der` is not part of its API.
impl From<der::Error> for Error {
    fn from(error: der::Error) -> Self {
        Self::encoding(error)
    }
}

impl From<FormatError> for Error {
    fn from(error: FormatError) -> Self {
        Self::encoding(error)
    }
}
