//! Makes the watches for a path, and finds the other keys of its CAs.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use arc_swap::ArcSwap;
use ng911_pki::{BlockList, Certificate, Fingerprint, Timestamp, TrustStore, VerifiedPath};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::answer::Answers;
use super::authorities::Authorities;
use super::watch::{Issuer, OtherKey, Watch};
use crate::config::Settings;

/// The path of a CA's other key may itself hold CAs with other keys. This is how far that goes.
const MAX_DEPTH: u8 = 2;
/// Known CA certificates that are offered to the search for one other key's path.
const MAX_HELPERS: usize = 32;
/// Of the certificates that a peer sends beside its path, how many are tried as other keys.
const MAX_SENT_KEYS: usize = 2;

/// An [`Issuer`] by its name and key, those of its anchor, and its depth.
type IssuerId = (Fingerprint, Fingerprint, u8);

pub(super) struct Watches {
    settings: Arc<Settings>,
    authorities: Arc<Authorities>,
    answers: Answers,
    changed: Arc<Notify>,
    trust: ArcSwap<TrustStore>,
    /// The same with no block list, to recognise a key that had a say until it was blocked.
    unblocked: ArcSwap<TrustStore>,
    /// Cached chains and open connections keep these alive.
    watches: Shared<(IssuerId, Fingerprint), Watch>,
    issuers: Shared<IssuerId, Issuer>,
    /// Held while other keys are looked for, so that an old result cannot replace a newer one.
    reviewing: Mutex<()>,
    /// [`Authorities::namesakes_seen`] as of the last review.
    namesakes_reviewed: AtomicU64,
}

impl Watches {
    pub(super) fn new(
        settings: Arc<Settings>,
        authorities: Arc<Authorities>,
        answers: Answers,
        changed: Arc<Notify>,
    ) -> Self {
        Self {
            trust: ArcSwap::from_pointee(TrustStore::new(settings.algorithms())),
            unblocked: ArcSwap::from_pointee(TrustStore::new(settings.algorithms())),
            settings,
            authorities,
            answers,
            changed,
            watches: Shared::default(),
            issuers: Shared::default(),
            reviewing: Mutex::default(),
            namesakes_reviewed: AtomicU64::new(0),
        }
    }

    /// A watch for each certificate of a member's path below the anchor, leaf first.
    pub(super) fn for_path(&self, path: &VerifiedPath) -> Vec<Arc<Watch>> {
        if !path.is_member() {
            return Vec::new();
        }
        let watches = self.at_depth(path.certificates(), 0);
        self.review_new_namesakes();
        watches
    }

    /// Notes those of the certificates that a peer `sent` which are for another key of a CA that
    /// one of its `watches` rests on.
    pub(super) fn learn_other_keys(&self, watches: &[Arc<Watch>], sent: &[Certificate]) {
        let candidates = sent.iter().filter_map(|extra| {
            let mut issuers = watches.iter().map(|watch| &watch.issuer);
            let issuer = issuers.find(|issuer| is_other_key(extra, issuer))?;
            (!issuer.path.contains(extra)).then_some((extra, issuer))
        });

        for (extra, issuer) in candidates.take(MAX_SENT_KEYS) {
            let (trust, now) = (self.trust.load(), self.settings.time.now());
            let path = self.path_of(extra, issuer, sent, &trust, now);
            for certificate in path.unwrap_or_default() {
                self.authorities.get(&certificate);
            }
        }
        self.review_new_namesakes();
    }

    /// Every watch that is still in use.
    pub(super) fn all(&self) -> Vec<Arc<Watch>> {
        self.watches.all()
    }

    pub(super) fn set_trust(&self, trust: TrustStore) {
        let mut unblocked = trust.clone();
        unblocked.set_block_list(BlockList::default());

        self.unblocked.store(Arc::new(unblocked));
        self.trust.store(Arc::new(trust));
        self.review_other_keys();
    }

    /// Looks again for the other keys of every CA in use, by today's trust and time.
    pub(super) fn review_other_keys(&self) {
        let _reviewing = self.reviewing.lock();
        let seen = self.authorities.namesakes_seen();

        for issuer in self.issuers.all() {
            self.review(&issuer);
        }
        self.namesakes_reviewed.store(seen, Ordering::Release);
    }

    fn at_depth(&self, path: &[Certificate], depth: u8) -> Vec<Arc<Watch>> {
        let mut watches = Vec::new();
        for above in 1..path.len() {
            watches.push(self.watch(&path[above - 1], &path[above..], depth));
        }
        watches
    }

    /// `above` runs from the issuer of `certificate` to the anchor.
    fn watch(&self, certificate: &Certificate, above: &[Certificate], depth: u8) -> Arc<Watch> {
        let (ca, anchor) = (&above[0], &above[above.len() - 1]);
        let issuer_id = (ca.subject_id(), anchor.subject_id(), depth);

        let make_issuer = || {
            let issuer = Issuer::new(above, self.authorities.get(ca), depth);
            self.review(&issuer);
            issuer
        };
        let make_watch = || {
            let issuer = self.issuers.get_or_make(issuer_id, make_issuer);
            let feeds = &self.authorities.feeds;
            let feeds = feeds.for_certificate(certificate, &issuer.authority);

            let now = self.settings.time.now();
            let key = (ca.subject_id(), certificate.serial().clone());
            let answer = self.answers.get(&key);
            let answer = answer.filter(|a| a.ocsp.revocation.is_some() || now < a.ocsp.expires);
            Watch::new(certificate.clone(), issuer, feeds, answer)
        };

        let key = (issuer_id, certificate.fingerprint());
        self.watches.get_or_make(key, make_watch)
    }

