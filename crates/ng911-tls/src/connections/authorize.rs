use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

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

    outcome.inspect_err(|denial| {
        let denied = Denied {
            peer,
            name: peer.map(|peer| peer as _),
            address,
            route: None,
            action,
            denial,
            is_enforced: true,
        };
        denied.audit();
    })
}

/// A request that did not meet its requirement.
#[doc(hidden)]
pub struct Denied<'a> {
    pub peer: Option<&'a Peer>,
    /// The peer's, or that of a caller whom a gateway vouches for.
    pub name: Option<&'a dyn Display>,
    pub address: Option<SocketAddr>,
    /// The route that judged it, if a table of routes did.
    pub route: Option<&'a dyn Display>,
    pub action: &'a dyn Display,
    pub denial: &'a Denial,
    /// If not, the request passes all the same.
    pub is_enforced: bool,
}

impl Denied<'_> {
    /// Leaves the audit event.
    pub fn audit(&self) {
        let Self { action, denial, .. } = self;
        let event = Event {
            time: self.peer.map_or_else(|| Time::default().now(), Peer::now),
            address: self.address,
            peer: self.name,
        };

        let outcome = match self.is_enforced {
            true => "denied",
            false => "would_deny",
        };
        let context = Context {
            is_member: self.peer.map_or(self.name.is_some(), Peer::is_member),
            route: self.route,
            ..Context::default()
        };
        event.warn_with(
            context,
            outcome,
            denial.code(),
            &format_args!("{action}: {denial}"),
        );
    }
}

/// Where the `Peer` extractor notes its denial, if the server has put this in the request's extensions.
///
/// The extractor's rejection is a released type that can hold only plain text. So `serve` looks
/// here, and answers as a layer would.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct Rejection(pub(crate) Arc<OnceLock<Denial>>);

impl Rejection {
    /// The body of the extractor's own answer. It gives no reason, since that may be forbidden.
    pub const TEXT: &str = "Forbidden";

    pub fn denial(&self) -> Option<&Denial> {
        self.0.get()
    }
}
