//! Bounded HTTP fetches of OCSP responses, CRLs and CA certificates.

use std::time::Duration;

use ng911_pki::{EvidenceError, FormatError};

mod client;
mod feed;

pub(crate) use client::{Fetcher, Kind, Query};
pub(crate) use feed::{Endpoint, Feed};

/// Why a source gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FetchError {
    #[error("{0}")]
    Transport(String),
    #[error("no answer within {1:?} (limit: {0})")]
    Timeout(&'static str, Duration),
    #[error("HTTP status {0}")]
    Status(http::StatusCode),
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
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error(transparent)]
    Evidence(#[from] EvidenceError),
}

impl FetchError {
    fn transport(error: impl std::error::Error) -> Self {
        Self::Transport(match error.source() {
            Some(source) => format!("{error}: {source}"),
            None => error.to_string(),
        })
    }

    /// Whether the URL is failing for everybody. A fault that one certificate can cause must not
    /// count, or its holder could stop us from asking about all the others.
    fn is_outage(&self) -> bool {
        match self {
            Self::Transport(_) | Self::Timeout(..) | Self::WebPage => true,
            Self::Status(status) => matches!(status.as_u16(), 429 | 502..=504),
            Self::Evidence(error) => matches!(error, EvidenceError::Unavailable("tryLater")),
            _ => false,
        }
    }

    fn label(&self) -> &'static str {
        match self {
            Self::Transport(_) => "transport",
            Self::Timeout(..) => "timeout",
            Self::Status(_) => "http_status",
            Self::TooLarge(..) | Self::Redirects(_) | Self::Busy => "limit",
            Self::Redirect(_) | Self::WebPage | Self::Format(_) | Self::Evidence(_) => "bad_answer",
        }
    }
}