    fn review_new_namesakes(&self) {
        if self.authorities.namesakes_seen() != self.namesakes_reviewed.load(Ordering::Acquire) {
            self.review_other_keys();
        }
    }

    fn review(&self, issuer: &Issuer) {
        if issuer.depth == MAX_DEPTH {
            return;
        }
        let found = self.find_other_keys(issuer);

        let known = issuer.other_keys.load();
        let known = known.iter().map(|key| (&key.certificate, key.has_lapsed));
        if known.eq(found.iter().map(|key| (&key.certificate, key.has_lapsed))) {
            return;
        }
        issuer.set_other_keys(found);

        // A CRL that was from a stranger a moment ago may now be the CA's.
        for feed in issuer.authority.feeds() {
            feed.reconsider();
        }
        self.changed.notify_one();
    }

    fn find_other_keys(&self, issuer: &Issuer) -> Vec<OtherKey> {
        let (trust, now) = (self.trust.load(), self.settings.time.now());
        let ca = issuer.certificate();
        let given = [&issuer.path, trust.intermediates_named(ca.subject_der())].concat();
        let seen = self.authorities.named(ca.subject_der());

        let mut keys: Vec<OtherKey> = Vec::new();
        for signer in given.iter().chain(trust.anchors()).chain(&seen) {
            let is_found = keys.iter().any(|key| key.certificate == *signer);
            if is_found || !is_other_key(signer, issuer) {
                continue;
            }

            let path = self.path_of(signer, issuer, &[], &trust, now);
            let has_lapsed = path.is_none();
            let Some(path) = path.or_else(|| self.former_path_of(signer, issuer, now)) else {
                continue;
            };

            let is_on_path = |parent: &Certificate| {
                issuer
                    .path
                    .iter()
                    .any(|ca| ca.subject_id() == parent.subject_id())
            };
            let is_successor = !signer.is_ca()
                || signer.not_before() > ca.not_before()
                || (signer.not_before() == ca.not_before() && given.contains(signer));
            keys.push(OtherKey {
                certificate: signer.clone(),
                authority: self.authorities.get(signer),
                watches: self.at_depth(&path, issuer.depth + 1),
                has_common_parent: path.get(1).is_none_or(is_on_path),
                is_successor,
                is_issuers_anchor: signer == issuer.anchor(),
                has_lapsed,
            });
        }
        keys
    }

    /// The path that `signer` had before it expired or was blocked.
    fn former_path_of(
        &self,
        signer: &Certificate,
        issuer: &Issuer,
        now: Timestamp,
    ) -> Option<Vec<Certificate>> {
        let last_valid = now.min(signer.not_after());
        self.path_of(signer, issuer, &[], &self.unblocked.load(), last_valid)
    }

    /// The path on which `signer` may sign CRLs, to the anchor of `issuer`. An anchor needs none:
    /// in a root rollover, the operator's trust is what joins the two keys.
    fn path_of(
        &self,
        signer: &Certificate,
        issuer: &Issuer,
        sent: &[Certificate],
        trust: &TrustStore,
        at: Timestamp,
    ) -> Option<Vec<Certificate>> {
        let anchor = issuer.anchor();
        if signer == anchor || trust.is_issuing_anchor(signer, at) {
            return Some(vec![signer.clone()]);
        }
        if signer.subject_id() == anchor.subject_id() {
            return None;
        }

        // The CAs above it may be known only from other peers' paths.
        let mut helpers = vec![signer.clone()];
        let mut followed = 0;
        while followed < helpers.len() && helpers.len() < MAX_HELPERS {
            for parent in self.authorities.named(helpers[followed].issuer_der()) {
                if !helpers.contains(&parent) {
                    helpers.push(parent);
                }
            }
            followed += 1;
        }
        let helpers = [&helpers, &issuer.path, sent].concat();

        let path = trust.verify_crl_signer(signer, &helpers, anchor, at)?;
        Some(path.certificates().to_vec())
    }
}

fn is_other_key(certificate: &Certificate, issuer: &Issuer) -> bool {
    let ca = issuer.certificate();
    certificate.subject_der() == ca.subject_der() && certificate.subject_id() != ca.subject_id()
}

/// Values that are shared for as long as somebody uses them.
struct Shared<K, V>(Mutex<HashMap<K, Weak<V>>>);

impl<K: Eq + Hash, V> Shared<K, V> {
    /// `make` runs with no lock held, so it may come back here.
    fn get_or_make(&self, key: K, make: impl FnOnce() -> V) -> Arc<V> {
        if let Some(value) = self.0.lock().get(&key).and_then(Weak::upgrade) {
            return value;
        }
        let new = Arc::new(make());

        let mut values = self.0.lock();
        let slot = values.entry(key).or_default();
        if let Some(value) = slot.upgrade() {
            return value;
        }
        *slot = Arc::downgrade(&new);
        new
    }

    /// Also forgets the values that are gone.
    fn all(&self) -> Vec<Arc<V>> {
        let mut values = self.0.lock();
        values.retain(|_, value| value.strong_count() > 0);
        values.values().filter_map(Weak::upgrade).collect()
    }
}

impl<K, V> Default for Shared<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}
