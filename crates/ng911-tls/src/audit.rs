//! One event, and one count, for each decision.

use std::fmt::Display;
use std::net::SocketAddr;

use ng911_identity::Requirement;
use ng911_pki::{Escaped, Purpose, Refusal, Timestamp};
use tracing::Level;

use crate::error::HandshakeError;

/// Logs a warning for each role in `requirement` that no registry lists.
#[doc(hidden)]
pub fn warn_of_unknown_roles(requirement: &Requirement) {
    for note in requirement.unknown_roles() {
        tracing::warn!(target: "ng911::config", "{note}");
    }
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
        emit!(
            Level::WARN,
            self,
            outcome,
            reason,
            Escaped(detail).to_string()
        );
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

pub(crate) fn refusal(time: Timestamp, address: Option<SocketAddr>, refusal: &Refusal) {
    bad_certificate("refused", time, address, refusal);
}

/// A lenient listener has let a client in without its certificate.
pub(crate) fn set_aside(time: Timestamp, address: Option<SocketAddr>, refusal: &Refusal) {
    bad_certificate("anonymous", time, address, refusal);
}

fn bad_certificate(
    outcome: &'static str,
    time: Timestamp,
    address: Option<SocketAddr>,
    refusal: &Refusal,
) {
    let peer = refusal.chain().first().map(|leaf| leaf as _);
    Event {
        time,
        address,
        peer,
    }
    .warn(outcome, refusal.reason().code(), refusal);
}

pub(crate) fn failure(time: Timestamp, address: Option<SocketAddr>, error: &HandshakeError) {
    let event = Event {
        time,
        address,
        peer: None,
    };
    match error {
        HandshakeError::Refused(why) => refusal(time, address, why),
        // Port scans and load balancers' probes end here, many times a second.
        HandshakeError::Io(_) => {
            emit!(
                Level::DEBUG,
                event,
                "failed",
                error.code(),
                error.to_string()
            )
        }
        _ => event.warn("failed", error.code(), error),
    }
}
