//! The status of one certificate on a verified path.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;
use ng911_identity::Status;
use ng911_pki::{Certificate, OcspSigner, Reason, RevocationReason, Timestamp};
use parking_lot::Mutex;

use super::answer::Answer;
use super::authority::Authority;
use super::evidence::Evidence;
use super::ladder::{Case, Publisher, Verdict};
use crate::fetch::Feed;
use crate::url::Url;

/// Shared by every connection that rests on the certificate.
pub(crate) struct Watch {
    pub(crate) certificate: Certificate,
    pub(super) issuer: Arc<Issuer>,
    /// The sources that the certificate names, and the local responder.
    pub(super) feeds: Vec<Arc<Feed>>,
    /// No admission has yet waited for this certificate's sources.
    pub(super) is_new: AtomicBool,
    /// Also held while `verdict` is written, so that a slow writer cannot undo a newer one.
    answer: Mutex<Option<Answer>>,
    verdict: ArcSwapOption<CachedVerdict>,
}

struct CachedVerdict {
    verdict: Verdict,
    /// The [`Issuer::stamp`] of the evidence that it was drawn from.
    stamp: u64,
}

impl Watch {
    pub(super) fn new(
        certificate: Certificate,
        issuer: Arc<Issuer>,
        feeds: Vec<Arc<Feed>>,
        answer: Option<Answer>,
    ) -> Self {
        Self {
            certificate,
            issuer,
            feeds,
            is_new: answer.is_none().into(),
            answer: Mutex::new(answer),
            verdict: ArcSwapOption::empty(),
        }
    }

    /// Takes no lock unless the evidence has changed or run out since the last call.
    pub(crate) fn status(&self, now: Timestamp) -> Status {
        self.with_verdict(now, |verdict| verdict.status)
    }

    pub(crate) fn revocation(&self, now: Timestamp) -> Option<Reason> {
        self.with_verdict(now, |verdict| {
            let (revocation, basis) = (verdict.revocation?, verdict.basis.as_ref()?);
            Some(Reason::Revoked(revocation, basis.source.clone()))
        })
    }

    /// Nothing more can be learned once it is revoked for good, with its key in doubt. Until then
    /// the reason may change, and the reason decides on what the key has signed.
    pub(super) fn is_closed(&self, now: Timestamp) -> bool {
        let revocation = self.with_verdict(now, |verdict| verdict.revocation);
        revocation.is_some_and(|revocation| revocation.is_gravest())
    }

    pub(super) fn is_revoked_for_good(&self, now: Timestamp) -> bool {
        let revocation = self.with_verdict(now, |verdict| verdict.revocation);
        revocation.is_some_and(|revocation| revocation.is_final())
    }

    /// When the evidence behind the status was issued.
    pub(crate) fn evidence_issued(&self, now: Timestamp) -> Option<Timestamp> {
        self.with_verdict(now, |verdict| Some(verdict.basis.as_ref()?.issued))
    }

    pub(crate) fn evidence(&self, now: Timestamp) -> Evidence {
        let (authority, feeds) = (&self.issuer.authority, self.all_feeds());
        self.with_verdict(now, |verdict| {
            Evidence::new(&self.certificate, verdict, authority, &feeds, now)
        })
    }

    /// The current OCSP response.
    pub(crate) fn staple(&self, now: Timestamp) -> Option<Bytes> {
        match &*self.answer.lock() {
            Some(answer) if now < answer.ocsp.expires => answer.staple.clone(),
            _ => None,
        }
    }

    pub(super) fn answer(&self) -> Option<Answer> {
        self.answer.lock().clone()
    }

    /// Its own feeds, and those of the delta CRLs that its CRLs name.
    pub(super) fn all_feeds(&self) -> Vec<Arc<Feed>> {
        [self.feeds.clone(), self.delta_feeds()].concat()
    }

