use std::ffi::OsString;
use std::io;

use ng911_tls::rustls;

/// Why a matrix could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A target or a row's name is wrong.
    #[error("{0}")]
    Setting(String),
    /// The test PKI could not issue a certificate.
    #[error(transparent)]
    Pki(#[from] ng911_testkit::Error),
    /// A record could not be signed.
    #[error("cannot sign a record: {0}")]
    Signing(String),
    /// TLS could not be set up.
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    /// The client's program could not be started.
    #[error("cannot run {0:?}: {1}")]
    Command(OsString, io::Error),
}

impl Error {
    pub(crate) fn signing(cause: impl ToString) -> Self {
        Self::Signing(cause.to_string())
    }
}
