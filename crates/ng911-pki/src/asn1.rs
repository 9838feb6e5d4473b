//! Borrowed views over DER, for the places where the signed bytes must be kept as they came.

use std::ops::Range;

use der::asn1::{AnyRef, BitStringRef, GeneralizedTime, UtcTime};
use der::{Decode, ErrorKind, Reader, SliceReader, Tag, TagNumber, Tagged};

use crate::Timestamp;

/// One tag, length and value.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    pub(crate) tag: Tag,
    pub(crate) raw: &'a [u8],
    pub(crate) value: &'a [u8],
}

impl<'a> Element<'a> {
    /// The element that is the whole of `der`.
    pub(crate) fn parse(der: &'a [u8]) -> der::Result<Self> {
        let any = AnyRef::from_der(der)?;
        Ok(Self {
            tag: any.tag(),
            raw: der,
            value: any.value(),
        })
    }

    pub(crate) fn children(self) -> Elements<'a> {
        Elements(self.value)
    }

    /// Itself, if it has this tag.
    pub(crate) fn tagged(self, tag: Tag) -> der::Result<Self> {
        self.tag.assert_eq(tag).map(|_| self)
    }

    pub(crate) fn decode<T: Decode<'a>>(self) -> der::Result<T> {
        T::from_der(self.raw)
    }

    pub(crate) fn is_time(self) -> bool {
        matches!(self.tag, Tag::UtcTime | Tag::GeneralizedTime)
    }

    pub(crate) fn time(self) -> der::Result<Timestamp> {
        let since_epoch = match self.tag {
            // RFC 5280 reads years 50 to 69 as the 1900s, which `der` cannot represent.
            Tag::UtcTime if matches!(self.value, [b'5' | b'6', ..]) => Default::default(),
            Tag::UtcTime => self.decode::<UtcTime>()?.to_unix_duration(),
            _ => self.decode::<GeneralizedTime>()?.to_unix_duration(),
        };
        Ok(Timestamp::from_unix(0) + since_epoch)
    }

    pub(crate) fn bits(self) -> der::Result<&'a [u8]> {
        self.decode::<BitStringRef<'a>>()?
            .as_bytes()
            .ok_or(Tag::BitString.value_error())
    }
}

/// Elements that stand one after another. Iteration ends at the first error.
#[derive(Clone)]
pub(crate) struct Elements<'a>(pub(crate) &'a [u8]);

impl<'a> Elements<'a> {
    pub(crate) fn required(&mut self) -> der::Result<Element<'a>> {
        self.next().unwrap_or_else(|| Err(ErrorKind::Failed.into()))
    }

    pub(crate) fn expect(&mut self, tag: Tag) -> der::Result<Element<'a>> {
        self.required()?.tagged(tag)
    }

    /// Takes the next element if it has this tag.
    pub(crate) fn optional(&mut self, tag: Tag) -> der::Result<Option<Element<'a>>> {
        match self.0.first() == Some(&tag.octet()) {
            true => self.next().transpose(),
            false => Ok(None),
        }
    }

    pub(crate) fn finish(self) -> der::Result<()> {
        match self.0.is_empty() {
            true => Ok(()),
            false => Err(Tag::Sequence.length_error()),
        }
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = der::Result<Element<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let input = std::mem::take(&mut self.0);
        (!input.is_empty()).then(|| {
            let mut reader = SliceReader::new(input)?;
            let any = AnyRef::decode(&mut reader)?;
            let (raw, rest) = input.split_at(reader.position().try_into()?);
            self.0 = rest;
            Ok(Element {
                tag: any.tag(),
                raw,
                value: any.value(),
            })
        })
    }
}

/// The constructed tag `[number]`.
pub(crate) const fn context(number: u8) -> Tag {
    Tag::ContextSpecific {
        constructed: true,
        number: TagNumber::new(number),
    }
}

/// The primitive tag `[number]`.
pub(crate) const fn implicit(number: u8) -> Tag {
    Tag::ContextSpecific {
        constructed: false,
        number: TagNumber::new(number),
    }
}

/// Where `part`, which was borrowed from `whole`, lies within it.
pub(crate) fn range_of(whole: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr() - whole.as_ptr().addr();
    start..start + part.len()
}

/// An X.509 extension.
pub(crate) struct Extension<'a> {
    /// The content octets of its object identifier.
    pub(crate) oid: &'a [u8],
    /// The content octet of its `critical` field, if that is true.
    pub(crate) critical: Option<&'a [u8]>,
    pub(crate) value: &'a [u8],
}

impl<'a> Extension<'a> {
    pub(crate) fn list(sequence: Element<'a>) -> impl Iterator<Item = der::Result<Self>> {
        sequence.children().map(|extension| {
            let mut fields = extension?.tagged(Tag::Sequence)?.children();
            let oid = fields.expect(Tag::ObjectIdentifier)?.value;
            let critical = fields.optional(Tag::Boolean)?.map(|flag| flag.value);
            let value = fields.expect(Tag::OctetString)?.value;
            fields.finish()?;
            Ok(Self {
                oid,
                critical: critical.filter(|flag| *flag != [0]),
                value,
            })
        })
    }

    /// The last arc of an `id-ce` (2.5.29) identifier.
    pub(crate) fn id_ce(&self) -> Option<u8> {
        match self.oid {
            [0x55, 0x1d, arc] => Some(*arc),
            _ => None,
        }
    }

    pub(crate) fn dotted_oid(&self) -> String {
        x509_parser::oid_registry::Oid::new(self.oid.into()).to_id_string()
    }
}
