//! What is known from one CA, which here means one name and one key.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwap, Guard};
use ng911_pki::{Certificate, Fingerprint, Revocation, Serial, Source, Timestamp};
use parking_lot::Mutex;

use super::crl_set::{CrlSet, HeldCrl};
use super::disk::{Disk, Entry};
use crate::fetch::Feed;
use crate::url::Url;

/// Revocations kept for one CA beside those on its current CRLs.
const MAX_REMEMBERED: usize = 200_000;
/// How many of those may come from replaced CRLs. The rest is kept free for certificates that were
/// presented to us.
const MAX_INHERITED: usize = MAX_REMEMBERED / 2;
const _: () = assert!(MAX_INHERITED < MAX_REMEMBERED);
/// URLs at which one CA is known to publish.
const MAX_ORIGINS: usize = 256;

pub(super) struct Authority {
    /// One of the certificates with this name and key. It gives no trust.
    pub(super) certificate: Certificate,
    pub(super) file_report: Mutex<FileReport>,
    crls: ArcSwap<CrlSet>,
    /// Held while CRLs are compared, which readers need not wait for.
    updating: Mutex<()>,
    /// Final revocations, which no later evidence undoes.
    remembered: Mutex<HashMap<Serial, (Revocation, Source)>>,
    /// The revoked certificates that the cache folder has been told of.
    presented: Mutex<HashSet<Serial>>,
    disk: Arc<Disk>,
    /// With the series that it is about. The next CRL there that is in order ends it.
    order_warning: Mutex<Option<(Fingerprint, String)>>,
    /// The URLs that have served its CRLs.
    origins: Mutex<Vec<Source>>,
    has_crl_file: AtomicBool,
    feeds: Mutex<HashMap<Url, Weak<Feed>>>,
    version: AtomicU64,
}

/// What became of the configured CRL files, as far as one CA is concerned.
#[derive(Clone, Default)]
pub(super) struct FileReport {
    /// Why those with this CA's name were set aside.
    pub(super) problems: Vec<String>,
    /// There are files, and each is another CA's.
    pub(super) are_all_foreign: bool,
}

/// A CRL that says nothing which its successor does not.
pub(super) struct Superseded {
    pub(super) old: HeldCrl,
    pub(super) by: HeldCrl,
}

impl Authority {
    pub(super) fn new(certificate: Certificate, disk: Arc<Disk>) -> Self {
        Self {
            certificate,
            file_report: Mutex::default(),
            crls: ArcSwap::default(),
            updating: Mutex::default(),
            remembered: Mutex::default(),
            presented: Mutex::default(),
            disk,
            order_warning: Mutex::default(),
            origins: Mutex::default(),
            has_crl_file: AtomicBool::new(false),
            feeds: Mutex::default(),
            version: AtomicU64::new(0),
        }
    }

    /// Changes whenever a verdict drawn from this CA's evidence may have.
    pub(super) fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub(super) fn crls(&self) -> Guard<Arc<CrlSet>> {
        self.crls.load()
    }

    /// Takes `new`, and remembers the revocations that only the CRLs which it displaces list.
    /// Gives those displaced CRLs that list nothing of the kind.
    pub(super) fn add_crl(&self, new: HeldCrl, now: Timestamp) -> Vec<Superseded> {
        let _updating = self.updating.lock();
        let mut crls = CrlSet::clone(&self.crls());

        self.check_order(&crls, &new, now);
        match new.digest {
            Some(_) => self.add_origin(&new.source),
            None => self.has_crl_file.store(true, Ordering::Release),
        }

        let mut superseded = Vec::new();
        for old in crls.add(new, now) {
            if let Some(heir) = crls.latest_like(&old.crl)
                && !self.inherit(&old, heir)
            {
                let by = heir.clone();
                superseded.push(Superseded { old, by });
            }
        }

        self.crls.store(Arc::new(crls));
        self.version.fetch_add(1, Ordering::Release);
        superseded
    }

