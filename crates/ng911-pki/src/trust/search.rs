use std::cell::RefCell;

use pki_types::{CertificateDer, SignatureVerificationAlgorithm, TrustAnchor};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};

use super::memo::Memo;
use super::{Purpose, TrustStore, VerifiedPath, checks};
use crate::{Certificate, Reason, Refusal, Timestamp};

/// One attempt to find a path: webpki builds candidates, and our checks judge each.
pub(super) struct Search<'a> {
    pub(super) store: &'a TrustStore,
    pub(super) leaf: &'a Certificate,
    /// The CA certificates, sent or configured, that names lead to from the leaf.
    pub(super) candidates: Vec<Certificate>,
    pub(super) purpose: Purpose,
    pub(super) now: Timestamp,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        store: &'a TrustStore,
        leaf: &'a Certificate,
        others: &[Certificate],
        avoid: &[Certificate],
        purpose: Purpose,
        now: Timestamp,
    ) -> Self {
        let mut candidates: Vec<Certificate> = Vec::new();
        let mut subject = Some(leaf.clone());
        let mut followed = 0;
        while let Some(child) = subject {
            let name = child.issuer_der();
            let sent = others.iter().filter(|other| other.subject_der() == name);
            for issuer in sent.chain(store.intermediates.get(name).into_iter().flatten()) {
                if issuer != leaf && !candidates.contains(issuer) && !avoid.contains(issuer) {
                    candidates.push(issuer.clone());
                }
            }
            subject = candidates.get(followed).cloned();
            followed += 1;
        }
        // webpki takes the first path that works, so offer it the one that lasts longest.
        candidates.sort_by_key(|candidate| std::cmp::Reverse(candidate.not_after()));
        Self {
            store,
            leaf,
            candidates,
            purpose,
            now,
        }
    }

    pub(super) fn run(&self) -> Result<VerifiedPath, Refusal> {
        let refusal = match self.as_member() {
            Ok(path) => return Ok(path),
            Err(refusal) => refusal,
        };
        let is_foreign = matches!(
            refusal.reason(),
            Reason::UnknownIssuer(_) | Reason::UntrustedRoot
        );
        match is_foreign && !self.store.outside_anchors.is_empty() {
            true => self.as_outsider().unwrap_or(Err(refusal)),
            false => Err(refusal),
        }
    }

    fn as_member(&self) -> Result<VerifiedPath, Refusal> {
        let store = self.store;
        let path = self.build(&store.webpki_anchors, |mut chain, anchor| {
            // webpki keeps only a name and a key, which a renewed root shares with the old one.
            let index = store
                .webpki_anchors
                .iter()
                .position(|a| std::ptr::eq(a, anchor))?;
            chain.push(store.anchors[index].clone());
            Some(
                checks::member(store, &chain, self.purpose, self.now)
                    .map(|scopes| VerifiedPath::member(chain, store.profile, scopes)),
            )
        });
        let path = path.unwrap_or_else(|error| Err(self.diagnose(&error)))?;
        for ca in path.certificates().iter().skip(1) {
            if !store.known_cas.contains_key(&ca.fingerprint()) {
                store.known_cas.insert(ca.fingerprint(), ca.clone());
            }
        }
        Ok(path)
    }

    fn as_outsider(&self) -> Result<Result<VerifiedPath, Refusal>, webpki::Error> {
        self.build(&self.store.outside_anchors, |chain, _| {
            Some(
                checks::outsider(self.store, &chain, self.purpose)
                    .map(|()| VerifiedPath::outsider(chain)),
            )
        })
    }

    /// The first path that `judge` accepts, or else its most telling refusal, or else the reason
    /// that webpki found no path to judge.
    fn build(
        &self,
        anchors: &[TrustAnchor<'static>],
        judge: impl Fn(Vec<Certificate>, &TrustAnchor<'_>) -> Option<Result<VerifiedPath, Refusal>>,
    ) -> Result<Result<VerifiedPath, Refusal>, webpki::Error> {
        let Self {
            leaf,
            candidates,
            store,
            ..
        } = self;
        let good = &store.good_signatures;
        let memos: Vec<_> = store
            .algorithms
            .iter()
            .map(|&inner| Memo {
                inner,
                leaf,
                candidates,
                good,
            })
            .collect();
        let algorithms: Vec<_> = memos
            .iter()
            .map(|memo| memo as &dyn SignatureVerificationAlgorithm)
            .collect();
        let ders: Vec<_> = candidates
            .iter()
            .map(|c| CertificateDer::from(&c.der_for_webpki()[..]))
            .collect();

        let best: RefCell<Option<Result<VerifiedPath, Refusal>>> = RefCell::new(None);
        let on_path = |path: &webpki::VerifiedPath<'_>| {
            let cas = path.intermediate_certificates().map(|ca| {
                candidates
                    .iter()
                    .find(|c| std::ptr::eq(&c.der_for_webpki()[..], &ca.der()[..]))
            });
            let chain = [Some(*leaf)]
                .into_iter()
                .chain(cas)
                .map(Option::<&_>::cloned)
                .collect();
            let verdict = Option::and_then(chain, |chain| judge(chain, path.anchor()));
            let verdict = verdict.ok_or(webpki::Error::UnknownIssuer)?;
            let outcome = verdict
                .as_ref()
                .map(|_| ())
                .map_err(|_| webpki::Error::UnknownIssuer);
            let mut best = best.borrow_mut();
            match (&*best, &verdict) {
                (Some(Err(old)), Err(new)) if old.reason().check() >= new.reason().check() => {}
                _ => *best = Some(verdict),
            }
            outcome
        };
        let end_entity = EndEntityCert::try_from(leaf.der_for_webpki())?;
        let now = self.now.into();
        let result = end_entity.verify_for_usage(
            &algorithms,
            anchors,
            &ders,
            now,
            AnyPurpose,
            None,
            Some(&on_path),
        );
        best.take()
            .ok_or(result.err().unwrap_or(webpki::Error::UnknownIssuer))
    }
}

/// webpki would apply `extKeyUsage` to CAs as well. Only the leaf's counts, in [`checks`].
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        Ok(())
    }
}
