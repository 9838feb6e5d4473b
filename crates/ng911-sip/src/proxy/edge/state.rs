//! What all of an edge proxy's tasks share.

use std::sync::Arc;

use ng911_tls::pki::Timestamp;
use ng911_tls::{Connector, Peer};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::links::{Links, OutboundPort, PeerEnd};
use super::names::Names;
use crate::dialog::{Dialogs, Digest, Party, Side, Table};
use crate::proxy::base::Base;
use crate::proxy::ends::Upstream;
use crate::proxy::flow::{DialogToken, FlowKey};
use crate::router::Router;

pub(super) struct Edge {
    pub(super) base: Base,
    pub(super) names: Names,
    pub(super) key: FlowKey,
    pub(super) upstream: Upstream,
    /// For dialling a member that called us.
    pub(super) connector: Connector,
    /// A cache: a dialog that it has lost is taken up again from its token.
    pub(super) table: Table,
    pub(super) links: Mutex<Links>,
    /// For the upstream connections that wait for answers after their peer's link has gone.
    pub(super) lingering: Semaphore,
    /// Drains the links that we dialled.
    pub(super) stop: CancellationToken,
}

impl Edge {
    pub(super) fn now(&self) -> Timestamp {
        self.base.tls.now()
    }

    pub(super) fn router(&self, peer: &PeerEnd) -> arc_swap::Guard<Arc<Router>> {
        match &peer.port {
            Some(port) => port.remote.router.load(),
            None => self.upstream.router.load(),
        }
    }

    /// The dialogs of `holder`, for whom `peer` speaks.
    pub(super) fn dialogs(&self, holder: Party, peer: &PeerEnd) -> Arc<Dialogs> {
        match holder == peer.party {
            true => peer.dialogs.clone(),
            false => self.table.dialogs_of(holder),
        }
    }

    /// Whether `peer` may take the far end's part in the dialog of `token`.
    pub(super) fn serves(&self, token: &DialogToken, party: Party, peer: Option<&Peer>) -> bool {
        party.is_like(token.flow.party) || peer.is_some_and(|peer| self.is_standby(token, peer))
    }

    /// The port through which the dialog of `token` was opened, if we opened it.
    pub(super) fn port_of(&self, token: &DialogToken) -> Option<Arc<OutboundPort>> {
        let remote = token.gate.filter(|_| token.opening.caller == Side::Us)?;
        self.links.lock().port(remote)
    }

    /// A standby has the same owner, and meets what the first peer had to meet, as that is now.
    fn is_standby(&self, token: &DialogToken, peer: &Peer) -> bool {
        let (Some(owner), Some(gate)) = (token.owner, token.gate) else {
            return false;
        };
        if Digest::of_owner(peer) != Some(owner) {
            return false;
        }

        match token.opening.caller {
            Side::Peer => self
                .upstream
                .router
                .load()
                .requirement_of(gate)
                .is_some_and(|r| peer.check(r).is_ok()),
            Side::Us => self
                .port_of(token)
                .is_some_and(|port| peer.check(port.remote.connector.requirement()).is_ok()),
        }
    }
}
