use std::fmt;

use pki_types::{CertificateDer, TrustAnchor};

use super::checks::Usage;
use super::containment::{BlockList, Scope};
use super::contents::Contents;
use super::path::VerifiedPath;
use super::profile::Profile;
use super::search::Search;
use super::{demote, presented};
use crate::{Algorithms, Certificate, Fingerprint, FormatError, Purpose, Refusal, Timestamp};

/// The anchors and local rules that decide which chains belong.
///
/// It makes every check of admission that needs no revocation evidence.
#[derive(Clone)]
pub struct TrustStore(Contents);

impl TrustStore {
    /// A store with the `pca` profile that trusts nobody yet.
    pub fn new(algorithms: Algorithms) -> Self {
        Self(Contents::new(algorithms))
    }

    /// Trusts `anchor`. One that is not a CA vouches only for itself.
    pub fn add_anchor(&mut self, anchor: Certificate) -> Result<(), FormatError> {
        let webpki = webpki::anchor_from_trusted_cert(anchor.der())
            .map_err(|error| FormatError::Certificate(error.to_string()))?;
        if !self.0.anchors.contains(&anchor) {
            // webpki takes the first that works, and a renewed root outlasts the old one.
            let at = self
                .0
                .anchors
                .partition_point(|other| other.not_after() >= anchor.not_after());
            self.0.webpki_anchors.insert(at, webpki.to_owned());
            self.0.anchors.insert(at, anchor);
        }
        Ok(())
    }

    /// Makes an intermediate of each CA anchor that lies below another, as in a bundle of a root
    /// and its ICAs. As an anchor, it would escape revocation and the scopes above it.
    pub fn demote_issued_anchors(&mut self, now: Timestamp) {
        let intermediates = self.0.intermediates.values().flatten();
        let issued = demote::issued_anchors(&self.0.anchors, intermediates, self.0.algorithms, now);

        let anchors = std::mem::take(&mut self.0.anchors);
        for (anchor, webpki) in anchors
            .into_iter()
            .zip(std::mem::take(&mut self.0.webpki_anchors))
        {
            if issued.contains(&anchor.fingerprint()) {
                self.add_intermediate(anchor);
            } else {
                self.0.anchors.push(anchor);
                self.0.webpki_anchors.push(webpki);
            }
        }
    }

    /// Refuses, for `purpose`, each path through the subject and key of `certificate`.
    #[doc(hidden)]
    pub fn reject(&mut self, certificate: &Certificate, purpose: Purpose) {
        self.0.rejected.insert((certificate.subject_id(), purpose));
    }

    /// Keeps a CA certificate at hand for peers that do not send it. This gives it no trust.
    pub fn add_intermediate(&mut self, certificate: Certificate) {
        self.0
            .intermediates
            .entry(certificate.subject_der().into())
            .or_default()
            .push(certificate);
    }

    /// Recognises peers under `anchors` as outsiders, who get no membership, Quad ID or role.
    pub fn add_outside_anchors(&mut self, anchors: impl IntoIterator<Item = TrustAnchor<'static>>) {
        self.0.outside_anchors.extend(anchors);
    }

    /// Limits what one CA may vouch for.
    pub fn add_scope(&mut self, scope: Scope) {
        self.0.scopes.push(scope);
    }

    /// Replaces the block list.
    pub fn set_block_list(&mut self, block_list: BlockList) {
        self.0.block_list = block_list;
    }

    /// Replaces the profile.
    pub fn set_profile(&mut self, profile: Profile) {
        self.0.profile = profile;
    }

    /// Takes Ed448 on the paths of TLS peers too, if the store's algorithms include it.
    #[doc(hidden)]
    pub fn allow_ed448_in_tls(&mut self, on: bool) {
        self.0.allows_ed448_in_tls = on;
    }

    /// The anchors, the one that expires last first.
    pub fn anchors(&self) -> &[Certificate] {
        &self.0.anchors
    }

    /// Parses what a peer sent, within a budget. Of `others`, those that are malformed or over the
    /// budget are left out, and CAs that are already known are not parsed again.
    #[doc(hidden)]
    pub fn parse_chain(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
    ) -> Result<(Certificate, Vec<Certificate>), Refusal> {
        presented::parse(leaf, others, |der| {
            self.0.known_cas.get(&Fingerprint::of(der))
        })
    }

    /// Finds a path from `leaf` to an anchor that passes every check.
    ///
    /// `others` may come in any order, and those that are of no use are ignored. No path runs
    /// through a CA certificate in `avoid`.
    pub fn verify(
        &self,
        leaf: &Certificate,
        others: &[Certificate],
        avoid: &[Certificate],
        purpose: Purpose,
        now: Timestamp,
    ) -> Result<VerifiedPath, Refusal> {
        Search::new(&self.0, leaf, others, avoid, Usage::Tls(purpose), now).run()
    }

    /// As [`verify`](Self::verify), for the signer of a record. Any `extKeyUsage` will do, and
    /// there are no outsiders.
    #[doc(hidden)]
    pub fn verify_record_signer(
        &self,
        leaf: &Certificate,
        others: &[Certificate],
        avoid: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedPath, Refusal> {
        Search::new(&self.0, leaf, others, avoid, Usage::Record, now).run()
    }

    /// Finds a path to `anchor` on which `signer` may sign CRLs (RFC 5280 section 6.3.3 (f)).
    #[doc(hidden)]
    pub fn verify_crl_signer(
        &self,
        signer: &Certificate,
        others: &[Certificate],
        anchor: &Certificate,
        now: Timestamp,
    ) -> Option<VerifiedPath> {
        let usage = Usage::CrlSigner { anchor };
        let search = Search::new(&self.0, signer, others, &[], usage, now);
        search.run().ok()
    }

    /// Whether `ca` is an anchor that may issue certificates at `now`.
    #[doc(hidden)]
    pub fn is_issuing_anchor(&self, ca: &Certificate, now: Timestamp) -> bool {
        self.0.anchors.contains(ca)
            && (ca.is_ca() || ca.version() == 1)
            && ca.is_valid_at(now)
            && self.0.block_list.check(ca).is_ok()
    }

    /// The configured intermediates with this DER subject name.
    #[doc(hidden)]
    pub fn intermediates_named(&self, name: &[u8]) -> &[Certificate] {
        self.0.intermediates_named(name)
    }
}

impl fmt::Debug for TrustStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustStore")
            .field("anchors", &self.0.anchors)
            .field("profile", &self.0.profile)
            .finish_non_exhaustive()
    }
}
