//! The one decision on a request, behind every layer and router.

use std::fmt::{self, Display};

use ng911_tls::identity::Caller;
use ng911_tls::{Denial, Denied, Requirement};

use crate::protocol::Gated;

/// How a requirement is applied.
#[doc(hidden)]
#[derive(Clone, Copy, Default)]
pub struct Gate<'a> {
    /// For the audit log.
    pub route: Option<&'a dyn Display>,
    pub is_report_only: bool,
}

impl Gate<'_> {
    /// Whether `request` may pass. When it meets `requirement`, this neither allocates nor locks.
    pub fn check(self, requirement: &Requirement, request: &impl Gated) -> Result<(), Denial> {
        meets(requirement, request).or_else(|denial| self.deny(denial, request))
    }

    /// Audits `denial`, and gives it back unless it is only to be reported.
    pub fn deny(self, denial: Denial, request: &impl Gated) -> Result<(), Denial> {
        // Whom admission would now refuse meets nothing, and that is never only reported.
        let (denial, is_enforced) = match meets(&Requirement::anyone(), request) {
            Err(lapse) if self.is_report_only => (lapse, true),
            _ => (denial, !self.is_report_only),
        };

        let name = match request.peer() {
            Some(peer) => Some(peer as &dyn Display),
            None => request.forwarded_peer().map(|peer| peer as _),
        };
        let denied = Denied {
            peer: request.peer(),
            name,
            address: request.remote_addr(),
            route: self.route,
            action: &Action(request),
            denial: &denial,
            is_enforced,
        };
        denied.audit();

        match is_enforced {
            true => Err(denial),
            false => Ok(()),
        }
    }
}

fn meets(requirement: &Requirement, request: &impl Gated) -> Result<(), Denial> {
    if let Some(peer) = request.peer() {
        return peer.check(requirement);
    }
    match request.forwarded_peer() {
        Some(peer) => peer.check(requirement),
        None => requirement.check(Caller::Anonymous),
    }
}

/// Describes a request in an audit event.
pub(crate) struct Action<'a, Req>(pub(crate) &'a Req);

impl<Req: Gated> Display for Action<'_, Req> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f)
    }
}
