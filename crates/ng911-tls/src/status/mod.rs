//! Revocation evidence: who is watched, what is known, and when to ask again.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::select_all;
use moka::sync::Cache;
use ng911_identity::Status;
use ng911_pki::{Certificate, EvidenceError, Fingerprint, Serial, Timestamp};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use crate::config::Settings;
use crate::fetch::{Endpoint, Feed, Fetcher, Kind};
use crate::url::Url;

mod authority;
mod crl;
mod disk;
mod file_crl;
mod ocsp;
mod restore;
mod watch;

use authority::{Authority, FileReport, HeldCrl};
use disk::Disk;
pub(crate) use file_crl::FileCrl;
use watch::Answer;
pub use watch::Evidence;
pub(crate) use watch::Watch;

/// URLs of each kind that are taken from one certificate.
const MAX_URLS: usize = 4;
/// CAs whose evidence is kept while no peer rests on them.
const MAX_IDLE_AUTHORITIES: usize = 10_000;

pub(crate) struct StatusStore {
    settings: Arc<Settings>,
    pub(crate) runtime: Handle,
    pub(crate) fetcher: Fetcher,
    /// Wakes the background thread when open connections may have to end.
    pub(crate) changed: Arc<Notify>,
    authorities: Mutex<Authorities>,
    /// By issuer and certificate. Cached chains and open connections keep these alive.
    watches: Mutex<HashMap<(Fingerprint, Fingerprint), Weak<Watch>>>,
    /// Outlives the watches, for peers that come back.
    answers: Cache<(Fingerprint, Serial), Answer>,
    endpoints: Cache<Url, Arc<Endpoint>>,
    disk: Option<Disk>,
}

#[derive(Default)]
struct Authorities {
    by_id: HashMap<Fingerprint, (Certificate, Arc<Authority>)>,
    file_crls: Vec<FileCrl>,
}

impl StatusStore {
    pub(crate) fn new(settings: Arc<Settings>, runtime: Handle) -> Self {
        let capacity = settings.limits.cached_peers as u64;
        let store = Self {
            runtime,
            fetcher: Fetcher::new(settings.clone()),
            changed: Arc::default(),
            authorities: Mutex::default(),
            watches: Mutex::default(),
            answers: Cache::new(capacity),
            endpoints: Cache::new(capacity),
            disk: Disk::open(&settings),
            settings,
        };
        store.restore();
        store
    }

    /// The watch on `certificate`, which must be on a verified path below `issuer`: its URLs will
    /// be fetched.
    pub(crate) fn watch(&self, certificate: &Certificate, issuer: &Certificate) -> Arc<Watch> {
        let key = (issuer.subject_id(), certificate.fingerprint());
        if let Some(watch) = self.watches.lock().get(&key).and_then(Weak::upgrade) {
            return watch;
        }
        let authority = self.authority(issuer);
        let mut responders = self.urls(certificate.ocsp_urls());
        responders.extend(
            self.settings
                .responder
                .clone()
                .filter(|url| !responders.contains(url)),
        );
        let ocsp = responders
            .into_iter()
            .map(|url| Arc::new(self.feed(Kind::Ocsp, url)));
        let feeds = ocsp
            .chain(self.crl_feeds(&authority, certificate))
            .collect();
        let now = self.settings.time.now();
        let answer = self.answers.get(&(key.0, certificate.serial().clone()));
        let answer = answer.filter(|a| a.ocsp.revocation.is_some() || now < a.ocsp.expires);
        let new = Arc::new(Watch::new(
            certificate.clone(),
            issuer.clone(),
            authority,
            feeds,
            answer,
        ));

        let mut watches = self.watches.lock();
        let slot = watches.entry(key).or_default();
        slot.upgrade().unwrap_or_else(|| {
            *slot = Arc::downgrade(&new);
            new
        })
    }

    /// Starts the fetches that are due for `watches`, and returns at once.
    pub(crate) fn refresh(self: &Arc<Self>, watches: &[Arc<Watch>]) {
        let now = self.settings.time.moment();
        for watch in watches {
            for feed in &watch.feeds {
                if feed.is_due(now, &self.settings) && !self.is_settled(watch) {
                    self.start(watch, feed);
                }
            }
        }
    }

    /// Nothing more can be learned of a certificate that is revoked for good.
    fn is_settled(&self, watch: &Watch) -> bool {
        let revocation = watch.revocation(self.settings.time.now());
        matches!(revocation, Some(ng911_pki::Reason::Revoked(revocation, _)) if revocation.is_final())
    }

    fn start(self: &Arc<Self>, watch: &Arc<Watch>, feed: &Arc<Feed>) {
        if !feed.start(self.settings.time.moment(), &self.settings) {
            return;
        }
        let (store, watch, feed) = (self.clone(), watch.clone(), feed.clone());
        self.runtime.spawn(async move {
            let outcome = match feed.kind {
                Kind::Ocsp => store.ask_ocsp(&watch, &feed).await,
                _ => store.ask_crl(&watch, &feed).await,
            };
            feed.finish(outcome, &store.settings);
        });
    }

