//! One event, and one count, for each decision.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::OnceLock;

use ng911_identity::Requirement;
use ng911_pki::{Escaped, Purpose, Refusal, Timestamp};
use rustls::AlertDescription;
use rustls::pki_types::ServerName;
use tracing::Level;

use crate::error::HandshakeError;

/// Logs a warning for each role in `requirement` that no registry lists.
#[doc(hidden)]
pub fn warn_of_unknown_roles(requirement: &Requirement) {
    for note in requirement.unknown_roles() {
        tracing::warn!(target: "ng911::config", "{note}");
    }
}

/// Logs a warning that `gate`, a route or a layer, denies nothing.
#[doc(hidden)]
pub fn warn_of_report_only(gate: &dyn Display) {
    tracing::warn!(target: "ng911::config", "{gate} is report-only: what it would deny passes");
}

/// One for the process, as the log and the metrics are: an anonymous caller's denial is decided
/// with no `Ng911Tls` at hand.
static OBSERVER: OnceLock<fn(&Incident<'_>)> = OnceLock::new();

/// Shows `observer` each warning event from now on, in the task that caused it. The first call wins.
pub fn observe_incidents(observer: fn(&Incident<'_>)) {
    _ = OBSERVER.set(observer);
}

/// An audit event that is a warning. Its text is not escaped.
#[doc(hidden)]
pub struct Incident<'a> {
    pub time: Timestamp,
    pub address: Option<SocketAddr>,
    pub peer: Option<&'a dyn Display>,
    pub outcome: &'static str,
    pub reason: &'static str,
    pub detail: &'a dyn Display,
    pub context: Context<'a>,
}

/// What an observer is told beside the fields of the log.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct Context<'a> {
    /// Whether the peer was admitted as a member. If not, its name is only a claim.
    pub is_member: bool,
    /// The name that we dialled.
    pub dialled: Option<&'a ServerName<'a>>,
    /// The route that judged a request.
    pub route: Option<&'a dyn Display>,
    /// What to do about a bad certificate.
    pub advice: Option<&'static str>,
    /// With which the peer refused us.
    pub alert: Option<AlertDescription>,
}

pub(crate) struct Event<'a> {
    pub(crate) time: Timestamp,
    pub(crate) address: Option<SocketAddr>,
    pub(crate) peer: Option<&'a dyn Display>,
}

/// Text from a peer is quoted and escaped, so that it can forge neither a line nor a field.
macro_rules! emit {
    ($level:expr, $event:expr, $outcome:expr, $reason:expr, $detail:expr) => {{
        metrics::counter!("ng911_decisions_total", "outcome" => $outcome, "reason" => $reason).increment(1);
        tracing::event!(
            target: "ng911::audit",
            $level,
            time = $event.time.to_rfc3339(),
            peer = $event.peer.map_or_else(|| "anonymous".to_owned(), |peer| Escaped(peer).to_string()),
            address = $event.address.map(tracing::field::display),
            outcome = $outcome,
            reason = $reason,
            detail = $detail,
        )
    }};
}

impl Event<'_> {
    pub(crate) fn warn(&self, outcome: &'static str, reason: &'static str, detail: &dyn Display) {
        self.warn_with(Context::default(), outcome, reason, detail);
    }

    pub(crate) fn warn_with(
        &self,
        context: Context<'_>,
        outcome: &'static str,
        reason: &'static str,
        detail: &dyn Display,
    ) {
        emit!(
            Level::WARN,
            self,
            outcome,
            reason,
            Escaped(detail).to_string()
        );

        if let Some(observer) = OBSERVER.get() {
            observer(&Incident {
                time: self.time,
                address: self.address,
                peer: self.peer,
                outcome,
                reason,
                detail,
                context,
            });
        }
    }

    /// `standing` is a member's status, or what else the peer is.
    pub(crate) fn admitted(&self, standing: &'static str, purpose: Purpose) {
        let direction = match purpose {
            Purpose::Client => "inbound",
            Purpose::Server => "outbound",
        };
        emit!(Level::INFO, self, "admitted", standing, direction);
    }
}

/// The far end of a handshake, of which nothing is proved yet.
#[derive(Clone, Copy)]
pub(crate) struct Unproved<'a> {
    pub(crate) time: Timestamp,
    pub(crate) address: Option<SocketAddr>,
    /// The name that we dialled, if it is the server.
    pub(crate) dialled: Option<&'a ServerName<'a>>,
}

impl Unproved<'_> {
    pub(crate) fn refused(self, refusal: &Refusal) {
        self.bad_certificate("refused", refusal);
    }

    /// A lenient listener has let it in without its certificate.
    pub(crate) fn set_aside(self, refusal: &Refusal) {
        self.bad_certificate("anonymous", refusal);
    }

    pub(crate) fn failed(self, error: &HandshakeError) {
        match error {
            HandshakeError::Refused(refusal) => self.refused(refusal),
            // Port scans and load balancers' probes end here, many times a second.
            HandshakeError::Io(_) if self.dialled.is_none() => {
                let (event, detail) = (self.event(None), error.to_string());
                emit!(Level::DEBUG, event, "failed", error.code(), detail);
            }
            _ => {
                let context = Context {
                    alert: error.alert(),
                    ..self.context()
                };
                self.event(None)
                    .warn_with(context, "failed", error.code(), error);
            }
        }
    }

    /// None of its addresses took a connection.
    pub(crate) fn unreachable(self, error: &HandshakeError) {
        let name = self.dialled.map(ServerName::to_str).unwrap_or_default();
        let detail = format_args!("cannot reach {name}: {error}");
        self.event(None)
            .warn_with(self.context(), "failed", "unreachable", &detail);
    }

    fn bad_certificate(self, outcome: &'static str, refusal: &Refusal) {
        let context = Context {
            advice: Some(refusal.reason().advice()),
            ..self.context()
        };
        let claim = refusal.chain().first().map(|leaf| leaf as _);
        self.event(claim)
            .warn_with(context, outcome, refusal.reason().code(), refusal);
    }

    fn event<'a>(&self, peer: Option<&'a dyn Display>) -> Event<'a> {
        Event {
            time: self.time,
            address: self.address,
            peer,
        }
    }

    fn context(&self) -> Context<'_> {
        Context {
            dialled: self.dialled,
            ..Context::default()
        }
    }
}
