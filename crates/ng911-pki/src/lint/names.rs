//! Distinguished names (CP 3.1 and 7.1.4).

use std::borrow::Cow;

use der::asn1::PrintableStringRef;
use der::oid::db::rfc3280::{EMAIL_ADDRESS, PSEUDONYM};
use der::oid::db::rfc4519::{C, CN, DC, O, OU};
use x509_parser::asn1_rs::Tag;
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::prelude::X509Name;

use super::attributes::{has, has_word, is, text, values};
use super::profile::Target;
use super::report::Findings;
use super::rules;

const MAX_CHARACTERS: usize = 64;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let subject = target.x509.subject();
    check_encoding("subject", subject, findings);
    // The same bytes would give the same findings twice.
    if target.x509.issuer().as_raw() != subject.as_raw() {
        check_encoding("issuer", target.x509.issuer(), findings);
    }

    check_attributes(target, findings);
    if target.profile.is_ca() {
        check_ca(subject, findings);
    } else if target.profile.is_subscriber() {
        check_common_name(target, findings);
    }
}

pub(super) fn check_encoding(field: &str, name: &X509Name<'_>, findings: &mut Findings) {
    if name.iter_attributes().next().is_none() {
        findings.add(&rules::NAME_EMPTY, format!("the {field} is empty"));
    }
    // RFC 5280 makes these two IA5Strings.
    for attribute in name
        .iter_attributes()
        .filter(|a| !is(a, DC) && !is(a, EMAIL_ADDRESS))
    {
        let bytes = attribute.as_slice();
        let is_printable = PrintableStringRef::new(bytes).is_ok();
        let fault = match attribute.attr_value().tag() {
            Tag::PrintableString if is_printable => continue,
            Tag::PrintableString => "has characters that a PrintableString cannot hold",
            Tag::Utf8String if is_printable => "is a UTF8String, though it fits a PrintableString",
            Tag::Utf8String if str::from_utf8(bytes).is_ok() => continue,
            Tag::Utf8String => "is not valid UTF-8",
            _ => "is neither a PrintableString nor a UTF8String",
        };
        let oid = attribute.attr_type();
        let label = oid2abbrev(oid, oid_registry()).map_or_else(|_| oid.to_id_string(), Into::into);
        let message = format!("the {field}'s {label}={} {fault}", text(attribute));
        findings.add(&rules::NAME_ENCODING, message);
    }
}

fn check_attributes(target: &Target<'_>, findings: &mut Findings) {
    let subject = target.x509.subject();
    for country in values(subject, C) {
        if !matches!(country.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z']) {
            findings.add(
                &rules::COUNTRY,
                format!("C={country} is not a two-letter country code"),
            );
        }
    }
    if target.profile.is_subscriber() && !has(subject, C) {
        findings.add(
            &rules::COUNTRY,
            format!("the subject \"{subject}\" has no C"),
        );
    }
    if !has(subject, O) {
        findings.add(
            &rules::ORGANIZATION,
            format!("the subject \"{subject}\" has no O"),
        );
    }
    for (label, oid) in [("O", O), ("OU", OU)] {
        for value in values(subject, oid) {
            let length = value.chars().count();
            if length > MAX_CHARACTERS {
                let message = format!("{label}={value} has {length} characters");
                findings.add(&rules::NAME_LENGTH, message);
            }
        }
    }
    for pseudonym in values(subject, PSEUDONYM) {
        findings.add(
            &rules::NAME_PSEUDONYM,
            format!("the subject has the pseudonym {pseudonym}"),
        );
    }
}

fn check_ca(subject: &X509Name<'_>, findings: &mut Findings) {
    // Tables 2, 34 and 35 punctuate the OU in several ways, and agree on these two parts.
    let is_well_formed = |unit: Cow<'_, str>| {
        has_word(&unit, &["PCA", "Root", "ICA", "Intermediate", "I", "CA"])
            && unit.contains(|c: char| c.is_ascii_digit())
    };
    if !values(subject, OU).any(is_well_formed) {
        let message = format!("the subject \"{subject}\" has no OU like PCA-1 or ICA-1");
        findings.add(&rules::CA_UNIT, message);
    }
    if !has(subject, CN) {
        findings.add(
            &rules::CA_COMMON_NAME,
            format!("the subject \"{subject}\" has no CN"),
        );
    }
}

fn check_common_name(target: &Target<'_>, findings: &mut Findings) {
    let subject = target.x509.subject();
    if !has(subject, CN) {
        let message = "the subject has no CN, which Table 2 lists and Table 36 makes optional";
        findings.add(&rules::DISPUTED_OMISSION, message);
    }
    let Some(quad_id) = target.certificate.quad_id() else {
        return;
    };
    for name in values(subject, CN) {
        let mut parts = name.split([' ', ',', ':', '(', ')', '<', '>', '[', ']']);
        if !quad_id.has_id(&name) && !parts.any(|part| quad_id.has_id(part)) {
            let message = format!("CN={name} is not the iD {}", quad_id.id());
            findings.add(&rules::COMMON_NAME, message);
        }
    }
}