    /// Warns if `new` shows that the CA's CRL numbers have gone back.
    fn check_order(&self, crls: &CrlSet, new: &HeldCrl, now: Timestamp) {
        let (series, source) = (new.crl.series(), &new.source);
        let mut warning = self.order_warning.lock();

        if crls.is_out_of_order(&new.crl, now) {
            let text = format!(
                "{source}: a later CRL has a lower number, as after a restore from a backup; \
                 the later one is used, and known revocations stay"
            );
            tracing::warn!(target: "ng911::status", "{}: {text}", self.certificate);
            *warning = Some((series, text));
        } else if warning.as_ref().is_some_and(|(of, _)| *of == series) {
            *warning = None;
        }
    }

    pub(super) fn order_warning(&self) -> Option<String> {
        let warning = self.order_warning.lock();
        warning.as_ref().map(|(_, text)| text.clone())
    }

    /// Remembers the final revocations that `old` lists and `heir` does not, and tells whether
    /// there were any.
    fn inherit(&self, old: &HeldCrl, heir: &HeldCrl) -> bool {
        let mut were_any = false;
        for (serial, revocation) in old.crl.revocations_missing_from(&heir.crl) {
            self.insert(serial, revocation, &old.source, MAX_INHERITED);
            were_any = true;
        }
        were_any
    }

    /// Makes a final revocation hold, whatever evidence comes later.
    pub(super) fn remember(&self, serial: &Serial, revocation: Revocation, source: &Source) {
        if !revocation.is_final() {
            return;
        }
        if self.insert(serial.clone(), revocation, source, MAX_REMEMBERED) {
            self.version.fetch_add(1, Ordering::Release);
        }
    }

    /// Has the cache folder keep a CRL that lists `revoked`, for as long as that is valid.
    pub(super) fn keep_crl_for(&self, revoked: &Certificate, now: Timestamp) {
        let mut presented = self.presented.lock();
        if presented.len() < MAX_REMEMBERED && presented.insert(revoked.serial().clone()) {
            let entry = || Entry::presented(&self.certificate, revoked, now);
            drop(self.disk.save(entry));
        }
    }

    fn insert(
        &self,
        serial: Serial,
        revocation: Revocation,
        source: &Source,
        limit: usize,
    ) -> bool {
        let mut remembered = self.remembered.lock();
        let is_new = match remembered.get(&serial) {
            Some((known, _)) => revocation.gravity() > known.gravity(),
            None => remembered.len() < limit,
        };
        if is_new {
            remembered.insert(serial, (revocation, source.clone()));
        }
        is_new
    }

    pub(super) fn revocation(
        &self,
        serial: &Serial,
        now: Timestamp,
    ) -> Option<(Revocation, Source)> {
        // CRLs are read first: an entry that leaves them is remembered before it does.
        let listed = self.crls().revocation(serial, now);
        let remembered = self.remembered.lock().get(serial).cloned();

        let found = listed.into_iter().chain(remembered);
        found.max_by_key(|(revocation, _)| revocation.gravity())
    }

    pub(super) fn has_revocations(&self) -> bool {
        !self.remembered.lock().is_empty()
    }

    /// Notes that a CRL with this CA's signature was found at `source`.
    pub(super) fn add_origin(&self, source: &Source) {
        let mut origins = self.origins.lock();
        if origins.len() < MAX_ORIGINS && !origins.contains(source) {
            origins.push(source.clone());
            self.version.fetch_add(1, Ordering::Release);
        }
    }

    pub(super) fn publishes_at(&self, url: &Url) -> bool {
        let source = Source::Crl(url.to_string().into());
        self.origins.lock().contains(&source)
    }

    pub(super) fn has_crl_file(&self) -> bool {
        self.has_crl_file.load(Ordering::Acquire)
    }

    /// The one feed for `url`, which lives as long as a certificate or a CRL points to it.
    pub(super) fn feed(&self, url: Url, make: impl FnOnce(Url) -> Feed) -> Arc<Feed> {
        let mut feeds = self.feeds.lock();
        if let Some(feed) = feeds.get(&url).and_then(Weak::upgrade) {
            return feed;
        }

        feeds.retain(|_, feed| feed.strong_count() > 0);
        let feed = Arc::new(make(url.clone()));
        feeds.insert(url, Arc::downgrade(&feed));
        feed
    }

    pub(super) fn feeds(&self) -> Vec<Arc<Feed>> {
        let feeds = self.feeds.lock();
        feeds.values().filter_map(Weak::upgrade).collect()
    }
}