    pub(super) fn delta_feeds(&self) -> Vec<Arc<Feed>> {
        let other_keys = self.issuer.other_keys.load();
        let other_keys = other_keys.iter().map(|key| &key.authority);

        let mut deltas: Vec<Arc<Feed>> = Vec::new();
        for authority in [&self.issuer.authority].into_iter().chain(other_keys) {
            for held in authority.crls().iter() {
                for feed in &held.deltas {
                    let mut known = self.feeds.iter().chain(&deltas);
                    if held.crl.is_for(&self.certificate) && !known.any(|k| k.url == feed.url) {
                        deltas.push(feed.clone());
                    }
                }
            }
        }
        deltas
    }

    /// Takes `new` unless what is held is better, and tells whether it did.
    pub(super) fn offer(&self, new: Answer, now: Timestamp) -> bool {
        let mut held = self.answer.lock();
        if let Some(old) = &*held
            && !self.is_better(&new, old, now)
        {
            return false;
        }

        *held = Some(new);
        self.judge(held.as_ref(), now);
        true
    }

    fn is_better(&self, new: &Answer, old: &Answer, now: Timestamp) -> bool {
        if old.is_final() || new.is_final() {
            return new.is_final();
        }
        if new.ocsp.this_update >= old.ocsp.this_update {
            return true;
        }

        // An older answer is better only than a "good" that no longer counts.
        let publishers = self.publishers(now);
        let case = self.case(&publishers, Some(old), now);
        old.ocsp.revocation.is_none() && case.good_answer().is_none()
    }

    pub(super) fn is_signer_revoked(&self, signer: &OcspSigner, now: Timestamp) -> bool {
        let publishers = self.publishers(now);
        self.case(&publishers, None, now).is_signer_revoked(signer)
    }

    fn with_verdict<T>(&self, now: Timestamp, read: impl FnOnce(&Verdict) -> T) -> T {
        if let Some(cached) = &*self.verdict.load()
            && cached.verdict.holds.contains(&now)
            && cached.stamp == self.issuer.stamp(now)
        {
            return read(&cached.verdict);
        }

        let judged = self.judge(self.answer.lock().as_ref(), now);
        read(&judged.verdict)
    }

    /// The caller holds the lock on `answer`.
    fn judge(&self, answer: Option<&Answer>, now: Timestamp) -> Arc<CachedVerdict> {
        // Taken first, so that evidence which comes meanwhile makes the verdict out of date.
        let stamp = self.issuer.stamp(now);
        let verdict = self.case(&self.publishers(now), answer, now).judge();

        let judged = Arc::new(CachedVerdict { verdict, stamp });
        self.verdict.store(Some(judged.clone()));
        judged
    }

    fn case<'a>(
        &'a self,
        publishers: &'a [Publisher],
        answer: Option<&'a Answer>,
        now: Timestamp,
    ) -> Case<'a> {
        Case {
            certificate: &self.certificate,
            publishers,
            answer,
            now,
        }
    }

    /// The key that issued the certificate, and the CA's other keys that have a say about it.
    fn publishers(&self, now: Timestamp) -> Vec<Publisher> {
        let mut publishers = vec![Publisher {
            authority: self.issuer.authority.clone(),
            may_confirm: true,
            has_lapsed: false,
        }];

        for key in self.issuer.other_keys.load().iter() {
            let standing = key.standing(now);
            if standing == Standing::Compromised {
                continue;
            }

            // A CA may go on with one CRL for each key. So another key's CRL is taken to cover
            // the certificate only where the certificate, or the operator, says that it does.
            let authority = key.authority.clone();
            let mut urls = self
                .certificate
                .crl_urls()
                .iter()
                .flat_map(|u| Url::parse(u));
            let may_confirm = urls.any(|url| authority.publishes_at(&url))
                || (authority.has_crl_file() && key.succeeds_issuer_of(&self.certificate));

            if may_confirm || authority.has_crl_file() || key.has_common_parent {
                let has_lapsed = standing == Standing::Lapsed;
                publishers.push(Publisher {
                    authority,
                    may_confirm: may_confirm && !has_lapsed,
                    has_lapsed,
                });
            }
        }
        publishers
    }
}

