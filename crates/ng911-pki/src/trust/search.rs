//! The search for a path, in steps that keep a stranger's chain cheap:
//!
//! 1. Follow issuer names up from the leaf, to set aside certificates that cannot matter.
//! 2. Verify signatures down from the anchors, under a budget ([`Signatures`]).
//! 3. Have rustls-webpki build paths from what is left, and judge each ([`validate`]).
//! 4. If there is none, find the certificate to blame, under the same budget ([`Diagnosis`]).

use std::cmp::Reverse;
use std::collections::HashSet;

use pki_types::{CertificateDer, TrustAnchor};

use super::checks::{self, Accepted, Usage};
use super::contents::Contents;
use super::diagnose::Diagnosis;
use super::path::VerifiedPath;
use super::signatures::{Issuer, Signatures};
use super::validate::{self, Failure, Link};
use crate::signature::PublicKey;
use crate::{Certificate, Reason, Refusal, Timestamp};

/// How many issuer names are followed from one leaf. A valid path has at most seven.
const MAX_NAMES: usize = 32;

/// One attempt to find a path.
pub(super) struct Search<'a> {
    store: &'a Contents,
    leaf: &'a Certificate,
    usage: Usage<'a>,
    now: Timestamp,
    /// The issuer names that lead on from the leaf.
    names: Vec<&'a [u8]>,
    /// The sent and configured certificates with those names, in the order in which they came.
    as_sent: Vec<&'a Certificate>,
    /// The same, the longest-lasting first.
    candidates: Vec<&'a Certificate>,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        store: &'a Contents,
        leaf: &'a Certificate,
        others: &'a [Certificate],
        avoid: &[Certificate],
        usage: Usage<'a>,
        now: Timestamp,
    ) -> Self {
        let mut seen: HashSet<_> = avoid.iter().map(Certificate::fingerprint).collect();
        seen.insert(leaf.fingerprint());

        let mut names = vec![leaf.issuer_der()];
        let mut candidates = Vec::new();
        let mut followed = 0;
        while let Some(&name) = names.get(followed) {
            followed += 1;

            let sent = others.iter().filter(|other| other.subject_der() == name);
            for issuer in sent.chain(store.intermediates_named(name)) {
                if !seen.insert(issuer.fingerprint()) {
                    continue;
                }
                candidates.push(issuer);
                if names.len() < MAX_NAMES && !names.contains(&issuer.issuer_der()) {
                    names.push(issuer.issuer_der());
                }
            }
        }

        let as_sent = candidates.clone();

        // webpki takes the first path that works, so offer it the one that lasts longest.
        candidates.sort_by_key(|candidate| Reverse(candidate.not_after()));
        Self {
            store,
            leaf,
            usage,
            now,
            names,
            as_sent,
            candidates,
        }
    }

    pub(super) fn run(&self) -> Result<VerifiedPath, Refusal> {
        let store = self.store;
        let mut signatures =
            Signatures::new(store.algorithms, &store.good_signatures, self.namesakes());

        let refusal = match self.as_member(&mut signatures) {
            Ok(path) => return Ok(path),
            Err(Failure::Refused(refusal)) => refusal,
            Err(Failure::NoPath(error)) => self.diagnosis().refusal(&error, &mut signatures),
        };

        let is_foreign = matches!(
            refusal.reason(),
            Reason::UnknownIssuer(_) | Reason::UntrustedRoot
        );
        if !is_foreign || !matches!(self.usage, Usage::Tls(_)) {
            return Err(refusal);
        }
        match self.as_outsider(&mut signatures) {
            Ok(path) => Ok(path),
            Err(Failure::Refused(refusal)) => Err(refusal),
            Err(Failure::NoPath(_)) => Err(refusal),
        }
    }

    fn as_member(&self, signatures: &mut Signatures<'a>) -> Result<VerifiedPath, Failure> {
        let store = self.store;
        let issuers = store.anchors.iter().map(Issuer::of);
        let path = self.find(signatures, issuers, &store.webpki_anchors, |chain, end| {
            self.judge_member(&chain, end)
        })?;

        for ca in path.certificates().iter().skip(1) {
            if !store.known_cas.contains_key(&ca.fingerprint()) {
                store.known_cas.insert(ca.fingerprint(), ca.clone());
            }
        }
        Ok(path)
    }

    /// webpki knows an anchor only by its name and key, which a renewed root shares with the old
    /// one. So each anchor certificate that fits is tried.
    fn judge_member(
        &self,
        below: &[Certificate],
        end: &TrustAnchor<'_>,
    ) -> Result<VerifiedPath, Refusal> {
        let store = self.store;
        let mut best = None;
        for (anchor, known_as) in store.anchors.iter().zip(&store.webpki_anchors) {
            if known_as != end {
                continue;
            }

            let chain = [below, std::slice::from_ref(anchor)].concat();
            match checks::member(store, &chain, self.usage, self.now) {
                Ok(scopes) => return Ok(VerifiedPath::member(chain, store.profile, scopes)),
                Err(refusal) => best = Some(validate::furthest(best, refusal)),
            }
        }
        Err(best.unwrap_or_else(|| Refusal::new(Reason::UntrustedRoot, self.leaf, below)))
    }

    fn as_outsider(&self, signatures: &mut Signatures<'a>) -> Result<VerifiedPath, Failure> {
        let anchors = &self.store.outside_anchors;
        let issuers = anchors.iter().filter_map(|anchor| {
            Some(Issuer {
                name: &anchor.subject,
                key_id: None,
                key: PublicKey::from_content(&anchor.subject_public_key_info).ok()?,
            })
        });

        self.find(signatures, issuers, anchors, |chain, _| {
            checks::outsider(self.store, &chain, self.usage)?;
            Ok(VerifiedPath::outsider(chain))
        })
    }

    /// Steps 2 and 3. `issuers` and `anchors` are two views of the same anchors.
    fn find(
        &self,
        signatures: &mut Signatures<'a>,
        issuers: impl IntoIterator<Item = Issuer<'a>>,
        anchors: &[TrustAnchor<'_>],
        judge: impl Fn(Vec<Certificate>, &TrustAnchor<'_>) -> Result<VerifiedPath, Refusal>,
    ) -> Result<VerifiedPath, Failure> {
        let may_issue =
            |ca: &Certificate| ca != self.leaf && ca.is_ca() && ca.is_valid_at(self.now);
        let mut certificates = vec![self.leaf];
        certificates.extend(self.as_sent.iter().filter(|ca| may_issue(ca)));

        let reached = signatures.descend(issuers, &certificates, may_issue);
        let link = |certificate: &'a Certificate| {
            let (_, signer) = reached.iter().find(|(other, _)| *other == certificate)?;
            Some(Link {
                certificate,
                shown: certificate.der_for_webpki(),
                signer: *signer,
            })
        };
        let Some(mut leaf) = link(self.leaf) else {
            return Err(Failure::NoPath(webpki::Error::UnknownIssuer));
        };
        let cas: Vec<_> = self.candidates.iter().filter_map(|ca| link(ca)).collect();

        // webpki refuses a path that begins with a CA, and a CRL's signer is usually one.
        let as_end_entity: CertificateDer<'_>;
        if let Usage::CrlSigner { .. } = self.usage {
            as_end_entity = self.leaf.der_as_end_entity();
            leaf.shown = &as_end_entity;
        }

        let algorithms = self.store.algorithms;
        validate::first_accepted(&leaf, &cas, anchors, algorithms, self.now, judge)
    }

    /// How many more configured CAs than one share a name that this search has followed.
    fn namesakes(&self) -> usize {
        let mut most = 0;
        for &name in &self.names {
            let anchors = self.store.anchors.iter();
            let anchors = anchors.filter(|anchor| anchor.subject_der() == name);
            most = most.max(anchors.count() + self.store.intermediates_named(name).len());
        }
        most.saturating_sub(1)
    }

    fn diagnosis(&self) -> Diagnosis<'a, '_> {
        Diagnosis {
            anchors: &self.store.anchors,
            algorithms: self.store.algorithms,
            accepted: Accepted::new(self.store, self.usage),
            leaf: self.leaf,
            candidates: &self.candidates,
            now: self.now,
        }
    }
}
