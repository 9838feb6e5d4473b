//! CRLs (CP 7.2).

use std::collections::HashSet;

use der::Tag;
use x509_parser::prelude::{FromDer, X509Name};

use super::fields::{self, MAX_NUMBER_OCTETS};
use super::report::{Findings, Rule};
use super::{names, rules};
use crate::asn1::{Element, Extension, implicit};
use crate::crl::parse::Fields;
use crate::signature::{Signed, algorithm_name};
use crate::{RevocationReason, Serial};

// The last arcs of `id-ce` identifiers.
const CRL_NUMBER: u8 = 20;
const REASON_CODE: u8 = 21;
const AUTHORITY_KEY_IDENTIFIER: u8 = 35;

/// On an error, the findings up to that point stand.
pub(super) fn check(der: &[u8], findings: &mut Findings) -> der::Result<()> {
    let signed = Signed::parse(der)?;
    let crl = Fields::parse(&signed)?;

    match crl.version.map(|version| version.value) {
        Some([1]) => {}
        None => findings.add(&rules::CRL_VERSION, "it is version 1"),
        Some(other) => {
            let message = format!("the version field is 0x{}, and not 1", hex::encode(other));
            findings.add(&rules::CRL_VERSION, message);
        }
    }
    fields::check_algorithms_match(crl.algorithm, signed.algorithm, findings);
    check_algorithm(signed.algorithm, findings);
    let (_, issuer) = X509Name::from_der(crl.issuer.raw).map_err(|_| Tag::Set.value_error())?;
    names::check_encoding("issuer", &issuer, findings);
    check_dates(&crl, findings);
    check_extensions(&crl.extensions, findings)?;
    crl.entries
        .map_or(Ok(()), |entries| check_entries(entries, findings))
}

fn check_algorithm(algorithm: Element<'_>, findings: &mut Findings) {
    let (name, is_strong) = algorithm_name(algorithm);
    let rule = match fields::rsa_algorithm(algorithm) {
        None => &rules::CRL_SIGNATURE_NOT_RSA,
        Some(_) if !is_strong => &rules::CRL_SIGNATURE_WEAK,
        Some(_) => return,
    };
    findings.add(rule, format!("it is signed with {name}"));
}

fn check_dates(crl: &Fields<'_>, findings: &mut Findings) {
    fields::check_time("thisUpdate", crl.this_update, findings);
    let Some(next_update) = crl.next_update else {
        return findings.add(&rules::CRL_NEXT_UPDATE, "nextUpdate is absent");
    };
    fields::check_time("nextUpdate", next_update, findings);
    if let (Ok(this), Ok(next)) = (crl.this_update.time(), next_update.time())
        && next < this
    {
        let message = format!("nextUpdate is {next}, and thisUpdate {this}");
        findings.add(&rules::CRL_NEXT_UPDATE, message);
    }
}

fn check_extensions(extensions: &[Extension<'_>], findings: &mut Findings) -> der::Result<()> {
    let mut seen = HashSet::new();
    for extension in extensions {
        let oid = extension.dotted_oid();
        if extension.critical.is_some() {
            findings.add(
                &rules::CRL_CRITICAL_EXTENSION,
                format!("extension {oid} is critical"),
            );
        }
        if !seen.insert(extension.oid) {
            findings.add(
                &rules::EXTENSION_REPEATED,
                format!("{oid} appears more than once"),
            );
        }
    }

    let value_of = |arc| {
        let extension = extensions
            .iter()
            .find(|extension| extension.id_ce() == Some(arc));
        extension
            .map(|extension| Element::parse(extension.value))
            .transpose()
    };
    match value_of(AUTHORITY_KEY_IDENTIFIER)? {
        None => findings.add(&rules::CRL_AKI, "authorityKeyIdentifier is absent"),
        Some(id) if id.children().optional(implicit(0))?.is_none() => {
            findings.add(
                &rules::CRL_AKI,
                "authorityKeyIdentifier has no keyIdentifier",
            );
        }
        Some(_) => {}
    }
    match value_of(CRL_NUMBER)? {
        None => findings.add(&rules::CRL_NUMBER, "cRLNumber is absent"),
        Some(Element {
            tag: Tag::Integer,
            value: octets @ [0..=0x7f, ..],
            ..
        }) if octets.len() <= MAX_NUMBER_OCTETS => {}
        Some(Element { tag, value, .. }) => {
            let message = format!("cRLNumber is the {tag} {}", hex::encode_upper(value));
            findings.add(&rules::CRL_NUMBER, message);
        }
    }
    Ok(())
}

fn check_entries(list: Element<'_>, findings: &mut Findings) -> der::Result<()> {
    if list.value.is_empty() {
        findings.add(
            &rules::CRL_EMPTY_LIST,
            "revokedCertificates is present and empty",
        );
    }
    let mut tally = Tally::default();
    let outcome = list
        .children()
        .try_for_each(|entry| check_entry(entry?, &mut tally));
    tally.report(findings);
    outcome
}

fn check_entry(entry: Element<'_>, tally: &mut Tally) -> der::Result<()> {
    let mut parts = entry.tagged(Tag::Sequence)?.children();
    let octets = parts.expect(Tag::Integer)?.value;
    let about = |fault: &str| format!("entry {}: {fault}", Serial::from_bytes(octets));
    if let Some(fault) = fields::serial_fault(octets) {
        tally.add(&rules::SERIAL_NUMBER, || fault);
    }
    if let Some(fault) = fields::time_fault("revocationDate", parts.required()?) {
        tally.add(&rules::TIME_ENCODING, || about(&fault));
    }
    for extension in parts
        .optional(Tag::Sequence)?
        .into_iter()
        .flat_map(Extension::list)
    {
        let extension = extension?;
        if extension.critical.is_some() {
            let message = || about(&format!("extension {} is critical", extension.dotted_oid()));
            tally.add(&rules::CRL_CRITICAL_EXTENSION, message);
        }
        if extension.id_ce() == Some(REASON_CODE)
            && Element::parse(extension.value)?.value == [RevocationReason::CERTIFICATE_HOLD.code()]
        {
            tally.add(&rules::CRL_SUSPENSION, || {
                about("the reason is certificateHold")
            });
        }
    }
    parts.finish()
}

/// Each rule's first message and the number of others, since a CRL can have a million entries.
#[derive(Default)]
struct Tally(Vec<(&'static Rule, String, usize)>);

impl Tally {
    fn add(&mut self, rule: &'static Rule, message: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|(known, ..)| known.id == rule.id) {
            Some((.., others)) => *others += 1,
            None => self.0.push((rule, message(), 0)),
        }
    }

    fn report(self, findings: &mut Findings) {
        for (rule, first, others) in self.0 {
            match others {
                0 => findings.add(rule, first),
                _ => findings.add(rule, format!("{first} (and {others} more)")),
            }
        }
    }
}
