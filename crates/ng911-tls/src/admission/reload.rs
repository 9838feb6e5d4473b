//! Replacing trust and identity while running. A load that fails changes neither.

use std::sync::Arc;
use std::time::Duration;

use ng911_pki::Escaped;

use super::chain::{check_unrevoked, watch_path};
use super::{Shared, Trust};
use crate::ConfigError;
use crate::clock::Moment;
use crate::config::{Loaded, OwnIdentity, Sources, Stamp};

/// A failure may mend with no change of file, as when a new certificate is dated a little ahead.
const RETRY: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct State {
    sources: Sources,
    warnings: Vec<String>,
    /// The files as they were at the last attempt, whether or not it worked.
    tried: Stamp,
    /// The files as they were at the last look.
    seen: Stamp,
    /// The files as they were at the last failure.
    rejected: Stamp,
    /// When to try the same files again.
    retry_at: Option<Moment>,
}

impl Shared {
    /// Loads the sources as `edit` leaves them.
    pub(crate) fn reload(&self, edit: impl FnOnce(&mut Sources)) -> Result<(), ConfigError> {
        let mut state = self.reloading.lock();
        let mut sources = state.sources.clone();
        edit(&mut sources);
        self.load(&mut state, sources.clone()).inspect_err(|_| {
            // A broken key must not hold back news of revocations.
            let stamp = sources.stamp();
            if std::mem::replace(&mut state.rejected, stamp.clone()) != stamp
                && let Some(crls) = state.sources.crls_with(sources, &self.settings)
            {
                self.status.set_file_crls(crls);
                self.status.changed.notify_one();
            }
        })
    }

    fn load(&self, state: &mut State, sources: Sources) -> Result<(), ConfigError> {
        // Taken first, so that a write during the load is noticed later.
        let stamp = sources.stamp();
        let loaded = sources.load(&self.settings)?;
        self.refuse_worse_identity(&loaded)?;

        for warning in loaded
            .warnings
            .iter()
            .filter(|warning| !state.warnings.contains(warning))
        {
            tracing::warn!(target: "ng911::config", "{}", Escaped(warning));
        }
        // A file that was cut short between two certificates looks the same.
        let old = self.trust.load_full();
        for anchor in old
            .store
            .anchors()
            .iter()
            .filter(|a| !loaded.trust.anchors().contains(a))
        {
            tracing::warn!(target: "ng911::config", "{anchor} is no longer an anchor");
        }
        let warnings = loaded.warnings.clone();
        *state = State {
            sources,
            warnings,
            tried: stamp.clone(),
            seen: stamp,
            ..State::default()
        };
        self.install(loaded);
        Ok(())
    }

    /// Changes only the block list. It reads no file, so that a broken one cannot delay it.
    pub(crate) fn set_block_list(&self, block_list: ng911_pki::BlockList) {
        let mut state = self.reloading.lock();
        state.sources.block_list = Some(block_list.clone());
        let mut store = self.trust.load().store.clone();
        store.set_block_list(block_list);
        self.set_trust(store);
    }

    /// Reloads once changed files have stood still from one call to the next.
    pub(crate) fn reload_if_changed(&self) {
        let mut state = self.reloading.lock();
        let stamp = state.sources.stamp();
        let is_steady = std::mem::replace(&mut state.seen, stamp.clone()) == stamp;
        let (now, is_new) = (self.settings.time.moment(), state.tried != stamp);
        if !is_steady || !(is_new || state.retry_at.is_some_and(|at| at.has_come(now, RETRY))) {
            return;
        }
        (state.tried, state.retry_at) = (stamp, Some(now + RETRY));
        drop(state);
        match self.reload(|_| {}) {
            Ok(()) => tracing::info!(target: "ng911::config", "reloaded changed files"),
            Err(_) if !is_new => {}
            Err(error) => {
                let error = Escaped(error);
                tracing::error!(target: "ng911::config", "keeping the old credentials: {error}");
            }
        }
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.reloading.lock().warnings.clone()
    }

    /// A chain that was cut short between two certificates still parses, but does not verify.
    fn refuse_worse_identity(&self, loaded: &Loaded) -> Result<(), ConfigError> {
        let now = self.settings.time.now();
        let (Some(old), Some(new)) = (self.own.identity(), &loaded.identity) else {
            return Ok(());
        };
        let judge = |identity: &OwnIdentity| {
            let path = identity.verify(&loaded.trust, now)?;
            check_unrevoked(&path, &watch_path(&path, &self.status), now)
        };
        match judge(new) {
            Err(refusal) if judge(&old).is_ok() => Err(ConfigError::WorseIdentity(refusal)),
            _ => Ok(()),
        }
    }

    fn install(
        &self,
        Loaded {
            trust,
            identity,
            crls,
            ..
        }: Loaded,
    ) {
        let now = self.settings.time.now();
        self.status.fetcher.trust(trust.anchors());
        self.status.set_file_crls(crls);
        let path = identity
            .as_ref()
            .and_then(|own| own.verify(&trust, now).ok());
        let watches = path
            .map(|path| watch_path(&path, &self.status))
            .unwrap_or_default();
        self.status.refresh(&watches);
        // Trust first: the new identity may rest on a new anchor, which its peers also use.
        self.set_trust(trust);
        self.own.set(identity, watches, now);
    }

    fn set_trust(&self, store: ng911_pki::TrustStore) {
        let generation = self.trust.load().generation + 1;
        self.trust.store(Arc::new(Trust { store, generation }));
        self.status.changed.notify_one();
    }
}
