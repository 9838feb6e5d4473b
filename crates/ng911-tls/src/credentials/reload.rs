//! Replacing trust and identity while running. A load that fails changes neither.

use std::sync::Arc;
use std::time::Duration;

use ng911_pki::{BlockList, Escaped};
use parking_lot::Mutex;

use super::identity::OwnIdentity;
use super::own::OwnCertificate;
use super::sources::{Loaded, Sources};
use crate::chains::{Chains, check_unrevoked, watch_path};
use crate::config::Settings;
use crate::error::ConfigError;
use crate::file_watch::{FileWatch, ReloadCause, Stamp};
use crate::status::{CrlFiles, StatusStore};

/// A failure may mend with no change of file, as when a new certificate is dated a little ahead.
const RETRY_INTERVAL: Duration = Duration::from_secs(10);

/// Reads the operator's files, and hands each part to its owner: trust to [`Chains`], CRLs to the
/// [`StatusStore`], and our identity to [`OwnCertificate`].
pub(crate) struct Credentials {
    pub(crate) own: Arc<OwnCertificate>,
    settings: Arc<Settings>,
    status: Arc<StatusStore>,
    chains: Arc<Chains>,
    /// Held for the whole of a load, so that two cannot interleave.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    sources: Sources,
    warnings: Vec<String>,
    watch: FileWatch,
    /// The files as they were at the last failure.
    rejected: Stamp,
    /// Why the last load failed, if it did.
    failure: Option<String>,
}

impl State {
    /// Logs those of `warnings` that the last good load did not have.
    fn log_new(&self, warnings: &[String]) {
        for warning in warnings {
            if !self.warnings.contains(warning) {
                tracing::warn!(target: "ng911::config", "{}", Escaped(warning));
            }
        }
    }
}

impl Credentials {
    /// Holds nothing until the first [`reload`](Self::reload).
    pub(crate) fn new(
        settings: Arc<Settings>,
        status: Arc<StatusStore>,
        chains: Arc<Chains>,
    ) -> Self {
        Self {
            own: Arc::default(),
            settings,
            status,
            chains,
            state: Mutex::default(),
        }
    }

    /// Loads the sources as `edit` leaves them.
    pub(crate) fn reload(&self, edit: impl FnOnce(&mut Sources)) -> Result<(), ConfigError> {
        let mut state = self.state.lock();
        let mut sources = state.sources.clone();
        edit(&mut sources);

        let outcome = self.load(&mut state, sources.clone());
        if let Err(error) = &outcome {
            state.failure = Some(error.to_string());
            self.salvage_crls(&mut state, sources);
        }
        metrics::gauge!("ng911_reload_failed", "of" => "credentials")
            .set(u8::from(outcome.is_err()));
        outcome
    }

    /// Reloads once changed files have stood still from one call to the next.
    pub(crate) fn reload_if_changed(&self) {
        let now = self.settings.time.system_time();
        let mut state = self.state.lock();
        let Some(cause) = state.watch.poll(now) else {
            return;
        };
        state.watch.attempt(now);
        drop(state);

        match self.reload(|_| {}) {
            Ok(()) => tracing::info!(target: "ng911::config", "reloaded changed files"),
            Err(_) if cause == ReloadCause::Retry => {}
            Err(error) => {
                let error = Escaped(error);
                tracing::error!(target: "ng911::config", "keeping the old credentials: {error}");
            }
        }
    }

    /// Changes only the block list. It reads no file, so that a broken one cannot delay it.
    pub(crate) fn set_block_list(&self, block_list: BlockList) {
        let mut state = self.state.lock();
        state.sources.block_list = Some(block_list.clone());

        let mut store = self.chains.trust().store.clone();
        store.set_block_list(block_list);
        self.chains.set_trust(store);
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.state.lock().warnings.clone()
    }

    pub(crate) fn failure(&self) -> Option<String> {
        self.state.lock().failure.clone()
    }

    fn load(&self, state: &mut State, sources: Sources) -> Result<(), ConfigError> {
        let watch = FileWatch::new(sources.files(), RETRY_INTERVAL);
        let loaded = sources.load(&self.settings)?;
        self.refuse_worse_identity(&loaded)?;

        state.log_new(&loaded.warnings);

        // A file that was cut short between two certificates looks the same.
        for anchor in self.chains.trust().store.anchors() {
            if !loaded.trust.anchors().contains(anchor) {
                tracing::warn!(target: "ng911::config", "{anchor} is no longer an anchor");
            }
        }

        *state = State {
            sources,
            warnings: loaded.warnings.clone(),
            watch,
            rejected: Stamp::default(),
            failure: None,
        };
        self.install(loaded);
        Ok(())
    }

    /// A broken key must not hold back news of revocations.
    fn salvage_crls(&self, state: &mut State, rejected: Sources) {
        let stamp = Stamp::of(&rejected.files());
        if stamp == state.rejected {
            return;
        }
        state.rejected = stamp;

        let mut paths = state.sources.crl_files.clone();
        paths.retain(|path| !rejected.crl_files.contains(path));
        paths.extend(rejected.crl_files);

        let mut warnings = Vec::new();
        let crls = CrlFiles::read(&paths, &self.settings.limits, &mut warnings);
        self.status.set_crl_files(crls);
        state.log_new(&warnings);
    }

    /// A chain that was cut short between two certificates still parses, but does not verify.
    fn refuse_worse_identity(&self, loaded: &Loaded) -> Result<(), ConfigError> {
        let (Some(old), Some(new)) = (self.own.identity(), &loaded.identity) else {
            return Ok(());
        };

        let now = self.settings.time.now();
        let judge = |identity: &OwnIdentity| {
            let path = identity.verify(&loaded.trust, now)?;
            check_unrevoked(&path, &watch_path(&path, &self.status), now)
        };
        match judge(new) {
            Err(refusal) if judge(&old).is_ok() => Err(ConfigError::WorseIdentity(refusal)),
            _ => Ok(()),
        }
    }

    fn install(&self, loaded: Loaded) {
        let now = self.settings.time.now();
        self.status.fetcher.trust(loaded.trust.anchors());
        self.status.set_crl_files(loaded.crls);

        let mut watches = Vec::new();
        if let Some(identity) = &loaded.identity
            && let Ok(path) = identity.verify(&loaded.trust, now)
        {
            watches = watch_path(&path, &self.status);
        }
        self.status.refresh(&watches);

        // Trust first: the new identity may rest on a new anchor, which its peers also use.
        self.chains.set_trust(loaded.trust);
        self.own.set(loaded.identity, watches, now);
    }
}
