//! The decision on a presented chain, shared by verifiers, acceptors, connectors and `ng911 verify`.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use moka::sync::Cache;
use ng911_pki::{Certificate, Fingerprint, Purpose, Reason, Refusal, Timestamp, TrustStore};
use rustls::pki_types::CertificateDer;
use tokio::runtime::Handle;
use tokio::time::Instant;

use crate::config::Settings;
use crate::status::StatusStore;

mod chain;
mod decision;
mod issuers;
mod live;
mod own;
mod reload;
mod verifier;

use chain::Presented;
pub(crate) use chain::{Chain, Demands};
pub use decision::Decision;
use issuers::Issuers;
pub(crate) use own::OwnCertificate;
pub use verifier::{ClientVerifier, ServerVerifier};
pub(crate) use verifier::{Mode, catch_verdict};

/// How long a peer's status is kept fresh after it was last seen.
const IDLE: Duration = Duration::from_secs(3600);
/// How many revoked CA certificates, or missing ones, one admission tries to get around.
const MAX_DETOURS: usize = 6;

/// Everything behind an [`Ng911Tls`](crate::Ng911Tls). Its connections keep it alive.
pub(crate) struct Shared {
    pub(crate) settings: Arc<Settings>,
    pub(crate) status: Arc<StatusStore>,
    pub(crate) own: Arc<OwnCertificate>,
    pub(crate) live: live::Live,
    trust: ArcSwap<Trust>,
    chains: Cache<Fingerprint, Arc<Chain>>,
    issuers: Issuers,
    reloading: parking_lot::Mutex<reload::State>,
}

struct Trust {
    store: TrustStore,
    /// Cached chains of an older generation are verified again. They are not dropped, since
    /// they hold the status of their peers.
    generation: u64,
}

impl Shared {
    pub(crate) fn new(settings: Settings, runtime: Handle) -> Self {
        let settings = Arc::new(settings);
        let store = TrustStore::new(settings.algorithms());
        Self {
            status: Arc::new(StatusStore::new(settings.clone(), runtime)),
            own: Arc::default(),
            live: live::Live::default(),
            trust: ArcSwap::from_pointee(Trust {
                store,
                generation: 0,
            }),
            chains: Cache::builder()
                .max_capacity(settings.limits.cached_peers as u64)
                .weigher(|_, chain: &Arc<Chain>| chain.weight())
                // The default policy may turn a newcomer away, and it is about to be looked up.
                .eviction_policy(moka::policy::EvictionPolicy::lru())
                .time_to_idle(IDLE)
                .build(),
            issuers: Issuers::new(settings.clone()),
            reloading: Default::default(),
            settings,
        }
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
        if let Some(chain) = self.chains.get(&key) {
            return self.confirm(chain, now);
        }

        let store = &self.trust.load().store;
        let leaf = store.parse(leaf)?;
        // An extra that cannot be read is ignored like any other.
        let others = others
            .iter()
            .filter_map(|der| store.parse(der).ok())
            .collect();
        self.search(
            &Presented {
                key,
                leaf,
                others,
                purpose,
            },
            &[],
            None,
            now,
        )
    }

    /// Gives `chain` back if it still stands, and otherwise what its certificates lead to now.
    fn confirm(&self, chain: Arc<Chain>, now: Timestamp) -> Result<Arc<Chain>, Refusal> {
        self.confirm_with(chain, false, now)
    }

    /// An open connection `keeps_cas`: it does not end because a CA certificate that is still good
    /// has left the bundle or a cache.
    fn confirm_with(
        &self,
        chain: Arc<Chain>,
        keeps_cas: bool,
        now: Timestamp,
    ) -> Result<Arc<Chain>, Refusal> {
        let is_current =
            chain.generation == self.trust.load().generation && chain.path.is_valid_at(now);
        if is_current && chain.revoked_ca(now).is_none() {
            return Ok(chain);
        }
        let spare = if keeps_cas {
            chain.path.certificates()
        } else {
            &[]
        };
        self.search(
            &chain.presented,
            spare,
            is_current.then(|| chain.clone()),
            now,
        )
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
        let mut others = [&presented.others, spare].concat();
        self.issuers.extend(&presented.leaf, &mut others);
        let mut avoid: Vec<_> = found
            .iter()
            .filter_map(|chain| chain.revoked_ca(now).cloned())
            .collect();
        loop {
            let path =
                match trust
                    .store
                    .verify(&presented.leaf, &others, &avoid, presented.purpose, now)
                {
                    Ok(path) => path,
                    Err(refusal) => return found.ok_or(refusal),
                };
            let chain = Arc::new(Chain::new(
                presented.clone(),
                trust.generation,
                path,
                &self.status,
            ));
            self.chains.insert(presented.key, chain.clone());
            match chain.revoked_ca(now) {
                Some(ca) if avoid.len() < MAX_DETOURS => avoid.push(ca.clone()),
                _ => return Ok(chain),
            }
            found = Some(chain);
        }
    }

    /// Finds the path and its status, within `wait` in all. What that status means is left to
    /// [`Chain::check`]. `found` is what the verifier made of `presented` in this handshake.
    pub(crate) async fn examine(
        &self,
        presented: &[CertificateDer<'_>],
        found: Option<Arc<Chain>>,
        purpose: Purpose,
        demands: &Demands,
    ) -> Result<Arc<Chain>, Refusal> {
        let (leaf, others) = presented.split_first().ok_or(Reason::NoCertificate)?;
        let deadline = Instant::now() + self.settings.wait;
        let needs_confirmed = demands.confirmed || demands.requirement.demands_confirmed();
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
                    match self.confirm(chain.clone(), self.settings.time.now()) {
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

    /// The periodic work that keeps cached and open peers true.
    pub(crate) fn maintain(&self) {
        self.chains.run_pending_tasks();
        self.status.maintain();
        self.own.maintain(self.settings.time.now());
    }
}
