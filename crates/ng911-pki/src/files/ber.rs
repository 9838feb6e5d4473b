//! Rewrites BER as DER. NSS and Bouncy Castle write PKCS#7 and PKCS#12 with indefinite lengths,
//! and with strings in pieces.

use der::{Encode, Tag};
use x509_parser::asn1_rs::{FromBer, Header, Length};
use zeroize::Zeroizing;

use super::error::damaged;
use crate::FormatError;

/// A certificate in PKCS#7 is about 12 deep.
const MAX_DEPTH: usize = 32;
/// Above what any keystore holds, and well below what a server may send as a CRL.
const MAX_ELEMENTS: usize = 4_000_000;

/// X.690 sections 8.1.2.5 and 8.1.2.4.
const CONSTRUCTED: u8 = 0x20;
const LONG_TAG: u8 = 0x1f;
/// X.690 section 8.1.5.
const END_OF_CONTENTS: &[u8] = &[0, 0];

/// The DER of the object that `ber` begins with, and what follows that object.
pub(super) fn to_der(ber: &[u8]) -> Result<(Zeroizing<Vec<u8>>, &[u8]), FormatError> {
    let mut writer = Writer::default();
    let rest = writer.element(ber, 0, false)?;
    Ok((writer.der, rest))
}

#[derive(Default)]
struct Writer {
    der: Zeroizing<Vec<u8>>,
    elements: usize,
}

impl Writer {
    /// With `is_piece`, the element is part of a string, and only its content is written.
    fn element<'a>(
        &mut self,
        input: &'a [u8],
        depth: usize,
        is_piece: bool,
    ) -> Result<&'a [u8], FormatError> {
        self.elements += 1;
        if depth > MAX_DEPTH || self.elements > MAX_ELEMENTS {
            return Err(FormatError::Unsupported(
                "its ASN.1 is past the limit of 32 levels or 4,000,000 elements",
            ));
        }

        let (after_header, header) = Header::from_ber(input).map_err(|_| cut_short())?;
        let tag = input[0];
        let is_string = tag & !CONSTRUCTED == Tag::OctetString.octet();
        if tag & LONG_TAG == LONG_TAG || (is_piece && !is_string) {
            return Err(damaged(format!("unexpected ASN.1 tag {tag:#04x}")));
        }

        let start = self.der.len();
        let rest = match header.length() {
            Length::Definite(length) => {
                let (mut content, rest) = after_header
                    .split_at_checked(length)
                    .ok_or_else(cut_short)?;
                if !header.is_constructed() {
                    self.append(std::mem::take(&mut content));
                }
                while !content.is_empty() {
                    content = self.element(content, depth + 1, is_string)?;
                }
                rest
            }
            Length::Indefinite => {
                let mut content = after_header;
                while !content.starts_with(END_OF_CONTENTS) {
                    content = self.element(content, depth + 1, is_string)?;
                }
                &content[END_OF_CONTENTS.len()..]
            }
        };

        if !is_piece {
            let tag = if is_string { tag & !CONSTRUCTED } else { tag };
            self.insert_header(start, tag).map_err(damaged)?;
        }
        Ok(rest)
    }

    /// Puts a header before the content that begins at `start`.
    fn insert_header(&mut self, start: usize, tag: u8) -> der::Result<()> {
        let mut buffer = [0; 8];
        let length = der::Length::try_from(self.der.len() - start)?.encode_to_slice(&mut buffer)?;

        self.append(&[tag]);
        self.append(length);
        self.der[start..].rotate_right(1 + length.len());
        Ok(())
    }

    /// Grows by hand, since a reallocation would leave a copy of a key behind.
    fn append(&mut self, bytes: &[u8]) {
        let needed = self.der.len() + bytes.len();
        if needed > self.der.capacity() {
            let mut larger = Zeroizing::new(Vec::with_capacity(needed * 2));
            larger.extend_from_slice(&self.der);
            self.der = larger;
        }
        self.der.extend_from_slice(bytes);
    }
}

fn cut_short() -> FormatError {
    damaged("an ASN.1 element is cut short, or has a wrong length")
}
