//! The ASN.1 that encryption and integrity have in common.

use der::Tag;
use der::asn1::{ObjectIdentifier as Oid, UintRef};

use crate::asn1::{Element, Elements};

/// RFC 8018 appendix A.2.
pub(super) const PBKDF2: &str = "1.2.840.113549.1.5.12";
/// RFC 8018 appendix B.1.1.
const HMAC_WITH_SHA1: &str = "1.2.840.113549.2.7";

/// An `AlgorithmIdentifier`.
pub(super) struct Algorithm<'a> {
    /// In dotted form.
    pub(super) oid: String,
    /// The fields of its parameters, if those are a sequence.
    pub(super) parameters: Elements<'a>,
}

impl<'a> Algorithm<'a> {
    pub(super) fn parse(identifier: Element<'a>) -> der::Result<Self> {
        let mut fields = identifier.tagged(Tag::Sequence)?.children();
        let oid = fields.required()?.decode::<Oid>()?.to_string();
        let parameters = fields.optional(Tag::Sequence)?;
        Ok(Self {
            oid,
            parameters: parameters.map_or(Elements(&[]), Element::children),
        })
    }

    /// The two algorithms that are the parameters of PBES2 and of PBMAC1.
    pub(super) fn pair(mut self) -> der::Result<(Self, Self)> {
        let first = Self::parse(self.parameters.required()?)?;
        Ok((first, Self::parse(self.parameters.required()?)?))
    }
}

/// `PBKDF2-params`. Those of PKCS#12's own derivation are its first two fields.
pub(super) struct Derivation<'a> {
    pub(super) salt: &'a [u8],
    pub(super) iterations: u64,
    pub(super) key_length: Option<u64>,
    pub(super) prf: String,
}

impl<'a> Derivation<'a> {
    pub(super) fn parse(mut fields: Elements<'a>) -> der::Result<Self> {
        Ok(Self {
            salt: fields.expect(Tag::OctetString)?.value,
            iterations: number(fields.required()?)?,
            key_length: fields.optional(Tag::Integer)?.map(number).transpose()?,
            prf: match fields.optional(Tag::Sequence)? {
                Some(prf) => Algorithm::parse(prf)?.oid,
                None => HMAC_WITH_SHA1.into(),
            },
        })
    }
}

/// One that is too large to hold is as far past any limit as the largest.
pub(super) fn number(integer: Element<'_>) -> der::Result<u64> {
    integer.decode::<UintRef<'_>>()?;
    Ok(integer.decode().unwrap_or(u64::MAX))
}
