//! A certificate's place below its issuer (CP Table 2 and 7.1.2.6).

use super::attributes::Tier;
use super::profile::{Profile, Target};
use super::report::Findings;
use super::rules;

/// The `pathLenConstraint` of an ICA directly below the root.
const TIER_2_PATH_LENGTH: u32 = 3;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    check_issuer(target, findings);
    match target.certificate.extensions().is_ca {
        Some(true) => check_path_length(target, findings),
        Some(false) if target.profile.is_ca() => {
            findings.add(&rules::CA_FLAG, "keyUsage has keyCertSign, but cA is false");
        }
        _ => {}
    }
}

fn check_issuer(target: &Target<'_>, findings: &mut Findings) {
    let Target {
        certificate,
        profile,
        ..
    } = *target;
    let name = certificate.issuer();
    if let Some(issuer) = target.issuer {
        if certificate.issuer_der() != issuer.subject_der() {
            let subject = issuer.subject();
            let message = format!("its issuer \"{name}\" is not, byte for byte, \"{subject}\"");
            findings.add(&rules::ISSUER_MISMATCH, message);
        }
        if !issuer.is_ca() {
            findings.add(
                &rules::ISSUER_NOT_CA,
                format!("its issuer {issuer} does not set cA"),
            );
        }
    }

    let is_self_issued = certificate.issuer_der() == certificate.subject_der();
    if profile.is_subscriber() {
        if is_self_issued {
            findings.add(
                &rules::ISSUER_NOT_ICA,
                format!("\"{name}\" issued it to itself"),
            );
        } else if target.issuer_tier() == Some(Tier::Pca) {
            findings.add(
                &rules::ISSUER_NOT_ICA,
                format!("the root \"{name}\" issued it"),
            );
        }
    } else if is_self_issued && matches!(profile, Profile::Rollover | Profile::Ica) {
        let message = format!("it and its issuer have different keys and one name, \"{name}\"");
        findings.add(&rules::CA_NAME_REUSED, message);
    }
}

fn check_path_length(target: &Target<'_>, findings: &mut Findings) {
    let length = target.certificate.extensions().path_len;
    let fault = match (target.profile, length) {
        (Profile::Root, Some(length)) => format!("is {length} in a root"),
        (Profile::Ica, None) => "is absent in an ICA".to_owned(),
        (Profile::Ica, Some(length)) => {
            let issuers = target
                .issuer
                .and_then(|issuer| issuer.extensions().path_len);
            match (target.issuer_tier(), issuers) {
                (Some(Tier::Pca), _) if length == TIER_2_PATH_LENGTH => return,
                (Some(Tier::Pca), _) => format!("is {length}, where a tier-2 ICA has 3"),
                (_, Some(issuers)) if issuers.checked_sub(1) == Some(length) => return,
                (_, Some(issuers)) => format!("is {length}, and its issuer's is {issuers}"),
                (Some(Tier::Ica), None) if length >= TIER_2_PATH_LENGTH => {
                    format!("is {length}, where an ICA below another has at most 2")
                }
                _ if length > TIER_2_PATH_LENGTH => format!("is {length}, where the most is 3"),
                _ => return,
            }
        }
        _ => return,
    };
    findings.add(&rules::PATH_LENGTH, format!("pathLenConstraint {fault}"));
}
