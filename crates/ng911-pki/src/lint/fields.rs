//! The basic fields (CP Table 13), with the checks that CRLs share.

use der::Tag;

use super::profile::Target;
use super::report::Findings;
use super::rules;
use crate::Serial;
use crate::asn1::{Element, context};
use crate::signature::{Signed, algorithm_name};

/// The content octets of 1.2.840.113549.1.1, the arc of RSA's algorithms.
const PKCS1: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1];
const RSASSA_PSS: u8 = 10;
/// RFC 5280's bound on serial and CRL numbers.
pub(super) const MAX_NUMBER_OCTETS: usize = 20;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let Target {
        certificate, x509, ..
    } = target;
    if certificate.version() != 3 {
        findings.add(
            &rules::VERSION,
            format!("it is X.509 version {}", certificate.version()),
        );
    }
    if let Some(fault) = serial_fault(x509.raw_serial()) {
        findings.add(&rules::SERIAL_NUMBER, fault);
    }
    for (field, id) in [("issuer", &x509.issuer_uid), ("subject", &x509.subject_uid)] {
        if id.is_some() {
            findings.add(
                &rules::UNIQUE_IDENTIFIER,
                format!("{field}UniqueID is present"),
            );
        }
    }
    if let Err(error) = check_encoding(certificate.der(), findings) {
        findings.add(
            &rules::MALFORMED,
            format!("it is not well-formed DER: {error}"),
        );
    }
}

/// What parsing smooths over.
fn check_encoding(der: &[u8], findings: &mut Findings) -> der::Result<()> {
    let signed = Signed::parse(der)?;
    let mut fields = signed.body.children();
    let _version = fields.optional(context(0))?;
    let _serial = fields.required()?;
    check_algorithms_match(fields.required()?, signed.algorithm, findings);
    check_algorithm(signed.algorithm, findings)?;
    let _issuer = fields.required()?;
    for (field, time) in ["notBefore", "notAfter"]
        .into_iter()
        .zip(fields.required()?.children())
    {
        check_time(field, time?, findings);
    }
    Ok(())
}

fn check_algorithm(algorithm: Element<'_>, findings: &mut Findings) -> der::Result<()> {
    // The CP's list is admission's, less RSASSA-PSS.
    let (name, is_accepted) = algorithm_name(algorithm);
    let rsa = rsa_algorithm(algorithm);
    if !is_accepted || rsa == Some(RSASSA_PSS) {
        findings.add(
            &rules::SIGNATURE_ALGORITHM,
            format!("it is signed with {name}"),
        );
    } else if let Some(parameters) = algorithm.children().nth(1).transpose()?
        && !(rsa.is_some() && parameters.tag == Tag::Null)
    {
        let message = format!("{name} has parameters of type {}", parameters.tag);
        findings.add(&rules::SIGNATURE_PARAMETERS, message);
    }
    Ok(())
}

/// The last arc of an `AlgorithmIdentifier` that names one of RSA's.
pub(super) fn rsa_algorithm(algorithm: Element<'_>) -> Option<u8> {
    match algorithm
        .children()
        .required()
        .ok()?
        .value
        .strip_prefix(PKCS1)?
    {
        [arc] => Some(*arc),
        _ => None,
    }
}

pub(super) fn check_algorithms_match(
    inner: Element<'_>,
    outer: Element<'_>,
    findings: &mut Findings,
) {
    if inner.raw == outer.raw {
        return;
    }
    let (inner, outer) = (algorithm_name(inner).0, algorithm_name(outer).0);
    let message = match inner == outer {
        true => format!("{inner} has other parameters inside the signed part than outside"),
        false => format!("the signed part names {inner}, and the signature {outer}"),
    };
    findings.add(&rules::SIGNATURE_MISMATCH, message);
}

pub(super) fn check_time(field: &str, time: Element<'_>, findings: &mut Findings) {
    if let Some(fault) = time_fault(field, time) {
        findings.add(&rules::TIME_ENCODING, fault);
    }
}

/// RFC 5280 section 4.1.2.5.
pub(super) fn time_fault(field: &str, time: Element<'_>) -> Option<String> {
    let is_right = match time.tag {
        Tag::GeneralizedTime => time.value >= &b"2050"[..],
        _ => true,
    };
    (!is_right || time.time().is_err())
        .then(|| format!("{field} is the {} {}", time.tag, time.value.escape_ascii()))
}

pub(super) fn serial_fault(octets: &[u8]) -> Option<String> {
    let fault = match Serial::minimal(octets) {
        [] | [0] => "is zero",
        [0x80..=0xff, ..] => "is negative",
        _ if octets.len() > MAX_NUMBER_OCTETS => "is longer than 20 octets",
        minimal if minimal != octets => "is padded with zeros",
        _ => return None,
    };
    Some(format!(
        "serial number {} {fault}",
        hex::encode_upper(octets)
    ))
}