    /// Waits, until `deadline` at most, for the answers that admission should not go without.
    pub(crate) async fn settle(
        &self,
        watches: &[Arc<Watch>],
        needs_confirmed: bool,
        deadline: Instant,
    ) {
        while self
            .awaited(watches, needs_confirmed, deadline)
            .next()
            .is_some()
        {
            // Made before looking again, so that a fetch which ends in between still wakes us.
            let feeds = watches.iter().flat_map(|watch| &watch.feeds);
            let finished: Vec<_> = feeds
                .map(|feed| Box::pin(feed.finished.notified()))
                .collect();
            if let Some(until) = self.awaited(watches, needs_confirmed, deadline).min() {
                _ = timeout_at(until, select_all(finished)).await;
            }
        }
        for watch in watches.iter().filter(|watch| watch.is_cold.load(Relaxed)) {
            watch.is_cold.store(false, Relaxed);
        }
    }

    /// For each fetch that is still worth waiting for, until when.
    fn awaited(
        &self,
        watches: &[Arc<Watch>],
        needs_confirmed: bool,
        deadline: Instant,
    ) -> impl Iterator<Item = Instant> {
        let now = self.settings.time.now();
        let is_decided = watches
            .iter()
            .any(|watch| watch.status(now) == Status::Revoked);
        let patient = watches.iter().filter(move |_| !is_decided);
        let patient = patient
            .filter_map(move |watch| Some((watch, self.patience(watch, needs_confirmed, now)?)));
        patient
            .flat_map(move |(watch, patience)| {
                // A peer that would otherwise be refused has nothing to lose by waiting.
                let is_at_stake = needs_confirmed && watch.status(now) != Status::Confirmed;
                watch
                    .feeds
                    .iter()
                    .filter_map(move |feed| match is_at_stake {
                        true => Some(feed.started()? + patience),
                        false => feed.awaited_until(patience),
                    })
            })
            .map(move |until| until.min(deadline))
            .filter(|until| *until > Instant::now())
    }

    fn patience(&self, watch: &Watch, needs_confirmed: bool, now: Timestamp) -> Option<Duration> {
        let is_cold = watch.is_cold.load(Relaxed);
        match watch.status(now) {
            Status::Confirmed => is_cold.then(|| self.settings.second_opinion()),
            Status::Stale if !is_cold && !needs_confirmed => None,
            _ => Some(self.settings.wait),
        }
    }

    /// Refreshes everything in use, and forgets what no longer is.
    pub(crate) fn maintain(self: &Arc<Self>) {
        let mut watches = Vec::new();
        self.watches
            .lock()
            .retain(|_, watch| watch.upgrade().map(|w| watches.push(w)).is_some());
        self.refresh(&watches);
        self.answers.run_pending_tasks();

        let by_id = &mut self.authorities.lock().by_id;
        for keeps_revocations in [true, false] {
            if by_id.len() > MAX_IDLE_AUTHORITIES + watches.len() {
                by_id.retain(|_, (_, a)| {
                    Arc::strong_count(a) > 1 || (keeps_revocations && a.has_revocations())
                });
            }
        }
    }

    pub(crate) fn set_file_crls(&self, crls: Vec<FileCrl>) {
        let mut authorities = self.authorities.lock();
        for (issuer, authority) in authorities.by_id.values() {
            self.apply_file_crls(&crls, issuer, authority);
        }
        authorities.file_crls = crls;
    }

    fn authority(&self, issuer: &Certificate) -> Arc<Authority> {
        let Authorities { by_id, file_crls } = &mut *self.authorities.lock();
        let (_, authority) = by_id.entry(issuer.subject_id()).or_insert_with(|| {
            let authority = Arc::default();
            self.apply_file_crls(file_crls, issuer, &authority);
            (issuer.clone(), authority)
        });
        authority.clone()
    }

    fn apply_file_crls(&self, crls: &[FileCrl], issuer: &Certificate, authority: &Arc<Authority>) {
        let (mut problems, mut foreign) = (Vec::new(), 0);
        for file in crls {
            match file.verify(issuer, self.settings.algorithms()) {
                Ok(crl) => {
                    _ = authority.add_crl(HeldCrl {
                        crl,
                        source: file.source.clone(),
                        digest: None,
                    })
                }
                Err(EvidenceError::WrongIssuer) => foreign += 1,
                Err(why) => {
                    tracing::warn!(target: "ng911::status", "a {} for {issuer} is set aside: {why}", file.source);
                    problems.push(format!("{}: {why}", file.source));
                }
            }
        }
        let are_all_foreign = foreign > 0 && foreign == crls.len();
        *authority.files.lock() = FileReport {
            problems,
            are_all_foreign,
        };
    }

    fn crl_feeds(
        &self,
        authority: &Authority,
        certificate: &Certificate,
    ) -> impl Iterator<Item = Arc<Feed>> {
        let urls = self.urls(certificate.crl_urls()).into_iter();
        urls.map(|url| authority.feed(url, |url| self.feed(Kind::Crl, url)))
    }

    fn feed(&self, kind: Kind, url: Url) -> Feed {
        let endpoint = self
            .endpoints
            .get_with_by_ref(&url, || Endpoint::new(&self.settings));
        Feed::new(kind, url, endpoint)
    }

    /// Skips `ldap` and anything else that is not fetched.
    fn urls(&self, listed: &[String]) -> Vec<Url> {
        let mut urls = Vec::new();
        for url in listed
            .iter()
            .filter(|_| self.settings.fetch)
            .filter_map(|url| Url::parse(url).ok())
        {
            if urls.len() < MAX_URLS && !urls.contains(&url) {
                urls.push(url);
            }
        }
        urls
    }
}
