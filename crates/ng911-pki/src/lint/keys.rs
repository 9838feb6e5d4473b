//! The public key and the key identifiers (CP 6.1.5, 7.1.2.5, 7.1.2.13 and 7.1.3).

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA1_OUTPUT_LEN, digest};
use der::oid::db::rfc5280::ID_CE_AUTHORITY_KEY_IDENTIFIER;

use super::profile::{Profile, Target};
use super::report::Findings;
use super::rules;
use crate::{Certificate, KeyAlgorithm};

/// The RSA size that matches a 256-bit curve (NIST SP 800-57 part 1).
const RSA_LIKE_P256: usize = 3072;
/// An issuer's key is hashed for each certificate below it. No real one comes near this size.
const MAX_HASHED_KEY: usize = 16 << 10;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    check_strength(target, findings);
    check_subject_key_id(target.certificate, findings);
    check_authority_key_id(target, findings);
}

/// Table 7 names one family for each profile, and CP 7.1.3 allows both: so compare by strength.
pub(super) fn check_strength(target: &Target<'_>, findings: &mut Findings) {
    let (wanted, rsa_bits) = match target.profile {
        Profile::Root | Profile::Rollover => (KeyAlgorithm::Rsa(4096), 4096),
        Profile::Ica => (KeyAlgorithm::Rsa(3072), 3072),
        Profile::Signing => (KeyAlgorithm::P256, RSA_LIKE_P256),
        _ => (KeyAlgorithm::Rsa(2048), 2048),
    };
    let key = target.certificate.key_algorithm();
    let is_strong_enough = match key {
        KeyAlgorithm::Rsa(bits) => *bits >= rsa_bits,
        KeyAlgorithm::P256 | KeyAlgorithm::Ed25519 => RSA_LIKE_P256 >= rsa_bits,
        KeyAlgorithm::P384 | KeyAlgorithm::P521 => true,
        KeyAlgorithm::Other(_) => {
            return findings.add(&rules::KEY_ALGORITHM, format!("the key is {key}"));
        }
    };
    if !is_strong_enough {
        findings.add(
            &rules::KEY_SIZE,
            format!("the key is {key}, which is weaker than {wanted}"),
        );
    } else if is_rsa(key) != is_rsa(&wanted) {
        findings.add(
            &rules::KEY_FAMILY,
            format!("the key is {key}, where Table 7 has {wanted}"),
        );
    }
}

pub(super) fn is_rsa(key: &KeyAlgorithm) -> bool {
    matches!(key, KeyAlgorithm::Rsa(_))
}

fn check_subject_key_id(certificate: &Certificate, findings: &mut Findings) {
    let id = certificate.extensions().subject_key_id.as_deref();
    if let Some(fault) = id.and_then(|id| method_1_fault(id, certificate)) {
        findings.add(&rules::SKI_METHOD, format!("subjectKeyIdentifier {fault}"));
    }
}

fn check_authority_key_id(target: &Target<'_>, findings: &mut Findings) {
    if target.profile == Profile::Root || target.extension(ID_CE_AUTHORITY_KEY_IDENTIFIER).is_none()
    {
        return;
    }
    let fault = match (
        target.certificate.extensions().authority_key_id.as_deref(),
        target.issuer,
    ) {
        (None, _) => Some("has no keyIdentifier".to_owned()),
        (Some(id), Some(issuer)) if issuer.public_key().len() <= MAX_HASHED_KEY => {
            method_1_fault(id, issuer)
        }
        (Some(id), _) => (id.len() != SHA1_OUTPUT_LEN).then(|| {
            format!(
                "is {}, which is not the length of a SHA-1 hash",
                hex::encode(id)
            )
        }),
    };
    if let Some(fault) = fault {
        findings.add(
            &rules::AKI_METHOD,
            format!("authorityKeyIdentifier {fault}"),
        );
    }
}

/// RFC 5280 section 4.2.1.2.
fn method_1_fault(id: &[u8], holder: &Certificate) -> Option<String> {
    let hash = digest(&SHA1_FOR_LEGACY_USE_ONLY, holder.verifying_key().bits);
    (id != hash.as_ref()).then(|| {
        format!(
            "is {}, where Method 1 gives {}",
            hex::encode(id),
            hex::encode(hash)
        )
    })
}
