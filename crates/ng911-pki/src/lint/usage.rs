//! What the key may be used for, and under which policy (CP 6.1.7, 7.1.2.9, 7.1.6 and 7.1.8).

use der::flagset::FlagSet;
use der::oid::db::rfc5280::{ID_CE_CERTIFICATE_POLICIES, ID_CE_EXT_KEY_USAGE};
use x509_cert::ext::pkix::KeyUsages;
use x509_parser::extensions::{ExtendedKeyUsage, ParsedExtension};

use super::attributes::Tier;
use super::keys::is_rsa;
use super::profile::{Profile, Target};
use super::report::Findings;
use super::rules;
use crate::certificate::extensions::PCA_POLICY;

const SERVER_AUTH: &str = "serverAuth";
const CLIENT_AUTH: &str = "clientAuth";
const CODE_SIGNING: &str = "codeSigning";
const OCSP_SIGNING: &str = "OCSPSigning";

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    check_key_usage(target, findings);
    check_purposes(target, findings);
    check_policies(target, findings);
}

/// Tables 8 to 11.
fn check_key_usage(target: &Target<'_>, findings: &mut Findings) {
    use KeyUsages::{CRLSign, DigitalSignature, KeyCertSign, KeyEncipherment, NonRepudiation};

    let Some(usage) = target.certificate.extensions().key_usage else {
        return;
    };
    let bits = FlagSet::<KeyUsages>::new_truncated(usage.flags);
    let required = match target.profile {
        Profile::Root | Profile::Rollover | Profile::Ica => KeyCertSign | CRLSign,
        Profile::Agency | Profile::Agent => DigitalSignature | NonRepudiation,
        // An elliptic-curve key cannot encipher (RFC 8813).
        Profile::Element if is_rsa(target.certificate.key_algorithm()) => {
            DigitalSignature | KeyEncipherment
        }
        _ => DigitalSignature.into(),
    };
    let forbidden = match target.profile.is_ca() {
        true => !(required | DigitalSignature),
        false => KeyCertSign.into(),
    };
    for bit in required - bits {
        findings.add(
            &rules::KEY_USAGE_BIT_MISSING,
            format!("keyUsage lacks {}", bit_name(bit)),
        );
    }
    for bit in forbidden & bits {
        findings.add(
            &rules::KEY_USAGE_BIT_FORBIDDEN,
            format!("keyUsage has {}", bit_name(bit)),
        );
    }
}

fn bit_name(bit: KeyUsages) -> &'static str {
    match bit {
        KeyUsages::DigitalSignature => "digitalSignature",
        KeyUsages::NonRepudiation => "nonRepudiation",
        KeyUsages::KeyEncipherment => "keyEncipherment",
        KeyUsages::DataEncipherment => "dataEncipherment",
        KeyUsages::KeyAgreement => "keyAgreement",
        KeyUsages::KeyCertSign => "keyCertSign",
        KeyUsages::CRLSign => "cRLSign",
        KeyUsages::EncipherOnly => "encipherOnly",
        KeyUsages::DecipherOnly => "decipherOnly",
    }
}

/// Tables 26 and 27, and RFC 6960 section 4.2.2.2.
fn check_purposes(target: &Target<'_>, findings: &mut Findings) {
    let Some(ParsedExtension::ExtendedKeyUsage(usage)) = target.parsed(ID_CE_EXT_KEY_USAGE) else {
        return;
    };
    let required: &[&str] = match target.profile {
        Profile::Element | Profile::Service => &[SERVER_AUTH, CLIENT_AUTH],
        Profile::Signing => &[CODE_SIGNING],
        Profile::Responder => &[OCSP_SIGNING],
        _ => return,
    };
    let purposes = purpose_names(usage);
    for purpose in required
        .iter()
        .filter(|wanted| !purposes.iter().any(|held| held == *wanted))
    {
        findings.add(
            &rules::EKU_PURPOSE_MISSING,
            format!("extKeyUsage lacks {purpose}"),
        );
    }
    for purpose in purposes
        .iter()
        .filter(|held| !required.contains(&held.as_str()))
    {
        findings.add(
            &rules::EKU_PURPOSE_EXTRA,
            format!("extKeyUsage also has {purpose}"),
        );
    }
}

fn purpose_names(usage: &ExtendedKeyUsage<'_>) -> Vec<String> {
    let named = [
        (usage.any, "anyExtendedKeyUsage"),
        (usage.server_auth, SERVER_AUTH),
        (usage.client_auth, CLIENT_AUTH),
        (usage.code_signing, CODE_SIGNING),
        (usage.email_protection, "emailProtection"),
        (usage.time_stamping, "timeStamping"),
        (usage.ocsp_signing, OCSP_SIGNING),
    ];
    let named = named
        .into_iter()
        .filter(|(is_set, _)| *is_set)
        .map(|(_, name)| name.to_owned());
    named
        .chain(usage.other.iter().map(|oid| oid.to_id_string()))
        .collect()
}

fn check_policies(target: &Target<'_>, findings: &mut Findings) {
    let Some(ParsedExtension::CertificatePolicies(policies)) =
        target.parsed(ID_CE_CERTIFICATE_POLICIES)
    else {
        return;
    };
    let has_pca_policy = target
        .certificate
        .extensions()
        .policies
        .is_some_and(|found| found.pca);
    if !has_pca_policy && target.profile.tier() != Some(Tier::Pca) {
        let ids: Vec<_> = policies
            .iter()
            .map(|policy| policy.policy_id.to_id_string())
            .collect();
        let message = format!("it asserts [{}], and not {PCA_POLICY}", ids.join(", "));
        findings.add(&rules::POLICY_OID, message);
    }
    for policy in policies
        .iter()
        .filter(|policy| policy.policy_qualifiers.is_some())
    {
        let message = format!("policy {} has a qualifier", policy.policy_id.to_id_string());
        findings.add(&rules::POLICY_QUALIFIER, message);
    }
}
