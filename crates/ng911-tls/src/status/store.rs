//! What the rest of the crate sees of status.

use std::sync::Arc;
use std::time::Duration;

use ng911_pki::{Certificate, Timestamp, TrustStore, VerifiedPath};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::answer::Answers;
use super::authorities::Authorities;
use super::crl::Crls;
use super::disk::{Disk, Entry, Subject};
use super::files::CrlFiles;
use super::ocsp::Responders;
use super::survey::{CaSources, survey};
use super::waiting::Wait;
use super::watch::Watch;
use super::watches::Watches;
use crate::config::Settings;
use crate::fetch::{FetchError, Fetcher, Kind};

/// How often the other keys of CAs are checked against the time.
const REVIEW_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct StatusStore {
    pub(crate) runtime: Handle,
    pub(crate) fetcher: Arc<Fetcher>,
    /// Wakes the background thread when open connections may have to end.
    pub(crate) changed: Arc<Notify>,
    settings: Arc<Settings>,
    authorities: Arc<Authorities>,
    watches: Arc<Watches>,
    crls: Arc<Crls>,
    responders: Arc<Responders>,
    disk: Arc<Disk>,
    last_review: Mutex<Timestamp>,
}

impl StatusStore {
    /// Reads the cache folder, if there is one.
    pub(crate) fn new(settings: Arc<Settings>, runtime: Handle) -> Self {
        let changed = Arc::new(Notify::new());
        let fetcher = Arc::new(Fetcher::new(settings.clone()));
        let disk = Arc::new(Disk::open(&settings));
        let answers = Answers::new(settings.limits.cached_peers as u64);

        let authorities = Authorities::new(settings.clone(), disk.clone(), changed.clone());
        let authorities = Arc::new(authorities);
        let watches = Watches::new(
            settings.clone(),
            authorities.clone(),
            answers.clone(),
            changed.clone(),
        );
        let crls = Arc::new(Crls {
            settings: settings.clone(),
            runtime: runtime.clone(),
            fetcher: fetcher.clone(),
            authorities: authorities.clone(),
            disk: disk.clone(),
        });
        let responders = Arc::new(Responders {
            settings: settings.clone(),
            runtime: runtime.clone(),
            fetcher: fetcher.clone(),
            authorities: authorities.clone(),
            crls: crls.clone(),
            answers,
            disk: disk.clone(),
            changed: changed.clone(),
        });

        let store = Self {
            last_review: Mutex::new(settings.time.now()),
            runtime,
            fetcher,
            changed,
            settings,
            authorities,
            watches: Arc::new(watches),
            crls,
            responders,
            disk,
        };
        let restore = |entry: Entry| store.restore(&entry).map_err(|error| error.to_string());
        store.disk.read_all(restore);
        store
    }

    /// Nothing in the cache folder is believed without its signature. Evidence is filed under the
    /// name and key that signed it, so the stored issuer needs no trust: it matters only once a
    /// verified path leads to the same name and key.
    fn restore(&self, entry: &Entry) -> Result<(), FetchError> {
        match &entry.subject {
            Subject::Crl => self.crls.restore(entry),
            Subject::Certificate(serial) => Ok(self.responders.restore(entry, serial)?),
        }
    }

    /// A watch for each certificate on `path` below the anchor, leaf first, whose URLs will be
    /// fetched. An outsider has none.
    pub(crate) fn watch_path(&self, path: &VerifiedPath) -> Vec<Arc<Watch>> {
        self.watches.for_path(path)
    }

    /// Looks among the certificates that a peer `sent` for other keys of the CAs on its path. That
    /// costs signature checks, so call it only once the peer has proved its own key.
    pub(crate) fn learn_other_keys(&self, watches: &[Arc<Watch>], sent: &[Certificate]) {
        self.watches.learn_other_keys(watches, sent);
    }

    /// Starts the fetches that are due for `watches`, and returns at once.
    pub(crate) fn refresh(&self, watches: &[Arc<Watch>]) {
        let now = self.settings.time.moment();
        for watch in watches {
            for feed in watch.feeds.iter().chain(&watch.delta_feeds()) {
                if !feed.is_due(now) || watch.is_closed(self.settings.time.now()) {
                    continue;
                }
                match feed.kind {
                    Kind::Ocsp => self.responders.start(watch, feed),
                    Kind::Crl | Kind::CaIssuers | Kind::X5u => self.crls.start(&watch.issuer, feed),
                }
            }

            let of_other_keys = watch.issuer.key_watches();
            if !of_other_keys.is_empty() {
                self.refresh(&of_other_keys);
            }
        }
    }

    /// Waits, until `deadline` at most, for the answers that admission should not go without.
    pub(crate) async fn settle(
        &self,
        watches: &[Arc<Watch>],
        needs_confirmed: bool,
        deadline: Instant,
    ) {
        let wait = Wait {
            settings: &self.settings,
            watches,
            needs_confirmed,
            deadline,
        };
        wait.run().await;
    }

    /// Takes a server's stapled response as evidence. A bad one is no answer, and no refusal.
    pub(crate) fn offer_staple(&self, watch: &Watch, der: &[u8]) {
        self.responders.offer_staple(watch, der);
    }

    /// The trust under which the other keys of CAs are verified.
    pub(crate) fn set_trust(&self, trust: &TrustStore) {
        self.watches.set_trust(trust.clone());
    }

    pub(crate) fn set_crl_files(&self, files: CrlFiles) {
        self.authorities.set_files(files);
    }

    pub(crate) fn survey(&self) -> Vec<CaSources> {
        survey(&self.watches.all(), self.settings.time.now())
    }

    /// Refreshes everything in use, and forgets what no longer is.
    pub(crate) fn maintain(&self) {
        let mut watches = self.watches.all();
        let in_use = watches.len();

        // The others are reached through these, and must come second. They may share a CRL with
        // them, and the deepest know none of the other keys that may have signed it.
        watches.retain(|watch| watch.issuer.depth == 0);
        self.refresh(&watches);

        self.responders.answers.run_pending_tasks();
        self.authorities.prune(in_use);
        self.follow_clock();
    }

    /// Redoes the choices that depended on the time when they were made.
    fn follow_clock(&self) {
        let now = self.settings.time.now();
        let mut last_review = self.last_review.lock();
        let was_set_back = now < *last_review;
        if !was_set_back && now < *last_review + REVIEW_INTERVAL {
            return;
        }
        *last_review = now;

        let (authorities, watches) = (self.authorities.clone(), self.watches.clone());
        self.runtime.spawn_blocking(move || {
            // While the clock was ahead, a CRL that is not yet valid may have displaced the
            // current one. Feeds fetch that again by themselves.
            if was_set_back {
                authorities.reapply_files();
            }
            watches.review_other_keys();
        });
    }

    /// Writes to the cache folder what is still waiting, or has failed, until `deadline` at most.
    pub(crate) fn flush(&self, deadline: std::time::Instant) {
        self.disk.flush(deadline);
    }
}
