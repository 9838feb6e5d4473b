//! One event, and one count, for each decision.

use std::fmt::Display;
use std::net::SocketAddr;

use ng911_identity::{Caller, Denial, Requirement};
use ng911_pki::{Escaped, Purpose, Refusal, Timestamp};
use tracing::Level;

use crate::clock::Time;
use crate::{HandshakeError, Peer};

/// Checks `peer` against `requirement`, and audits a denial of `action`.
///
/// This is the check behind `RequireLayer`, for services that gate by other means. When it allows,
/// it neither allocates nor locks.
pub fn authorize(
    requirement: &Requirement,
    peer: Option<&Peer>,
    address: Option<SocketAddr>,
    action: &dyn Display,
) -> Result<(), Denial> {
    let result = peer.map_or_else(
        || requirement.check(Caller::Anonymous),
        |p| p.check(requirement),
    );
    if let Err(denial) = &result {
        let time = peer.map_or_else(|| Time::default().now(), Peer::now);
        let detail = format_args!("{action}: {denial}");
        Event {
            time,
            address,
            peer: peer.map(|peer| peer as _),
        }
        .warn("denied", denial.code(), &detail);
    }
    result
}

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
}

pub(crate) fn admission(
    time: Timestamp,
    address: Option<SocketAddr>,
    peer: Option<&Peer>,
    purpose: Purpose,
) {
    let reason = match peer {
        Some(peer) if peer.is_member() => peer.status().as_str(),
        Some(_) => "outsider",
        None => "anonymous",
    };
    let direction = if purpose == Purpose::Client {
        "inbound"
    } else {
        "outbound"
    };
    let event = Event {
        time,
        address,
        peer: peer.map(|peer| peer as _),
    };
    emit!(Level::INFO, event, "admitted", reason, direction);
}

pub(crate) fn refusal(time: Timestamp, address: Option<SocketAddr>, refusal: &Refusal) {
    let peer = refusal.chain().first().map(|leaf| leaf as _);
    Event {
        time,
        address,
        peer,
    }
    .warn("refused", refusal.reason().code(), refusal);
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

pub(crate) fn eviction(peer: &Peer, refusal: &Refusal) {
    let event = Event {
        time: peer.now(),
        address: peer.remote_addr(),
        peer: Some(peer),
    };
    event.warn("evicted", refusal.reason().code(), refusal);
}
