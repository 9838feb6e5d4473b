use std::time::Duration;

use http::StatusCode;
use ng911_pki::{EvidenceError, FormatError};

/// Why a source gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("{0}")]
    Transport(String),
    #[error("no answer within {1:?} (limit: {0})")]
    Timeout(&'static str, Duration),
    #[error("HTTP status {status}")]
    Status {
        status: StatusCode,
        retry_after: Option<Duration>,
    },
    #[error("more than {1} bytes (limit: {0})")]
    TooLarge(&'static str, usize),
    #[error("more than {0} redirects (limit: redirects)")]
    Redirects(usize),
    #[error("a redirect was not followed: {0}")]
    Redirect(&'static str),
    #[error("too many fetches are in flight (limit: fetches)")]
    Busy,
    #[error("the answer is a web page, perhaps a network's sign-in page")]
    WebPage,
    #[error("the answer is compressed with gzip, though we asked for no compression")]
    Compressed,
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Evidence(#[from] EvidenceError),
}

impl FetchError {
    pub(super) fn transport(error: impl std::error::Error) -> Self {
        Self::Transport(match error.source() {
            Some(source) => format!("{error}: {source}"),
            None => error.to_string(),
        })
    }

    /// Whether the URL is failing for everybody. A fault that one certificate can cause must not
    /// count, or its holder could stop us from asking about all the others.
    pub(super) fn is_outage(&self) -> bool {
        match self {
            Self::Transport(_) | Self::Timeout(..) | Self::WebPage => true,
            Self::Status { status, .. } => matches!(
                *status,
                StatusCode::PROXY_AUTHENTICATION_REQUIRED
                    | StatusCode::TOO_MANY_REQUESTS
                    | StatusCode::BAD_GATEWAY
                    | StatusCode::SERVICE_UNAVAILABLE
                    | StatusCode::GATEWAY_TIMEOUT
            ),
            Self::Evidence(error) => matches!(error, EvidenceError::Unavailable("tryLater")),
            _ => false,
        }
    }

    /// Whether a server gave an answer, which a cache on the way may have kept, and it was no use.
    pub(crate) fn is_bad_answer(&self) -> bool {
        match self {
            Self::Transport(_) | Self::Timeout(..) | Self::Busy => false,
            Self::Status { status, .. } => !status.is_server_error() && !self.is_outage(),
            _ => true,
        }
    }

    /// How long the server asked us to stay away.
    pub(super) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Status { retry_after, .. } => *retry_after,
            _ => None,
        }
    }

    /// Its name in metrics.
    pub(super) fn label(&self) -> &'static str {
        match self {
            Self::Transport(_) => "transport",
            Self::Timeout(..) => "timeout",
            Self::Status { .. } => "http_status",
            Self::TooLarge(..) | Self::Redirects(_) | Self::Busy => "limit",
            Self::Redirect(_)
            | Self::WebPage
            | Self::Compressed
            | Self::Format(_)
            | Self::Evidence(_) => "bad_answer",
        }
    }
}
