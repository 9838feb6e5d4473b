use std::io;
use std::sync::Arc;

use ng911_tls::rustls::AlertDescription;
use ng911_tls::{HandshakeError, Refusal};

use super::Link;
use crate::{FrameError, Malformed};

/// Why a link is over.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Ended {
    /// The peer left between messages, with or without a `close_notify`.
    #[error("the peer closed the link")]
    ByPeer,
    /// We closed it.
    #[error("the link was closed here")]
    Closed,
    /// The peer was revoked, has expired or is no longer trusted.
    #[error("the link was cut: {0}")]
    Lapsed(Refusal),
    /// The peer refused our certificate, which on TLS 1.3 shows only after the handshake.
    #[error("the peer refused us, with TLS alert {0:?}")]
    RefusedByPeer(AlertDescription),
    /// The [limit](crate::Limits) of this name was reached.
    #[error("the peer took too long (limit: {0})")]
    Timeout(&'static str),
    /// The stream failed, or could not be framed.
    #[error("{0}")]
    Broken(Arc<FrameError>),
}

impl Ended {
    pub(super) fn broken(error: impl Into<FrameError>) -> Self {
        Self::Broken(Arc::new(error.into()))
    }

    pub(super) fn from_io(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        match HandshakeError::find(&error) {
            Some(HandshakeError::Refused(refusal)) => Self::Lapsed(refusal),
            Some(HandshakeError::RefusedByPeer(alert)) => Self::RefusedByPeer(alert),
            _ if matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe) => {
                Self::ByPeer
            }
            _ => Self::broken(error),
        }
    }

    pub(super) fn log(&self, link: &Link) {
        let peer = link.peer().map(ToString::to_string);
        let address = link
            .info()
            .and_then(|info| info.remote_addr)
            .map(tracing::field::display);
        match self {
            // An eviction has its own audit event.
            Self::ByPeer | Self::Closed | Self::Lapsed(_) => {
                tracing::debug!(target: "ng911::sip", peer, address, "{self}")
            }
            _ => tracing::warn!(target: "ng911::sip", peer, address, "link ended: {self}"),
        }
    }
}

/// Why a message was not sent, or a response did not come.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LinkError {
    /// The link is over.
    #[error(transparent)]
    Ended(#[from] Ended),
    /// The peer has yet to read what was sent before.
    #[error("the link's queue is full (limit: queue_bytes)")]
    Full,
    /// No response came in time.
    #[error("no response came in time")]
    NoResponse,
    /// The request lacks what its responses are matched by.
    #[error(transparent)]
    Malformed(#[from] Malformed),
}
