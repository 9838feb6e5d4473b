use std::io;
use std::time::Duration;

use ng911_pki::{FileError, FormatError, Reason, Refusal};
use rustls::{AlertDescription, CertificateError};

/// Why a configuration cannot be used, at start-up or on a reload.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// A file is missing, damaged or of the wrong kind.
    #[error(transparent)]
    File(#[from] FileError),
    /// A certificate that was given as a value cannot be used.
    #[error(transparent)]
    Certificate(#[from] FormatError),
    /// There is nobody to trust.
    #[error("the trust store is empty: give at least one anchor")]
    NoAnchors,
    /// No identity was given, and [`Builder::anonymous`](crate::Builder::anonymous) was not called.
    #[error("no identity: give a certificate and its key")]
    NoIdentity,
    /// The private key is not one that can sign a handshake.
    #[error("{key}: the private key cannot be used: {cause}")]
    #[non_exhaustive]
    Key {
        /// Where the key came from.
        key: String,
        /// What is wrong with it.
        cause: String,
    },
    /// The private key belongs to none of the certificates.
    #[error("{key}: the private key does not match the certificate in {certificate}")]
    #[non_exhaustive]
    KeyMismatch {
        /// Where the key came from.
        key: String,
        /// Where the certificate came from.
        certificate: String,
    },
    /// A reload would replace an identity that works with one that does not.
    #[error("the new identity would be refused: {0}")]
    WorseIdentity(Refusal),
    /// A setting has a value that cannot work.
    #[error("{name}: {cause}")]
    #[non_exhaustive]
    Setting {
        /// The setting.
        name: &'static str,
        /// What is wrong with its value.
        cause: String,
    },
    /// The thread that keeps status fresh could not start.
    #[error("cannot start the background thread: {0}")]
    Background(io::Error),
}

impl ConfigError {
    #[doc(hidden)]
    pub fn setting(name: &'static str, cause: impl ToString) -> Self {
        Self::Setting {
            name,
            cause: cause.to_string(),
        }
    }
}

/// Why a connection was not established.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HandshakeError {
    /// We refused the peer.
    #[error("refused {0}")]
    Refused(Refusal),
    /// The peer refused us, with this alert.
    ///
    /// A TLS 1.3 server judges its client after the client's handshake is over, so there this
    /// shows as an error on the first read. Convert that error with `HandshakeError::from`.
    #[error("the peer refused us, with TLS alert {0:?}")]
    RefusedByPeer(AlertDescription),
    /// The two ends share no version or cipher, or the peer broke the protocol.
    #[error("TLS failed: {0}")]
    Tls(rustls::Error),
    /// The handshake took longer than this.
    #[error("no handshake within {0:?} (limit: handshake_timeout)")]
    Timeout(Duration),
    /// The connection failed or was closed.
    #[error(transparent)]
    Io(io::Error),
}

impl HandshakeError {
    /// Our reason, if it was we who refused.
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }

    /// Finds a refusal, by either side, among the causes of another library's error.
    ///
    /// A server that refuses us once the handshake is over, when it learns our status, can send no
    /// alert. That looks like any other close, and gives `None`.
    pub fn find(mut error: &(dyn std::error::Error + 'static)) -> Option<Self> {
        loop {
            if let Some(found) = Self::recognise(error) {
                return Some(found);
            }

            // `io::Error::source` skips the error that it wraps.
            error = match error.downcast_ref::<io::Error>() {
                Some(io) => io.get_ref()?,
                None => error.source()?,
            };
        }
    }

    fn recognise(error: &(dyn std::error::Error + 'static)) -> Option<Self> {
        if let Some(refusal) = error.downcast_ref::<Refusal>() {
            return Some(Self::Refused(refusal.clone()));
        }
        #[cfg(feature = "hyper-client")]
        if let Some(error) = error.downcast_ref() {
            return RefusalNote::behind(error);
        }
        if let Some(error) = error.downcast_ref::<io::Error>() {
            return alert_in_text(error).map(Self::RefusedByPeer);
        }

        match (error.downcast_ref(), error.downcast_ref()) {
            (Some(Self::Refused(refusal)), _) => Some(Self::Refused(refusal.clone())),
            (Some(Self::RefusedByPeer(alert)), _)
            | (_, Some(rustls::Error::AlertReceived(alert))) => Some(Self::RefusedByPeer(*alert)),
            // From a bare verifier. rustls does not give it as a source.
            (_, Some(rustls::Error::InvalidCertificate(CertificateError::Other(other)))) => {
                other.0.downcast_ref().cloned().map(Self::Refused)
            }
            _ => None,
        }
    }

    pub(crate) fn alert(&self) -> Option<AlertDescription> {
        match self {
            Self::RefusedByPeer(alert) => Some(*alert),
            _ => None,
        }
    }

    pub(crate) fn code(&self) -> &'static str {
        match self {
            Self::Refused(refusal) => refusal.reason().code(),
            Self::RefusedByPeer(_) => "refused_by_peer",
            Self::Tls(_) => "tls",
            Self::Timeout(_) => "handshake_timeout",
            Self::Io(_) => "io",
        }
    }
}

impl From<Refusal> for HandshakeError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// Recovers the cause from an error of a [`TlsStream`](crate::TlsStream).
impl From<io::Error> for HandshakeError {
    fn from(error: io::Error) -> Self {
        let Some(inner) = error.get_ref() else {
            return Self::Io(error);
        };
        match (inner.downcast_ref::<Refusal>(), inner.downcast_ref()) {
            (Some(refusal), _) => Self::Refused(refusal.clone()),
            (_, Some(rustls::Error::AlertReceived(alert))) => Self::RefusedByPeer(*alert),
            (_, Some(rustls::Error::NoCertificatesPresented)) => {
                Self::Refused(Reason::NoCertificate.into())
            }
            (_, Some(other)) => Self::Tls(other.clone()),
            (None, None) => Self::Io(error),
        }
    }
}

/// The refusal that ended a connection, among the extras that a connector gives hyper's client.
///
/// hyper tells a request that was still queued only that the connection closed.
#[cfg(feature = "hyper-client")]
#[derive(Clone, Debug, Default)]
pub struct RefusalNote(std::sync::Arc<std::sync::OnceLock<HandshakeError>>);

#[cfg(feature = "hyper-client")]
impl RefusalNote {
    /// Keeps the refusal in `error`, if it has one.
    pub fn record(&self, error: &io::Error) {
        if let Some(refusal) = HandshakeError::find(error) {
            _ = self.0.set(refusal);
        }
    }

    fn behind(error: &hyper_util::client::legacy::Error) -> Option<HandshakeError> {
        let mut extras = http::Extensions::new();
        error.connect_info()?.get_extras(&mut extras);
        HandshakeError::recognise(extras.get::<Self>()?.0.get()?)
    }
}

/// The h2 crate gives each stream a copy of the connection's error, with only its kind and text.
fn alert_in_text(error: &io::Error) -> Option<AlertDescription> {
    if error.kind() != io::ErrorKind::InvalidData {
        return None;
    }

    let text = error.to_string();
    (0..=u8::MAX)
        .map(AlertDescription::from)
        .find(|alert| rustls::Error::AlertReceived(*alert).to_string() == text)
}