/// A CA as it stands under one anchor.
pub(super) struct Issuer {
    /// Its path, from its own certificate to the anchor.
    pub(super) path: Vec<Certificate>,
    pub(super) authority: Arc<Authority>,
    /// How many times over the search for other keys has led here. Zero on a peer's own path.
    pub(super) depth: u8,
    pub(super) other_keys: ArcSwap<Vec<OtherKey>>,
    version: AtomicU64,
}

impl Issuer {
    /// `path` is not empty.
    pub(super) fn new(path: &[Certificate], authority: Arc<Authority>, depth: u8) -> Self {
        Self {
            path: path.to_vec(),
            authority,
            depth,
            other_keys: ArcSwap::default(),
            version: AtomicU64::new(0),
        }
    }

    pub(super) fn certificate(&self) -> &Certificate {
        &self.path[0]
    }

    pub(super) fn anchor(&self) -> &Certificate {
        &self.path[self.path.len() - 1]
    }

    pub(super) fn set_other_keys(&self, keys: Vec<OtherKey>) {
        self.other_keys.store(Arc::new(keys));
        self.version.fetch_add(1, Ordering::Release);
    }

    /// The watches that tell whether its other keys still stand.
    pub(super) fn key_watches(&self) -> Vec<Arc<Watch>> {
        let keys = self.other_keys.load();
        keys.iter().flat_map(|key| key.watches.clone()).collect()
    }

    /// A digest of the versions of all the evidence, which changes when any of that does.
    fn stamp(&self, now: Timestamp) -> u64 {
        /// That of the FNV-1a hash.
        const PRIME: u64 = 0x0100_0000_01b3;
        let mix = |stamp: u64, part: u64| (stamp ^ part).wrapping_mul(PRIME);

        let version = self.version.load(Ordering::Acquire);
        let mut stamp = mix(mix(PRIME, version), self.authority.version());
        if version == 0 {
            return stamp;
        }

        for key in self.other_keys.load().iter() {
            stamp = mix(stamp, key.authority.version());
            stamp = mix(stamp, key.standing(now) as u64);
        }
        stamp
    }
}

/// Another key that may sign a CA's CRLs, as after a re-key (CP 5.6). Its certificate has the CA's
/// name, `cRLSign`, and a path to the same anchor (RFC 5280 section 6.3.3), or is an anchor.
pub(super) struct OtherKey {
    pub(super) certificate: Certificate,
    pub(super) authority: Arc<Authority>,
    /// On its own path.
    pub(super) watches: Vec<Arc<Watch>>,
    /// A CA on the issuer's own path certified it, or it is an anchor. Any other CA under the anchor
    /// could also make a key with this name, and must not thereby revoke the issuer's subscribers.
    pub(super) has_common_parent: bool,
    /// It has taken over from the issuer's key, and not the other way round.
    pub(super) is_successor: bool,
    /// It is the anchor above the issuer, whose certificate is then one for a rollover.
    pub(super) is_issuers_anchor: bool,
    /// Its certificate has expired or is blocked.
    pub(super) has_lapsed: bool,
}

impl OtherKey {
    pub(super) fn standing(&self, now: Timestamp) -> Standing {
        let mut standing = match self.has_lapsed {
            true => Standing::Lapsed,
            false => Standing::Good,
        };

        for watch in &self.watches {
            let revocation = watch.with_verdict(now, |verdict| verdict.revocation);
            match revocation.map(|revocation| revocation.reason) {
                Some(RevocationReason::KEY_COMPROMISE | RevocationReason::CA_COMPROMISE) => {
                    return Standing::Compromised;
                }
                Some(_) => standing = Standing::Lapsed,
                None => {}
            }
        }
        standing
    }

    /// Old-with-new and new-with-old look alike, and both may start after their anchor. But only
    /// the old key can have issued a certificate before the anchor began.
    fn succeeds_issuer_of(&self, certificate: &Certificate) -> bool {
        self.is_successor
            || (self.is_issuers_anchor && certificate.not_before() <= self.certificate.not_before())
    }
}

/// How far another key of a CA is believed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Good,
    /// Expired, blocked, or revoked for another reason than compromise. What it revoked stays so.
    Lapsed,
    /// A thief may have made its CRLs, so none of them counts.
    Compromised,
}
