//! Bytes that real servers send, and that no well-behaved encoder would write.

use der::asn1::{Any, Null, ObjectIdentifier as Oid, OctetString};
use der::oid::db::rfc5912;
use der::{Decode, Encode, Reader, SliceReader, Tag, TagNumber, Tagged};

/// Encodes `der` again, with a fraction of a second in each `GeneralizedTime`.
pub(super) fn with_fractional_seconds(der: &[u8]) -> der::Result<Vec<u8>> {
    let mut reader = SliceReader::new(der)?;
    let mut encoded = Vec::new();

    while !reader.is_finished() {
        let element = Any::decode(&mut reader)?;
        let value = match (element.tag(), element.value()) {
            (Tag::GeneralizedTime, [seconds @ .., b'Z']) => [seconds, b".125Z"].concat(),
            (tag, children) if tag.is_constructed() => with_fractional_seconds(children)?,
            (_, value) => value.to_vec(),
        };
        encoded.extend(Any::new(element.tag(), value)?.to_der()?);
    }
    Ok(encoded)
}

/// An empty PKCS#12 file (RFC 7292 section 4), whose MAC is wrong, as a million iterations show.
pub(super) fn costly_pkcs12() -> der::Result<Vec<u8>> {
    const VERSION: u8 = 3;
    const ITERATIONS: u32 = 1_000_000;
    const ID_DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.1");
    const EXPLICIT_0: Tag = Tag::ContextSpecific {
        constructed: true,
        number: TagNumber::N0,
    };
    let wrap = |tag, fields: &[Vec<u8>]| Any::new(tag, fields.concat())?.to_der();
    let sequence = |fields: &[Vec<u8>]| wrap(Tag::Sequence, fields);
    let octets = |bytes: &[u8]| OctetString::new(bytes)?.to_der();

    let content = wrap(EXPLICIT_0, &[octets(&sequence(&[])?)?])?;
    let auth_safe = sequence(&[ID_DATA.to_der()?, content])?;

    let sha256 = sequence(&[rfc5912::ID_SHA_256.to_der()?, Null.to_der()?])?;
    let mac = sequence(&[sha256, octets(&[0; 32])?])?;
    let mac_data = sequence(&[mac, octets(b"saltsalt")?, ITERATIONS.to_der()?])?;

    sequence(&[VERSION.to_der()?, auth_safe, mac_data])
}

/// A gzip file (RFC 1952) of stored blocks (RFC 1951 section 3.2.4), which needs no compressor.
pub(super) fn gzip(data: &[u8]) -> Vec<u8> {
    const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
    const LAST_AND_EMPTY_BLOCK: [u8; 5] = [1, 0, 0, 0xff, 0xff];

    let mut file = HEADER.to_vec();
    for block in data.chunks(u16::MAX.into()) {
        let length = block.len() as u16;
        file.push(0);
        file.extend(length.to_le_bytes());
        file.extend((!length).to_le_bytes());
        file.extend(block);
    }

    file.extend(LAST_AND_EMPTY_BLOCK);
    file.extend(crc32(data).to_le_bytes());
    file.extend((data.len() as u32).to_le_bytes());
    file
}

/// RFC 1952 section 8.
fn crc32(data: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0xedb8_8320;

    let mut crc = u32::MAX;
    for &byte in data {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = (crc >> 1) ^ (POLYNOMIAL * (crc & 1));
        }
    }
    !crc
}
