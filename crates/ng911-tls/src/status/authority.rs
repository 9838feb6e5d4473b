use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use ng911_pki::{AuthenticCrl, Fingerprint, Revocation, Serial, Source};
use parking_lot::Mutex;

use crate::fetch::Feed;
use crate::url::Url;

/// CRL series, that is partitions, kept for one CA.
const MAX_SERIES: usize = 256;
/// Revocations kept for one CA beside those on its current CRLs. Half is kept free for
/// certificates that were presented to us.
const MAX_REMEMBERED: usize = 200_000;

/// What is known from one CA, which is a name and a key.
#[derive(Default)]
pub(super) struct Authority {
    /// The newest of each series.
    crls: ArcSwap<Vec<HeldCrl>>,
    /// Held while CRLs are compared, which readers need not wait for.
    updating: Mutex<()>,
    /// Final revocations, which no later evidence undoes.
    remembered: Mutex<HashMap<Serial, (Revocation, Source)>>,
    version: AtomicU64,
    feeds: Mutex<HashMap<Url, Weak<Feed>>>,
    pub(super) files: Mutex<FileReport>,
}

/// What became of the configured CRL files, as far as one CA is concerned.
#[derive(Clone, Default)]
pub(super) struct FileReport {
    /// Why those with this CA's name were set aside.
    pub(super) problems: Vec<String>,
    /// There are files, and each is another CA's.
    pub(super) are_all_foreign: bool,
}

#[derive(Clone)]
pub(super) struct HeldCrl {
    pub(super) crl: AuthenticCrl,
    pub(super) source: Source,
    /// Of the bytes as they were fetched. A CRL from a file has none.
    pub(super) digest: Option<Fingerprint>,
}

/// A CRL that says nothing which its successor does not.
pub(super) struct Superseded {
    pub(super) old: HeldCrl,
    pub(super) by: HeldCrl,
}

impl Authority {
    /// Changes whenever a verdict drawn from this CA's evidence may have.
    pub(super) fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub(super) fn crls(&self) -> Arc<Vec<HeldCrl>> {
        self.crls.load_full()
    }

    /// Keeps the newer of `new` and the CRL that it competes with, and what only the older lists.
    pub(super) fn add_crl(&self, new: HeldCrl) -> Option<Superseded> {
        let _updating = self.updating.lock();
        let mut crls = Vec::clone(&self.crls());
        let rival = crls
            .iter()
            .position(|held| held.crl.series() == new.crl.series());
        let (winner, loser) = match rival.map(|index| crls.remove(index)) {
            Some(held) if held.crl.is_newer_than(&new.crl) => (held, Some(new)),
            held => (new, held),
        };
        let superseded = loser.and_then(|old| {
            let mut is_covered = true;
            for (serial, revocation) in old.crl.revocations_missing_from(&winner.crl) {
                is_covered = false;
                self.insert(serial, revocation, &old.source, MAX_REMEMBERED / 2);
            }
            is_covered.then(|| Superseded {
                old,
                by: winner.clone(),
            })
        });
        crls.insert(0, winner);
        crls.truncate(MAX_SERIES);
        self.crls.store(Arc::new(crls));
        self.version.fetch_add(1, Ordering::Release);
        superseded
    }

    /// Makes a final revocation hold, whatever evidence comes later.
    pub(super) fn remember(&self, serial: &Serial, revocation: Revocation, source: &Source) {
        if revocation.is_final() && self.insert(serial.clone(), revocation, source, MAX_REMEMBERED)
        {
            self.version.fetch_add(1, Ordering::Release);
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
        let is_new = remembered.len() < limit && !remembered.contains_key(&serial);
        if is_new {
            remembered.insert(serial, (revocation, source.clone()));
        }
        is_new
    }

    /// CRLs are read first: an entry that leaves them is remembered before it does.
    pub(super) fn revocation(&self, serial: &Serial) -> Option<(Revocation, Source)> {
        let crls = self.crls.load();
        let listed = crls
            .iter()
            .filter_map(|held| Some((held.crl.revocation(serial)?, held.source.clone())));
        let listed = listed.max_by_key(|(revocation, _)| revocation.is_final());
        self.remembered.lock().get(serial).cloned().or(listed)
    }

    pub(super) fn has_revocations(&self) -> bool {
        !self.remembered.lock().is_empty()
    }

    /// The one feed for `url`, which lives as long as some certificate points to it.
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
}
