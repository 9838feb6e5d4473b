use std::fmt::{self, Display};
use std::io;

use ng911_tls::HandshakeError;
use ng911_tls::pki::Escaped;

/// What the far end did with one connection.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observation {
    /// What that amounts to.
    pub outcome: Outcome,
    /// What was seen. It holds the far end's text, safe for a terminal.
    pub detail: String,
}

/// The kinds of [`Observation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It answered the request or, as a client, made one.
    Admitted,
    /// It answered 401, 403 or 407. To a record, it answered a 4xx other than 434.
    Denied,
    /// It sent an alert, closed with no answer, or answered as nginx does to a bad certificate.
    /// To a record, it answered 434.
    Refused,
    /// It could not be reached, said nothing in time, or failed in its own right.
    Unclear,
}

/// i3's status for a record whose signature fails.
const SIGNATURE_VERIFICATION_FAILED: u16 = 434;

impl Observation {
    pub(crate) fn new(outcome: Outcome, detail: impl Display) -> Self {
        let detail: String = detail.to_string().chars().take(240).collect();
        Self {
            outcome,
            detail: Escaped(detail.trim_end()).to_string(),
        }
    }

    pub(crate) fn of_status(code: u16, is_sip: bool, text: impl Display) -> Self {
        let outcome = match code {
            401 | 403 | 407 => Outcome::Denied,
            400 | 495 | 496 if !is_sip => Outcome::Refused,
            400 | 500 | 502..600 => Outcome::Unclear,
            _ => Outcome::Admitted,
        };
        Self::new(
            outcome,
            format_args!("{} {text}", if is_sip { "SIP" } else { "HTTP" }),
        )
    }

    pub(crate) fn of_record_status(code: u16, text: impl Display) -> Self {
        let outcome = match code {
            200..300 => Outcome::Admitted,
            SIGNATURE_VERIFICATION_FAILED => Outcome::Refused,
            // A timeout or a rate limit says nothing of the record.
            408 | 429 => Outcome::Unclear,
            400..500 => Outcome::Denied,
            _ => Outcome::Unclear,
        };
        Self::new(outcome, format_args!("HTTP {text}"))
    }

    pub(crate) fn is_434(&self) -> bool {
        let answer = format!("HTTP {SIGNATURE_VERIFICATION_FAILED}");
        self.detail.starts_with(&answer)
    }

    /// For a failure after the TCP connection was made.
    pub(crate) fn of_error(error: &(dyn std::error::Error + 'static)) -> Self {
        let causes = || std::iter::successors(Some(error), |error| error.source());
        let is_close = |error: &(dyn std::error::Error + 'static)| {
            use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
            let kind = error.downcast_ref::<io::Error>().map(io::Error::kind);
            matches!(
                kind,
                Some(BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
            ) || error.downcast_ref::<hyper::Error>().is_some_and(|error| {
                error.is_incomplete_message() || error.is_canceled() || error.is_closed()
            })
        };
        match HandshakeError::find(error) {
            Some(HandshakeError::RefusedByPeer(alert)) => Self::alert(alert),
            _ if causes().any(is_close) => Self::closed(),
            _ => Self::new(Outcome::Unclear, causes().last().unwrap_or(error)),
        }
    }

    pub(crate) fn alert(alert: impl fmt::Debug) -> Self {
        Self::new(Outcome::Refused, format_args!("TLS alert {alert:?}"))
    }

    pub(crate) fn closed() -> Self {
        Self::new(Outcome::Refused, "closed the connection")
    }

    pub(crate) fn silent() -> Self {
        Self::new(Outcome::Unclear, "nothing came in time")
    }

    pub(crate) fn is_shut_out(&self) -> bool {
        matches!(self.outcome, Outcome::Denied | Outcome::Refused)
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Admitted => "admitted",
            Self::Denied => "denied",
            Self::Refused => "refused",
            Self::Unclear => "unclear",
        })
    }
}

impl Display for Observation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.outcome, self.detail)
    }
}
