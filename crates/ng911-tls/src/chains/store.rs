use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use moka::sync::Cache;
use ng911_pki::{Certificate, Fingerprint, Purpose, Reason, Refusal, Timestamp, TrustStore};
use rustls::pki_types::CertificateDer;
use tokio::time::Instant;

use super::chain::Chain;
use super::issuers::Issuers;
use super::presented::{Presented, Usage, cache_key};
use crate::config::Settings;
use crate::status::StatusStore;

/// How long a peer's status is kept fresh after it was last seen.
const IDLE: Duration = Duration::from_secs(3600);
/// How many revoked CA certificates, or missing ones, one admission tries to get around.
const MAX_DETOURS: usize = 6;

/// The trust in force, and the chains that have verified under it.
///
/// Certificates are public, so anybody can present a member's, padded with whatever else. A chain
/// is therefore cached only once its holder has proved its key.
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
    /// Rises only when the anchors change.
    pub(crate) anchors_edition: u64,
}

/// A chain with a good path.
pub(crate) struct Verified {
    pub(crate) chain: Arc<Chain>,
    /// Whether it came from the cache, which keeps its status fresh.
    pub(crate) is_known: bool,
}

/// What a verifier has seen in a handshake, for use once that is over.
#[derive(Default)]
pub(crate) struct Findings {
    /// The chain, if it was in the cache.
    pub(crate) known: Option<Arc<Chain>>,
    /// If it was not, what the server stapled.
    pub(crate) staple: Vec<u8>,
    /// Why a lenient verifier went on as if no certificate had been sent. Its key is not proved.
    pub(crate) set_aside: Option<Refusal>,
}

impl Chains {
    /// Trusts nobody until [`set_trust`](Self::set_trust).
    pub(crate) fn new(settings: Arc<Settings>, status: Arc<StatusStore>) -> Self {
        let trust = Trust {
            store: TrustStore::new(settings.algorithms()),
            generation: 0,
            anchors_edition: 0,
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
    /// status means. This caches what it finds, so the holder must have proved its key.
    pub(crate) async fn examine(
        &self,
        presented: &[CertificateDer<'_>],
        findings: &Findings,
        purpose: Purpose,
        needs_confirmed: bool,
    ) -> Result<Arc<Chain>, Refusal> {
        if let Some(refusal) = &findings.set_aside {
            return Err(refusal.clone());
        }

        self.examine_as_of(None, presented, findings, purpose.into(), needs_confirmed)
            .await
    }

    /// As [`examine`](Self::examine), with the path valid at `time` if that is given.
    pub(crate) async fn examine_as_of(
        &self,
        time: Option<Timestamp>,
        presented: &[CertificateDer<'_>],
        findings: &Findings,
        usage: Usage,
        needs_confirmed: bool,
    ) -> Result<Arc<Chain>, Refusal> {
        let now = || time.unwrap_or_else(|| self.settings.time.now());
        let (leaf, others) = presented.split_first().ok_or(Reason::NoCertificate)?;
        let deadline = Instant::now() + self.settings.wait;
        let verify = || {
            let verified = self.verify(leaf, others, usage, now())?;
            if !verified.is_known {
                self.remember(verified.chain.clone());
            }
            self.offer_staple(&verified.chain, &findings.staple);
            Ok(verified.chain)
        };

        let mut outcome = findings.known.clone().map_or_else(verify, Ok);
        for _ in 0..MAX_DETOURS {
            outcome = match &outcome {
                Ok(chain) => {
                    self.status
                        .learn_other_keys(&chain.watches, &chain.presented.others);
                    self.status.refresh(&chain.watches);
                    self.status
                        .settle(&chain.watches, needs_confirmed, deadline)
                        .await;

                    // Trust may have changed meanwhile, or a CA may have turned out revoked.
                    match self.revalidate(chain, &[], now()) {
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

    /// Finds the path for what a peer sent. It does no I/O, never waits, and caches no new chain.
    pub(crate) fn verify(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        usage: impl Into<Usage>,
        now: Timestamp,
    ) -> Result<Verified, Refusal> {
        let usage = usage.into();
        let limit = self.settings.limits.chain_certificates;
        if others.len() >= limit {
            return Err(Reason::ChainTooLong(limit).into());
        }

        let key = cache_key(leaf, others.iter(), usage);
        if let Some(chain) = self.cache.get(&key) {
            return Ok(Verified {
                chain: self.revalidate(&chain, &[], now)?,
                is_known: true,
            });
        }

        let presented = Presented::parse(key, leaf, others, usage, &self.trust.load().store)?;
        Ok(Verified {
            chain: self.search(&presented, &[], None, now)?,
            is_known: false,
        })
    }

    /// Keeps the status of `chain` fresh for a caller that cannot tell whether the key is proved.
    ///
    /// Only what CAs have signed is kept, so padding makes neither a larger entry nor another.
    pub(crate) fn remember_path(&self, chain: &Chain) {
        self.remember(Arc::new(chain.trimmed()));
    }

    /// Takes a server's stapled OCSP response as evidence about its leaf.
    pub(crate) fn offer_staple(&self, chain: &Chain, staple: &[u8]) {
        if let Some(leaf) = chain.watches.first()
            && !staple.is_empty()
        {
            self.status.offer_staple(leaf, staple);
        }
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
        let current = self.search(&chain.presented, spare, found, now)?;
        if !Arc::ptr_eq(&current, chain) {
            self.remember(current.clone());
        }
        Ok(current)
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
        self.status.set_trust(&store);

        let old = self.trust.load_full();
        let has_other_anchors = store.anchors() != old.store.anchors();
        self.trust.store(Arc::new(Trust {
            store,
            generation: old.generation + 1,
            anchors_edition: old.anchors_edition + u64::from(has_other_anchors),
        }));
        self.status.changed.notify_one();
    }

    /// Forgets the peers that have been idle too long.
    pub(crate) fn maintain(&self) {
        self.cache.run_pending_tasks();
    }

    fn remember(&self, chain: Arc<Chain>) {
        self.cache.insert(chain.presented.key, chain);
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
        let Presented { leaf, usage, .. } = presented;
        let mut others = [&presented.others, spare].concat();
        self.issuers.extend(leaf, &mut others);

        let mut avoid = Vec::new();
        if let Some(chain) = &found {
            avoid.extend(chain.revoked_ca(now).cloned());
        }

        loop {
            let outcome = match *usage {
                Usage::Tls(purpose) => trust.store.verify(leaf, &others, &avoid, purpose, now),
                Usage::Record => trust.store.verify_record_signer(leaf, &others, &avoid, now),
            };
            let path = match outcome {
                Ok(path) => path,
                Err(refusal) => return found.ok_or(refusal),
            };

            let chain = Chain::new(presented.clone(), trust.generation, path, &self.status);
            let chain = Arc::new(chain);

            match chain.revoked_ca(now) {
                Some(ca) if avoid.len() < MAX_DETOURS => avoid.push(ca.clone()),
                _ => return Ok(chain),
            }
            found = Some(chain);
        }
    }
}
