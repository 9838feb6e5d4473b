use ng911_tls::pki::{Escaped, Timestamp};
use ng911_tls::{Certificate, Role};
use serde_json::{Value, json};

use super::Tone;

/// No valid path is deeper. Past it the indent stops growing, or the text would be quadratic.
const MAX_DEPTH: usize = 8;

/// Draws `chain` with each certificate under its issuer, and `lines` below each.
pub(crate) fn tree(chain: &[Certificate], lines: impl Fn(&Certificate) -> Vec<String>) -> String {
    let mut text = String::new();
    let (mut depth, mut above) = (0, None);
    for certificate in chain.iter().rev() {
        let is_child = above.is_some_and(|issuer| certificate.names_issuer(issuer));
        depth = match is_child {
            true => MAX_DEPTH.min(depth + 1),
            false => 0,
        };
        if !is_child && !certificate.names_issuer(certificate) {
            text += &Tone::Faint.paint(format_args!("(not at hand) {}", certificate.issuer()));
            text += "\n";
            depth = 1;
        }
        let indent = "   ".repeat(depth);
        let branch = indent
            .get(3..)
            .map(|rest| format!("{rest}└─ "))
            .unwrap_or_default();
        text += &format!("{branch}{}\n", Tone::Strong.paint(certificate));
        text.extend(
            lines(certificate)
                .iter()
                .map(|line| format!("{indent}   {line}\n")),
        );
        above = Some(certificate);
    }
    text
}

pub(crate) fn validity(certificate: &Certificate, now: Timestamp) -> String {
    let (start, end) = (certificate.not_before(), certificate.not_after());
    match end.days_after(now) {
        _ if now < start => Tone::Bad.paint(format_args!("not valid until {start}")),
        _ if now > end => Tone::Bad.paint(format_args!("expired {end}")),
        days @ ..30 => Tone::Doubtful.paint(format_args!("expires {end}, in {days} days")),
        days => format!("expires {end}, in {days} days"),
    }
}

pub(crate) fn quad_id(certificate: &Certificate) -> String {
    match (certificate.quad_id(), certificate.quad_id_error()) {
        (Some(quad_id), _) => Escaped(quad_id).to_string(),
        (_, Some(error)) => Tone::Bad.paint(format_args!("malformed: {error}")),
        (None, None) => "none".into(),
    }
}

pub(crate) fn details(certificate: &Certificate, now: Timestamp) -> Vec<String> {
    let mut facts = vec![("Quad ID", quad_id(certificate))];
    let mut add = |label, text: String| facts.push((label, Escaped(text).to_string()));
    add("subject", certificate.subject());
    if !certificate.is_ca() {
        let roles = certificate
            .quad_id()
            .map_or(&[][..], |quad_id| quad_id.roles());
        add(
            "roles",
            roles
                .iter()
                .map(Role::as_str)
                .collect::<Vec<_>>()
                .join(", "),
        );
        add("names", names(certificate).join(", "));
        add("OCSP", certificate.ocsp_urls().join(", "));
        add("CRL", certificate.crl_urls().join(", "));
    }
    let (key, signature) = (
        certificate.key_algorithm(),
        certificate.signature_algorithm(),
    );
    add("key", format!("{key}, signed with {signature}"));
    add("serial", certificate.serial().to_string());
    add("SHA-256", certificate.fingerprint().to_string());
    if certificate.version() != 3 {
        facts.push((
            "version",
            Tone::Bad.paint(format_args!("X.509 v{}", certificate.version())),
        ));
    }
    facts.insert(1, ("validity", validity(certificate, now)));
    let facts = facts.into_iter().filter(|(_, text)| !text.is_empty());
    facts
        .map(|(label, text)| format!("{} {text}", Tone::Faint.paint(format_args!("{label:<8}"))))
        .collect()
}

pub(crate) fn to_json(certificate: &Certificate, now: Timestamp) -> Value {
    json!({
        "quad_id": certificate.quad_id(),
        "quad_id_error": certificate.quad_id_error().map(ToString::to_string),
        "subject": certificate.subject(),
        "issuer": certificate.issuer(),
        "serial": certificate.serial().to_string(),
        "fingerprint": certificate.fingerprint().to_string(),
        "version": certificate.version(),
        "is_ca": certificate.is_ca(),
        "not_before": certificate.not_before().to_rfc3339(),
        "not_after": certificate.not_after().to_rfc3339(),
        "days_left": certificate.not_after().days_after(now),
        "key": certificate.key_algorithm().to_string(),
        "signature": certificate.signature_algorithm(),
        "names": names(certificate),
        "ocsp": certificate.ocsp_urls(),
        "crl": certificate.crl_urls(),
    })
}

fn names(certificate: &Certificate) -> Vec<String> {
    let addresses = certificate.ip_addresses().iter().map(ToString::to_string);
    certificate
        .dns_names()
        .iter()
        .chain(certificate.uris())
        .cloned()
        .chain(addresses)
        .collect()
}
