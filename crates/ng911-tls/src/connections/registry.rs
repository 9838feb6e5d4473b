//! Open connections, and the sweep that ends those whose peers no longer belong.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};

use ng911_identity::{Denial, Status};
use ng911_pki::{Check, Reason, Refusal, Timestamp};
use parking_lot::Mutex;

use super::open::OpenConnection;
use super::peer::{Connection, Peer, Sever, WeakPeer};
use crate::chains::{Chain, Chains};
use crate::config::Settings;
use crate::keep_alive::KeepAlive;

/// Every peer that has been admitted, until it is dropped or evicted.
pub(crate) struct Registry {
    settings: Arc<Settings>,
    chains: Arc<Chains>,
    peers: Mutex<Vec<WeakPeer>>,
    /// These are only listed. Nothing can be held against them.
    anonymous: Mutex<Vec<(Weak<dyn Sever>, OpenConnection)>>,
}

#[derive(Clone)]
enum Standing {
    Good(Arc<Chain>),
    /// Only time is against it, so work in flight may finish.
    Expired(Refusal),
    Out(Refusal),
}

impl Registry {
    pub(crate) fn new(settings: Arc<Settings>, chains: Arc<Chains>) -> Self {
        Self {
            settings,
            chains,
            peers: Mutex::default(),
            anonymous: Mutex::default(),
        }
    }

    /// The only way to make a [`Peer`], so that none goes unwatched.
    pub(crate) fn register(
        &self,
        chain: Arc<Chain>,
        connection: Connection,
        keep_alive: KeepAlive,
    ) -> Peer {
        let peer = Peer::new(chain, connection, self.settings.time.clone(), keep_alive);
        self.peers.lock().push(peer.downgrade());
        peer
    }

    pub(crate) fn register_anonymous(
        &self,
        stream: Weak<dyn Sever>,
        address: Option<SocketAddr>,
        set_aside: Option<&Refusal>,
    ) {
        let connection = OpenConnection {
            peer: None,
            standing: "anonymous",
            address,
            is_outbound: false,
            since: self.settings.time.now(),
            expires: None,
            set_aside: set_aside.map(|refusal| refusal.reason().code()),
        };
        self.anonymous.lock().push((stream, connection));
    }

    /// Every open connection, the anonymous ones last.
    pub(crate) fn list(&self) -> Vec<OpenConnection> {
        let connected = self.peers().into_iter().filter(Peer::is_connected);
        let mut open: Vec<_> = connected.map(OpenConnection::from).collect();

        self.forget_closed_anonymous();
        let anonymous = self.anonymous.lock();
        open.extend(anonymous.iter().map(|(_, connection)| connection.clone()));
        open
    }

    fn forget_closed_anonymous(&self) {
        self.anonymous
            .lock()
            .retain(|(stream, _)| stream.strong_count() > 0);
    }

    /// Judges every peer again, and ends the connections of those that no longer belong.
    pub(crate) fn sweep(&self) {
        let now = self.settings.time.now();
        let mut census = Census::default();
        let mut announcements = Vec::new();
        // By address, so that a peer with many connections is judged once. The chain is held so
        // that no other can take its address.
        let mut judged: HashMap<*const Chain, (Arc<Chain>, Standing)> = HashMap::new();

        for peer in self.peers() {
            let chain = peer.chain();
            let (_, standing) = judged
                .entry(Arc::as_ptr(&chain))
                .or_insert_with(|| (chain.clone(), self.standing(&chain, now)));

            let is_past_grace = now > chain.path.not_after() + self.settings.limits.expiry_grace;
            match standing.clone() {
                Standing::Good(chain) => match check_lenient(peer.connection(), &chain, now) {
                    Ok(()) => {
                        census.count(&chain, now);
                        peer.set_chain(chain);
                    }
                    Err(refusal) => announcements.push(peer.evict(refusal)),
                },
                Standing::Expired(refusal) if !is_past_grace => peer.lapse(refusal),
                Standing::Expired(refusal) | Standing::Out(refusal) => {
                    announcements.push(peer.evict(refusal));
                }
            }
        }

        for announce in announcements {
            announce();
        }
        census.publish();
        self.forget_closed_anonymous();
    }

    /// Those that are still here. The rest are forgotten.
    fn peers(&self) -> Vec<Peer> {
        let mut peers = Vec::new();
        self.peers.lock().retain(|weak| {
            let Some(peer) = weak.upgrade() else {
                return false;
            };
            peers.push(peer);
            true
        });
        peers
    }

    fn standing(&self, chain: &Arc<Chain>, now: Timestamp) -> Standing {
        let refusal = match self.judge(chain, now, now) {
            Ok(current) => return Standing::Good(current),
            Err(refusal) => refusal,
        };
        if refusal.reason().check() != Check::Validity {
            return Standing::Out(refusal);
        }

        // Expiry must not hide a worse cause, so look again as of the last good second.
        let not_after = chain.path.not_after();
        match self.judge(chain, not_after, now) {
            Err(worse) => Standing::Out(worse),
            Ok(_) if now > not_after => Standing::Expired(refusal),
            // The clock was set back, which is no reason to drop a call.
            Ok(current) => Standing::Good(current),
        }
    }

    /// Checks the path as of `at`, and its status as of `now`.
    fn judge(
        &self,
        chain: &Arc<Chain>,
        at: Timestamp,
        now: Timestamp,
    ) -> Result<Arc<Chain>, Refusal> {
        // A connection does not end because a CA certificate that is still good has left the
        // bundle or a cache.
        let spare = chain.path.certificates();
        let current = self.chains.revalidate(chain, spare, at)?;
        current.check_unrevoked(now)?;

        if current.path.is_member() != chain.path.is_member() {
            return Err(current.path.refusal(Reason::Requirement(Denial::NotMember)));
        }
        Ok(current)
    }
}

/// A member that loses the confirmed status which its listener demands is denied everything. On a
/// lenient listener it is cut off instead, since on a new connection it can do what anyone may.
fn check_lenient(connection: &Connection, chain: &Chain, now: Timestamp) -> Result<(), Refusal> {
    match connection.is_lenient && connection.needs_confirmed {
        true => chain.check_confirmed(now),
        false => Ok(()),
    }
}

#[derive(Default)]
struct Census {
    by_status: HashMap<Status, u32>,
    oldest_evidence: i64,
}

impl Census {
    fn count(&mut self, chain: &Chain, now: Timestamp) {
        *self.by_status.entry(chain.status(now)).or_default() += 1;
        for issued in chain
            .watches
            .iter()
            .filter_map(|watch| watch.evidence_issued(now))
        {
            self.oldest_evidence = self.oldest_evidence.max(now.unix() - issued.unix());
        }
    }

    fn publish(&self) {
        for status in [Status::Confirmed, Status::Stale, Status::Unchecked] {
            let count = self.by_status.get(&status).copied().unwrap_or(0);
            metrics::gauge!("ng911_peers", "status" => status.as_str()).set(count);
        }
        metrics::gauge!("ng911_evidence_age_seconds").set(self.oldest_evidence as f64);
    }
}
