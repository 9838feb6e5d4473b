//! RFC 5280 path validation, by rustls-webpki, among certificates whose signatures have verified.

use std::cell::RefCell;

use pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, SignatureVerificationAlgorithm,
    TrustAnchor,
};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};

use super::path::VerifiedPath;
use crate::signature::{PublicKey, Signed};
use crate::{Algorithms, Certificate, Refusal, Timestamp};

/// A certificate that a trusted key has signed.
#[derive(Debug)]
pub(super) struct Link<'a> {
    pub(super) certificate: &'a Certificate,
    /// What webpki is shown in its place. See [`Certificate::der_for_webpki`].
    pub(super) shown: &'a CertificateDer<'a>,
    pub(super) signer: PublicKey<'a>,
}

/// Why no path was accepted.
pub(super) enum Failure {
    /// There are valid paths, and this is the refusal of the one that got furthest in our checks.
    Refused(Refusal),
    /// There is no valid path.
    NoPath(webpki::Error),
}

/// Gives the first valid path from `leaf` through `cas` to one of `anchors` that `judge` accepts.
/// `judge` gets the path's certificates, leaf first, and its anchor.
pub(super) fn first_accepted(
    leaf: &Link<'_>,
    cas: &[Link<'_>],
    anchors: &[TrustAnchor<'_>],
    algorithms: Algorithms,
    now: Timestamp,
    judge: impl Fn(Vec<Certificate>, &TrustAnchor<'_>) -> Result<VerifiedPath, Refusal>,
) -> Result<VerifiedPath, Failure> {
    let end_entity = EndEntityCert::try_from(leaf.shown).map_err(Failure::NoPath)?;
    let intermediates: Vec<_> = cas.iter().map(|ca| ca.shown[..].into()).collect();

    let lookups: Vec<_> = algorithms
        .iter()
        .map(|&algorithm| Lookup {
            algorithm,
            leaf,
            cas,
        })
        .collect();
    let lookups: Vec<&dyn SignatureVerificationAlgorithm> =
        lookups.iter().map(|lookup| lookup as _).collect();

    // webpki calls this for each valid path until it returns `Ok`.
    let (accepted, best_refusal) = (RefCell::new(None), RefCell::new(None));
    let consider = |path: &webpki::VerifiedPath<'_>| {
        let mut chain = vec![leaf.certificate.clone()];
        for shown in path.intermediate_certificates() {
            let ca = cas.iter().find(|ca| *ca.shown == shown.der());
            chain.push(ca.ok_or(webpki::Error::UnknownIssuer)?.certificate.clone());
        }

        match judge(chain, path.anchor()) {
            Ok(path) => {
                accepted.replace(Some(path));
                Ok(())
            }
            Err(refusal) => {
                best_refusal.replace(Some(furthest(best_refusal.take(), refusal)));
                Err(webpki::Error::UnknownIssuer)
            }
        }
    };
    let outcome = end_entity.verify_for_usage(
        &lookups,
        anchors,
        &intermediates,
        now.into(),
        AnyPurpose,
        None,
        Some(&consider),
    );

    if let Some(path) = accepted.take() {
        return Ok(path);
    }
    if let Some(refusal) = best_refusal.take() {
        return Err(Failure::Refused(refusal));
    }
    let error = outcome.err().unwrap_or(webpki::Error::UnknownIssuer);
    Err(Failure::NoPath(error))
}

/// Of two refusals, the one at the later step of admission, which tells more.
pub(super) fn furthest(earlier: Option<Refusal>, new: Refusal) -> Refusal {
    match earlier {
        Some(earlier) if earlier.reason().check() >= new.reason().check() => earlier,
        _ => new,
    }
}

/// Stands in for one of the provider's algorithms, and answers from the links with no further
/// cryptography.
#[derive(Debug)]
struct Lookup<'a> {
    algorithm: &'static dyn SignatureVerificationAlgorithm,
    leaf: &'a Link<'a>,
    cas: &'a [Link<'a>],
}

impl SignatureVerificationAlgorithm for Lookup<'_> {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let key = PublicKey {
            algorithm: &self.public_key_alg_id(),
            bits: public_key,
        };
        for link in [self.leaf].into_iter().chain(self.cas) {
            if link.signer == key
                && let Ok(signed) = Signed::parse(link.shown)
                && signed.signature == signature
                && signed.body.raw == message
            {
                return Ok(());
            }
        }
        Err(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }
}

/// webpki would apply `extKeyUsage` to CAs as well. Only the leaf's counts, in our own checks.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        Ok(())
    }
}
