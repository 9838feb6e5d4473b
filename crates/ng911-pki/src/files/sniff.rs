//! Tells DER objects apart by their shape, since names and labels are often wrong.

use der::Tag::{self, BitString, Integer, ObjectIdentifier, OctetString, Sequence};
use der::asn1::ObjectIdentifier as Oid;

use super::error::Malformed;
use super::jks;
use crate::FormatError;
use crate::asn1::{Element, Elements, context};

/// RFC 5652 section 5.1.
const SIGNED_DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.2");

const BOUNCY_CASTLE: &str = "it is a Bouncy Castle keystore (BKS, UBER or BCFKS); \
    convert it with `keytool -importkeystore -deststoretype PKCS12`";

#[derive(Clone, Copy)]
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

impl Kind {
    pub(super) fn is_container(self) -> bool {
        matches!(self, Self::Pkcs7 | Self::Pkcs12 | Self::EncryptedKey)
    }
}

/// Whether a file begins with an object, and not with text.
pub(super) fn is_binary(bytes: &[u8]) -> bool {
    let first = Elements(bytes).next().and_then(Result::ok);
    matches!(bytes, [0x30, 0x80..=0x84, ..])
        || first.and_then(kind).is_some()
        || jks::is_keystore(bytes)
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
pub(super) fn pkcs7_contents(
    object: Element<'_>,
) -> Result<impl Iterator<Item = der::Result<Element<'_>>>, FormatError> {
    let mut content_info = object.children();
    let content_type = content_info.required().or_damaged()?;
    if content_type.decode() != Ok(SIGNED_DATA) {
        return Err(FormatError::Unsupported(
            "it is a PKCS#7 message, such as an encrypted one, and no list of certificates",
        ));
    }

    let mut content = content_info.expect(context(0)).or_damaged()?.children();
    let mut lists = Vec::new();
    for field in content.expect(Sequence).or_damaged()?.children() {
        let field = field.or_damaged()?;
        if [context(0), context(1)].contains(&field.tag) {
            lists.push(field);
        }
    }
    Ok(lists.into_iter().flat_map(Element::children))
}

/// Names a file that holds keys or certificates in a form that we do not read.
pub(super) fn foreign(bytes: &[u8]) -> Option<FormatError> {
    Some(FormatError::Unsupported(match bytes {
        [0, 0, 0, 1 | 2, 0, 0, 0, 20, ..] => BOUNCY_CASTLE,
        [0x1e, 0xf1, 0xb5, 0xb0, ..] => {
            "it is a Microsoft PVK key; convert it with `openssl rsa -inform PVK`"
        }
        [0, 0, 0, 0, b'C', b'E', b'R', b'T', ..] => {
            "it is a Windows certificate store (.sst); export it again as PKCS#7"
        }
        [b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] => "it is a compressed archive; unpack it first",
        _ if bytes.starts_with(b"SQLite format 3") => {
            "it is an SQLite database, as NSS keeps; export from it with `pk12util -o`"
        }
        _ if bytes.starts_with(b"PuTTY-User-Key-File") => {
            "it is a PuTTY key; convert it with `puttygen -O private-openssh`"
        }
        _ => return None,
    }))
}

/// As [`foreign`], for DER of no known [`Kind`].
pub(super) fn foreign_der(object: Element<'_>) -> Option<FormatError> {
    let fields: Vec<_> = object.children().take(3).collect::<Result<_, _>>().ok()?;
    let tags: Vec<Tag> = fields.iter().map(|field| field.tag).collect();
    Some(FormatError::Unsupported(match tags[..] {
        [Sequence, BitString] => "it is a public key, with no certificate",
        [Tag::Enumerated, ..] => "it is an OCSP response, and no certificate, key or CRL",
        // BCFKS begins with an encrypted store, which has the shape of an encrypted key.
        [Sequence, Sequence] if matches!(kind(fields[0]), Some(Kind::EncryptedKey)) => {
            BOUNCY_CASTLE
        }
        _ => return None,
    }))
}
