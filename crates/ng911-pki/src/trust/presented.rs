//! Reading the certificates that a peer sends, at a cost that the peer cannot raise.

use der::Tag;
use pki_types::CertificateDer;

use crate::asn1::Elements;
use crate::{Certificate, Reason, Refusal};

/// The fields that are read for one chain. A usual certificate has under 200, and a TLS message
/// has room for 30,000.
const MAX_FIELDS: usize = 4096;
/// Deeper than any field of a certificate.
const MAX_DEPTH: usize = 16;

/// Parses `leaf`, and those of `others` that can be read within the budget. `known` gives a
/// certificate that has been parsed before.
pub(super) fn parse(
    leaf: &CertificateDer<'_>,
    others: &[CertificateDer<'_>],
    known: impl Fn(&[u8]) -> Option<Certificate>,
) -> Result<(Certificate, Vec<Certificate>), Refusal> {
    let mut fields = weigh(leaf, MAX_FIELDS, 0);
    if fields > MAX_FIELDS {
        let cause = format!("the certificate has more than {MAX_FIELDS} fields");
        return Err(Reason::Malformed(cause).into());
    }
    let leaf = Certificate::from_der(leaf).map_err(|error| Reason::Malformed(error.to_string()))?;

    // The smallest first, so that a huge extra cannot crowd out the peer's own CAs.
    let mut by_size: Vec<_> = others.iter().enumerate().collect();
    by_size.sort_by_key(|(_, der)| der.len());

    let mut parsed = vec![None; others.len()];
    for (position, der) in by_size {
        parsed[position] = known(der);
        if parsed[position].is_some() || fields > MAX_FIELDS {
            continue;
        }

        fields += weigh(der, MAX_FIELDS - fields, 0);
        if fields <= MAX_FIELDS {
            // An extra that cannot be read is ignored like any other.
            parsed[position] = Certificate::from_der(der).ok();
        }
    }
    Ok((leaf, parsed.into_iter().flatten().collect()))
}

/// Counts the fields in `der`, and stops once they are more than `limit`.
fn weigh(der: &[u8], limit: usize, depth: usize) -> usize {
    // Printing an object identifier takes time that is quadratic in its length.
    let as_identifier = |bytes: &[u8]| bytes.len().saturating_mul(bytes.len()) / 64;
    let as_fields = |bytes: &[u8]| bytes.len() / 2;

    let mut fields = 0usize;
    let mut rest = Elements(der);
    while !rest.0.is_empty() && fields <= limit {
        let unread = rest.0;
        let (Ok(element), true) = (rest.required(), depth < MAX_DEPTH) else {
            // The parser is more tolerant than this, so assume the worst.
            return fields.saturating_add(as_fields(unread).max(as_identifier(unread)));
        };

        let inside = || weigh(element.value, limit - fields, depth + 1);
        let weight = match element.tag {
            Tag::ObjectIdentifier => as_identifier(element.value),
            // An extension's value, whose identifiers are never printed.
            Tag::OctetString => inside().min(as_fields(element.value)),
            tag if tag.is_constructed() => inside(),
            _ => 0,
        };
        fields = fields.saturating_add(weight).saturating_add(1);
    }
    fields
}
