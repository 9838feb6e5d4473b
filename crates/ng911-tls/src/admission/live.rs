//! Open connections, and the sweep that ends those whose peers no longer belong.

use std::collections::HashMap;
use std::sync::Arc;

use ng911_identity::{Denial, Status};
use ng911_pki::{Check, Reason, Refusal, Timestamp};
use parking_lot::Mutex;

use super::{Chain, Shared};
use crate::Peer;
use crate::peer::WeakPeer;

#[derive(Default)]
pub(crate) struct Live(Mutex<Vec<WeakPeer>>);

impl Live {
    pub(crate) fn add(&self, peer: &Peer) {
        self.0.lock().push(peer.downgrade());
    }

    fn peers(&self) -> Vec<Peer> {
        let mut peers = Vec::new();
        self.0
            .lock()
            .retain(|weak| weak.upgrade().map(|peer| peers.push(peer)).is_some());
        peers
    }
}

#[derive(Clone)]
enum Standing {
    Good(Arc<Chain>),
    /// Only time is against it, so work in flight may finish.
    Expired(Refusal),
    Out(Refusal),
}

impl Shared {
    pub(crate) fn sweep(&self) {
        let now = self.settings.time.now();
        let (mut census, mut evicted) = (Census::default(), Vec::new());
        // By address, so that a peer with many connections is judged once.
        let mut judged: HashMap<*const Chain, (Arc<Chain>, Standing)> = HashMap::new();
        for peer in self.live.peers() {
            let chain = peer.chain();
            let is_past_grace = now > chain.path.not_after() + self.settings.limits.expiry_grace;
            let entry = judged.entry(Arc::as_ptr(&chain));
            match entry
                .or_insert_with(|| (chain.clone(), self.standing(&chain, now)))
                .1
                .clone()
            {
                Standing::Good(chain) => {
                    census.count(&chain, now);
                    peer.set_chain(chain);
                }
                Standing::Expired(refusal) if !is_past_grace => peer.lapse(refusal),
                Standing::Expired(refusal) | Standing::Out(refusal) => {
                    evicted.push(peer.evict(refusal))
                }
            }
        }
        evicted.into_iter().for_each(|announce| announce());
        census.publish();
    }

    fn standing(&self, chain: &Arc<Chain>, now: Timestamp) -> Standing {
        let judge = |at| {
            let current = self.confirm_with(chain.clone(), true, at)?;
            current.check_unrevoked(now)?;
            match current.path.is_member() == chain.path.is_member() {
                true => Ok(current),
                false => Err(current.path.refusal(Reason::Requirement(Denial::NotMember))),
            }
        };
        match judge(now) {
            Ok(current) => Standing::Good(current),
            Err(refusal) if refusal.reason().check() != Check::Validity => Standing::Out(refusal),
            // Expiry must not hide a worse cause, so look again as of the last good second.
            Err(refusal) => match judge(chain.path.not_after()) {
                Err(worse) => Standing::Out(worse),
                Ok(_) if now > chain.path.not_after() => Standing::Expired(refusal),
                // The clock was set back, which is no reason to drop a call.
                Ok(current) => Standing::Good(current),
            },
        }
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
