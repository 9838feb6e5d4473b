//! Tells DER objects apart by their shape, since names and labels are often wrong.

use der::Tag::{self, BitString, Integer, ObjectIdentifier, OctetString, Sequence};

use crate::asn1::{Element, Elements, context};

pub(super) enum Kind {
    Certificate,
    Crl,
    Request,
    Pkcs7,
    Pkcs12,
    Pkcs1Key,
    Sec1Key,
    Pkcs8Key,
    EncryptedKey,
}

pub(super) fn kind(object: Element<'_>) -> Option<Kind> {
    if object.tag != Sequence {
        return None;
    }
    let fields: Vec<_> = object.children().take(10).collect::<Result<_, _>>().ok()?;
    let tags: Vec<Tag> = fields.iter().map(|field| field.tag).collect();
    Some(match tags[..] {
        [Sequence, Sequence, BitString] => signed_kind(fields[0]),
        [Sequence, OctetString] => Kind::EncryptedKey,
        [ObjectIdentifier, tag] if tag == context(0) => Kind::Pkcs7,
        [Integer, Sequence, OctetString, ..] => Kind::Pkcs8Key,
        [Integer, Sequence] | [Integer, Sequence, Sequence] => Kind::Pkcs12,
        [Integer, OctetString, ..] => Kind::Sec1Key,
        [Integer, Integer, ..] if tags.len() >= 9 => Kind::Pkcs1Key,
        _ => return None,
    })
}

/// Where the first known object of over 127 bytes begins, as when DER was appended to text.
pub(super) fn find(bytes: &[u8]) -> Option<usize> {
    (0..bytes.len()).find(|&at| {
        matches!(bytes[at..], [0x30, 0x81..=0x84, ..])
            && Elements(&bytes[at..])
                .next()
                .and_then(Result::ok)
                .and_then(kind)
                .is_some()
    })
}

fn signed_kind(body: Element<'_>) -> Kind {
    let fields: Vec<_> = body.children().flatten().take(5).collect();
    if fields.iter().any(|field| field.is_time()) {
        Kind::Crl
    } else if fields.len() < 5 {
        Kind::Request
    } else {
        Kind::Certificate
    }
}

/// The certificates and CRLs in a PKCS#7 `SignedData`, in their own order.
pub(super) fn pkcs7_contents(object: Element<'_>) -> der::Result<Vec<Element<'_>>> {
    let mut content_info = object.children();
    content_info.expect(ObjectIdentifier)?;
    let signed_data = content_info
        .expect(context(0))?
        .children()
        .expect(Sequence)?;
    let mut contents = Vec::new();
    for field in signed_data.children() {
        let field = field?;
        if [context(0), context(1)].contains(&field.tag) {
            contents.extend(field.children().collect::<Result<Vec<_>, _>>()?);
        }
    }
    Ok(contents)
}
