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

    /// As [`time`](Self::time), but also reads a fraction of a second, which it drops. RFC 5280
    /// forbids one, RFC 6960 does not, and neither is a reason to miss a revocation.
    pub(crate) fn time_to_the_second(self) -> der::Result<Timestamp> {
        const DIGITS: usize = "YYYYMMDDHHMMSS".len();

        if self.tag == Tag::GeneralizedTime
            && let Some((whole, [b'.', fraction @ .., b'Z'])) = self.value.split_at_checked(DIGITS)
            && fraction.iter().all(u8::is_ascii_digit)
        {
            let value = [whole, b"Z"].concat();
            let time: GeneralizedTime = AnyRef::new(self.tag, &value)?.decode_as()?;
            return Ok(Timestamp::from_unix(0) + time.to_unix_duration());
        }
        self.time()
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
        dotted(self.oid)
    }
}

/// The last arcs of the standard extensions, by their sections of RFC 5280.
pub(crate) mod id_ce {
    pub(crate) const AUTHORITY_KEY_IDENTIFIER: u8 = 35; // 4.2.1.1
    pub(crate) const SUBJECT_KEY_IDENTIFIER: u8 = 14; // 4.2.1.2
    pub(crate) const KEY_USAGE: u8 = 15; // 4.2.1.3
    pub(crate) const CERTIFICATE_POLICIES: u8 = 32; // 4.2.1.4
    pub(crate) const POLICY_MAPPINGS: u8 = 33; // 4.2.1.5
    pub(crate) const SUBJECT_ALT_NAME: u8 = 17; // 4.2.1.6
    pub(crate) const ISSUER_ALT_NAME: u8 = 18; // 4.2.1.7
    pub(crate) const SUBJECT_DIRECTORY_ATTRIBUTES: u8 = 9; // 4.2.1.8
    pub(crate) const BASIC_CONSTRAINTS: u8 = 19; // 4.2.1.9
    pub(crate) const NAME_CONSTRAINTS: u8 = 30; // 4.2.1.10
    pub(crate) const POLICY_CONSTRAINTS: u8 = 36; // 4.2.1.11
    pub(crate) const EXT_KEY_USAGE: u8 = 37; // 4.2.1.12
    pub(crate) const CRL_DISTRIBUTION_POINTS: u8 = 31; // 4.2.1.13
    pub(crate) const INHIBIT_ANY_POLICY: u8 = 54; // 4.2.1.14
    pub(crate) const FRESHEST_CRL: u8 = 46; // 4.2.1.15 and 5.2.6
    pub(crate) const CRL_NUMBER: u8 = 20; // 5.2.3
    pub(crate) const DELTA_CRL_INDICATOR: u8 = 27; // 5.2.4
    pub(crate) const ISSUING_DISTRIBUTION_POINT: u8 = 28; // 5.2.5
    pub(crate) const REASON_CODE: u8 = 21; // 5.3.1
    pub(crate) const INVALIDITY_DATE: u8 = 24; // 5.3.2
}

/// The dotted form of an object identifier's content octets.
pub(crate) fn dotted(oid: &[u8]) -> String {
    /// Printing one takes time that is quadratic in its length.
    const MAX_LENGTH: usize = 128;

    if oid.len() > MAX_LENGTH {
        return format!("an object identifier of {} bytes", oid.len());
    }
    x509_parser::oid_registry::Oid::new(oid.into()).to_id_string()
}
