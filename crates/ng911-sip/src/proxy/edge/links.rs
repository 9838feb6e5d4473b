//! An edge proxy's open links, and finding the one that a token leads to.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Arc;

use ng911_tls::Target;
use parking_lot::Mutex;

use crate::dialog::{Dialogs, Digest, Party};
use crate::message::Headers;
use crate::proxy::ends::Remote;
use crate::proxy::flow::Flow;
use crate::proxy::hop::{Hop, LinkId};
use crate::proxy::slot::Slot;
use crate::recent::Recent;

/// How many places one member can have us dial, or stay connected to, at once.
const DIAL_BACKS_PER_MEMBER: usize = 16;

/// A link over TLS.
pub(super) struct PeerEnd {
    pub(super) hop: Hop,
    pub(super) party: Party,
    pub(super) dialogs: Arc<Dialogs>,
    /// The outbound port that it was dialled for, whose routes it meets.
    pub(super) port: Option<Arc<OutboundPort>>,
    /// Its own connection to the upstream, so that it holds up no other peer.
    pub(super) upstream: Arc<Slot<LocalEnd>>,
}

/// A link in plain text.
pub(super) struct LocalEnd {
    pub(super) hop: Hop,
    pub(super) own_address: Option<SocketAddr>,
    pub(super) remote_address: Option<SocketAddr>,
    pub(super) kind: LocalKind,
}

/// This decides where a request with no token goes.
pub(super) enum LocalKind {
    /// Nowhere.
    Inside,
    /// To the peer that the connection was made for.
    Upstream(LinkId),
    Outbound(Arc<OutboundPort>),
}

pub(super) struct OutboundPort {
    pub(super) remote: Remote,
    /// All local connections share it, so that a call outlives the one that it began on.
    pub(super) link: Arc<Slot<PeerEnd>>,
    /// Gets the requests that the remote sends with no token.
    pub(super) newest_local: Mutex<Option<LinkId>>,
}

impl AsRef<Hop> for PeerEnd {
    fn as_ref(&self) -> &Hop {
        &self.hop
    }
}

impl AsRef<Hop> for LocalEnd {
    fn as_ref(&self) -> &Hop {
        &self.hop
    }
}

type DialBacks = Vec<(Vec<Target>, Arc<Slot<PeerEnd>>)>;

pub(super) struct Links {
    peers: HashMap<LinkId, Arc<PeerEnd>>,
    by_party: BTreeSet<(Party, LinkId)>,
    locals: HashMap<LinkId, Arc<LocalEnd>>,
    /// The calls whose peer last spoke on another link than their token names.
    moved: Recent<(Party, u64), LinkId>,
    dial_backs: HashMap<Party, DialBacks>,
    ports: Vec<Arc<OutboundPort>>,
    secret: RandomState,
}

impl Links {
    pub(super) fn new(moved_calls: usize) -> Self {
        Self {
            peers: HashMap::new(),
            by_party: BTreeSet::new(),
            locals: HashMap::new(),
            moved: Recent::new(moved_calls),
            dial_backs: HashMap::new(),
            ports: Vec::new(),
            secret: RandomState::new(),
        }
    }

    pub(super) fn add_peer(&mut self, peer: &Arc<PeerEnd>) {
        self.by_party.insert((peer.party, peer.hop.id));
        self.peers.insert(peer.hop.id, peer.clone());
    }

    pub(super) fn add_local(&mut self, local: &Arc<LocalEnd>) {
        self.locals.insert(local.hop.id, local.clone());
    }

    pub(super) fn remove(&mut self, id: LinkId) {
        self.locals.remove(&id);
        if let Some(peer) = self.peers.remove(&id) {
            self.by_party.remove(&(peer.party, id));
        }
    }

    /// It may have hung up.
    pub(super) fn peer(&self, id: LinkId) -> Option<Arc<PeerEnd>> {
        self.peers.get(&id).cloned()
    }

    /// It may have hung up.
    pub(super) fn local(&self, id: LinkId) -> Option<Arc<LocalEnd>> {
        self.locals.get(&id).cloned()
    }

    /// Notes that the peer of a call has spoken on the link `id`.
    pub(super) fn note_link(&mut self, flow: &Flow, headers: &Headers, id: LinkId) {
        let call = self.call(flow.party, headers);
        if id == flow.peer_link {
            self.moved.remove(call);
        } else {
            self.moved.insert(call, id);
        }
    }

    /// The link for a request in a dialog: where its peer last spoke, or any other of that peer.
    pub(super) fn for_request(&mut self, flow: &Flow, headers: &Headers) -> Option<Arc<PeerEnd>> {
        let moved = self.moved_to(flow.party, headers);
        moved
            .or_else(|| self.up(flow.peer_link))
            .or_else(|| self.newest_of(flow.party))
    }

    /// The link for a response: the one that its request came on, or any other of that peer.
    pub(super) fn for_response(
        &mut self,
        flow: &Flow,
        holder: Party,
        headers: &Headers,
    ) -> Option<Arc<PeerEnd>> {
        if let Some(peer) = self.up(flow.peer_link) {
            return Some(peer);
        }
        let moved = self
            .moved_to(holder, headers)
            .filter(|peer| peer.party.is_like(flow.party));
        moved.or_else(|| self.newest_of(flow.party))
    }

    /// The slot for dialling `party` at `targets`, unless it has too many.
    pub(super) fn dial_back(
        &mut self,
        party: Party,
        targets: &[Target],
        capacity: usize,
    ) -> Option<Arc<Slot<PeerEnd>>> {
        let mut known = self.dial_backs.get(&party).into_iter().flatten();
        if let Some((_, slot)) = known.find(|(other, _)| other == targets) {
            return Some(slot.clone());
        }

        // A slot that nothing else holds has no dial under way.
        self.dial_backs.retain(|_, slots| {
            slots.retain(|(_, slot)| Arc::strong_count(slot) > 1 || slot.open().is_some());
            !slots.is_empty()
        });
        let slots = self.dial_backs.entry(party).or_default();
        if slots.len() >= DIAL_BACKS_PER_MEMBER {
            return None;
        }

        let slot = Slot::new(capacity);
        slots.push((targets.to_vec(), slot.clone()));
        Some(slot)
    }

    pub(super) fn add_port(&mut self, port: &Arc<OutboundPort>) {
        self.ports.push(port.clone());
    }

    pub(super) fn remove_port(&mut self, port: &Arc<OutboundPort>) {
        self.ports.retain(|other| !Arc::ptr_eq(other, port));
    }

    pub(super) fn port(&self, remote: Digest) -> Option<Arc<OutboundPort>> {
        self.ports
            .iter()
            .rfind(|port| port.remote.id == remote)
            .cloned()
    }

    fn up(&self, id: LinkId) -> Option<Arc<PeerEnd>> {
        self.peer(id).filter(|peer| peer.hop.link.is_up())
    }

    fn newest_of(&self, party: Party) -> Option<Arc<PeerEnd>> {
        let own = self
            .by_party
            .range((party, LinkId(0))..=(party, LinkId(u64::MAX)));
        own.rev().find_map(|(_, id)| self.up(*id))
    }

    fn moved_to(&mut self, holder: Party, headers: &Headers) -> Option<Arc<PeerEnd>> {
        let call = self.call(holder, headers);
        let id = *self.moved.get(call)?;
        self.up(id)
    }

    fn call(&self, holder: Party, headers: &Headers) -> (Party, u64) {
        (holder, self.secret.hash_one(headers.raw("Call-ID")))
    }
}
