use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use moka::sync::Cache;
use ng911_pki::{Certificate, Fingerprint, Purpose, Reason, Refusal, Timestamp, TrustStore};
use rustls::pki_types::CertificateDer;
use tokio::time::Instant;

use super::chain::{Chain, Presented};
use super::issuers::Issuers;
use crate::config::Settings;
use crate::status::StatusStore;

/// How long a peer's status is kept fresh after it was last seen.
const IDLE: Duration = Duration::from_secs(3600);
/// How many revoked CA certificates, or missing ones, one admission tries to get around.
const MAX_DETOURS: usize = 6;

/// The trust in force, and the chains that have verified under it.
pub(crate) struct Chains {
    pub(crate) status: Arc<StatusStore>,
    settings: Arc<Settings>,
    trust: ArcSwap<Trust>,
    cache: Cache<Fingerprint, Arc<Chain>>,
    issuers: Issuers,
}

pub(crate) struct Trust {
    pub(crate) store: TrustStore,
    /// Cached chains of an older generation are verified again. They are not dropped, since
    /// they hold the status of their peers.
    generation: u64,
}

impl Chains {
    /// Trusts nobody until [`set_trust`](Self::set_trust).
    pub(crate) fn new(settings: Arc<Settings>, status: Arc<StatusStore>) -> Self {
        let trust = Trust {
            store: TrustStore::new(settings.algorithms()),
            generation: 0,
        };
        let cache = Cache::builder()
            .max_capacity(settings.limits.cached_peers as u64)
            .weigher(|_, chain: &Arc<Chain>| chain.weight())
            // The default policy may turn a newcomer away, and it is about to be looked up.
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .time_to_idle(IDLE)
            .build();

        Self {
            status,
            trust: ArcSwap::from_pointee(trust),
            cache,
            issuers: Issuers::new(settings.clone()),
            settings,
        }
    }

    /// Finds the path and its status, within `wait` in all, and leaves it to the caller what that
    /// status means. `found` is what a verifier has already made of `presented`.
    pub(crate) async fn examine(
        &self,
        presented: &[CertificateDer<'_>],
        found: Option<Arc<Chain>>,
        purpose: Purpose,
        needs_confirmed: bool,
    ) -> Result<Arc<Chain>, Refusal> {
        let (leaf, others) = presented.split_first().ok_or(Reason::NoCertificate)?;
        let deadline = Instant::now() + self.settings.wait;
        let verify = || self.verify(leaf, others, purpose, self.settings.time.now());

        let mut outcome = found.map_or_else(verify, Ok);
        for _ in 0..MAX_DETOURS {
            outcome = match &outcome {
                Ok(chain) => {
                    self.status.refresh(&chain.watches);
                    self.status
                        .settle(&chain.watches, needs_confirmed, deadline)
                        .await;

                    // Trust may have changed meanwhile, or a CA may have turned out revoked.
                    match self.revalidate(chain, &[], self.settings.time.now()) {
                        Ok(same) if Arc::ptr_eq(&same, chain) => break,
                        other => other,
                    }
                }
                Err(refusal) => match self.issuers.seek(refusal, &self.status) {
                    Some(download) if download.wait(deadline, &self.settings).await => verify(),
                    _ => break,
                },
            };
        }
        outcome
    }

    /// Finds the path for what a peer sent. It does no I/O and never waits.
    pub(crate) fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        purpose: Purpose,
        now: Timestamp,
    ) -> Result<Arc<Chain>, Refusal> {
        let limit = self.settings.limits.chain_certificates;
        if others.len() >= limit {
            return Err(Reason::ChainTooLong(limit).into());
        }

        let direction = [u8::from(purpose == Purpose::Server)];
        let ders = [leaf].into_iter().chain(others).map(|der| &der[..]);
        let key = Fingerprint::of_parts([&direction[..]].into_iter().chain(ders));
        if let Some(chain) = self.cache.get(&key) {
            return self.revalidate(&chain, &[], now);
        }

        let store = &self.trust.load().store;
        let (leaf, others) = store.parse_chain(leaf, others)?;
        let presented = Presented {
            key,
            leaf,
            others,
            purpose,
        };
        self.search(&presented, &[], None, now)
    }

    /// Gives `chain` back if it still stands, and otherwise what its certificates lead to now,
    /// with the help of the `spare` CA certificates.
    pub(crate) fn revalidate(
        &self,
        chain: &Arc<Chain>,
        spare: &[Certificate],
        now: Timestamp,
    ) -> Result<Arc<Chain>, Refusal> {
        let is_current =
            chain.generation == self.trust.load().generation && chain.path.is_valid_at(now);
        if is_current && chain.revoked_ca(now).is_none() {
            return Ok(chain.clone());
        }

        let found = is_current.then(|| chain.clone());
        self.search(&chain.presented, spare, found, now)
    }

    /// Starts to fetch the issuer that `refusal` lacks, and says whether that may help.
    pub(crate) fn can_fetch_issuer(&self, refusal: &Refusal) -> bool {
        self.issuers.seek(refusal, &self.status).is_some()
    }

    pub(crate) fn trust(&self) -> Arc<Trust> {
        self.trust.load_full()
    }

    /// Also has open connections judged again.
    pub(crate) fn set_trust(&self, store: TrustStore) {
        let generation = self.trust.load().generation + 1;
        self.trust.store(Arc::new(Trust { store, generation }));
        self.status.changed.notify_one();
    }

    /// Forgets the peers that have been idle too long.
    pub(crate) fn maintain(&self) {
        self.cache.run_pending_tasks();
    }

    /// Prefers a path with no revoked CA certificate: a CA may hold two for one key (CP 5.6).
    fn search(
        &self,
        presented: &Presented,
        spare: &[Certificate],
        mut found: Option<Arc<Chain>>,
        now: Timestamp,
    ) -> Result<Arc<Chain>, Refusal> {
        let trust = self.trust.load();
        let Presented { leaf, purpose, .. } = presented;
        let mut others = [&presented.others, spare].concat();
        self.issuers.extend(leaf, &mut others);

        let mut avoid = Vec::new();
        if let Some(chain) = &found {
            avoid.extend(chain.revoked_ca(now).cloned());
        }

        loop {
            let path = match trust.store.verify(leaf, &others, &avoid, *purpose, now) {
                Ok(path) => path,
                Err(refusal) => return found.ok_or(refusal),
            };

            let chain = Chain::new(presented.clone(), trust.generation, path, &self.status);
            let chain = Arc::new(chain);
            self.cache.insert(presented.key, chain.clone());

            match chain.revoked_ca(now) {
                Some(ca) if avoid.len() < MAX_DETOURS => avoid.push(ca.clone()),
                _ => return Ok(chain),
            }
            found = Some(chain);
        }
    }
}
