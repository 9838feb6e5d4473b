use std::fmt::Display;
use std::net::SocketAddr;

use ng911_identity::{Caller, Denial, Requirement};

use super::peer::Peer;
use crate::audit::{Context, Event};
use crate::clock::Time;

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
    let outcome = match peer {
        Some(peer) => peer.check(requirement),
        None => requirement.check(Caller::Anonymous),
    };

    if let Err(denial) = &outcome {
        let event = Event {
            time: peer.map_or_else(|| Time::default().now(), Peer::now),
            address,
            peer: peer.map(|peer| peer as _),
        };
        let context = Context {
            is_member: peer.is_some_and(Peer::is_member),
            ..Context::default()
        };
        event.warn_with(
            context,
            "denied",
            denial.code(),
            &format_args!("{action}: {denial}"),
        );
    }
    outcome
}
