//! The answers inside an OCSP response (RFC 6960 section 4.2.1).
//!
//! They are read field by field, since `x509-ocsp` refuses a whole response over one time with a
//! fraction of a second, one unknown reason or one long serial number.

use aws_lc_rs::digest;
use der::Tag;
use der::asn1::ObjectIdentifier as Oid;

use crate::asn1::{Element, Extension, context, dotted, implicit};
use crate::{Certificate, EvidenceError, Revocation, RevocationReason, Serial, Timestamp};

/// RFC 6960 section 4.4.1.
const NONCE: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.2");

/// One unverified `SingleResponse`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OcspEntry {
    /// The certificate that it is about.
    pub serial: Serial,
    /// What it says.
    pub status: OcspStatus,
    /// When that was known to be true.
    pub this_update: Timestamp,
    /// When newer information is due.
    pub next_update: Option<Timestamp>,
}

/// A `CertStatus` of RFC 6960.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OcspStatus {
    /// Not revoked.
    Good,
    /// Revoked or on hold.
    Revoked(Revocation),
    /// The responder does not know.
    Unknown,
}

/// An entry, and the CA that it is about.
#[derive(Debug)]
pub(super) struct SingleResponse {
    pub(super) entry: OcspEntry,
    /// Why this one cannot be used, though the others may.
    pub(super) unsupported: Option<EvidenceError>,
    hash_algorithm: Option<&'static digest::Algorithm>,
    issuer_name_hash: Box<[u8]>,
    issuer_key_hash: Box<[u8]>,
}

impl SingleResponse {
    /// Reads a `ResponseData`.
    pub(super) fn all_in(data: Element<'_>) -> Result<Vec<Self>, EvidenceError> {
        const VERSION: Tag = context(0);
        const RESPONSE_EXTENSIONS: Tag = context(1);
        const V1: &[u8] = &[0];

        let mut fields = data.children();
        if let Some(version) = fields.optional(VERSION)?
            && Element::parse(version.value)?.value != V1
        {
            return Err(EvidenceError::Unsupported("a version after 1".into()));
        }
        let _responder_id = fields.required()?;
        let _produced_at = fields.expect(Tag::GeneralizedTime)?;
        let responses = fields.expect(Tag::Sequence)?;
        if let Some(error) = unsupported(fields.optional(RESPONSE_EXTENSIONS)?)? {
            return Err(error);
        }
        fields.finish()?;

        let responses = responses.children().map(|single| Self::parse(single?));
        Ok(responses.collect::<der::Result<_>>()?)
    }

    fn parse(single: Element<'_>) -> der::Result<Self> {
        const NEXT_UPDATE: Tag = context(0);
        const SINGLE_EXTENSIONS: Tag = context(1);

        let mut fields = single.tagged(Tag::Sequence)?.children();
        let mut cert_id = fields.expect(Tag::Sequence)?.children();
        let mut algorithm = cert_id.expect(Tag::Sequence)?.children();
        let hash_algorithm = hash_algorithm(algorithm.expect(Tag::ObjectIdentifier)?.value);
        let issuer_name_hash = cert_id.expect(Tag::OctetString)?.value.into();
        let issuer_key_hash = cert_id.expect(Tag::OctetString)?.value.into();
        let serial = Serial::from_bytes(cert_id.expect(Tag::Integer)?.value);
        cert_id.finish()?;

        let status = status(fields.required()?)?;
        let this_update = fields.required()?.time_to_the_second()?;
        let next_update = match fields.optional(NEXT_UPDATE)? {
            Some(time) => Some(Element::parse(time.value)?.time_to_the_second()?),
            None => None,
        };
        let unsupported = unsupported(fields.optional(SINGLE_EXTENSIONS)?)?;
        fields.finish()?;

        Ok(Self {
            entry: OcspEntry {
                serial,
                status,
                this_update,
                next_update,
            },
            unsupported,
            hash_algorithm,
            issuer_name_hash,
            issuer_key_hash,
        })
    }

    pub(super) fn is_about(&self, issuer: &Certificate, serial: &Serial) -> bool {
        if self.entry.serial != *serial {
            return false;
        }
        let Some(algorithm) = self.hash_algorithm else {
            return false;
        };

        let [name, key] = issuer_hashes(issuer, algorithm);
        *self.issuer_name_hash == *name.as_ref() && *self.issuer_key_hash == *key.as_ref()
    }
}

/// The digests of a CA's name and key, by which a `CertID` names it.
pub(super) fn issuer_hashes(
    issuer: &Certificate,
    algorithm: &'static digest::Algorithm,
) -> [digest::Digest; 2] {
    [issuer.subject_der(), issuer.verifying_key().bits].map(|part| digest::digest(algorithm, part))
}

fn status(status: Element<'_>) -> der::Result<OcspStatus> {
    const GOOD: Tag = implicit(0);
    const REVOKED: Tag = context(1);
    const UNKNOWN: Tag = implicit(2);
    const REVOCATION_REASON: Tag = context(0);

    if status.tag == GOOD {
        return Ok(OcspStatus::Good);
    }
    if status.tag == UNKNOWN {
        return Ok(OcspStatus::Unknown);
    }

    let mut fields = status.tagged(REVOKED)?.children();
    let time = fields.required()?.time_to_the_second()?;
    let reason = match fields.optional(REVOCATION_REASON)? {
        Some(reason) => RevocationReason::from_der(reason.value),
        None => RevocationReason::UNSPECIFIED,
    };
    Ok(OcspStatus::Revoked(Revocation { time, reason }))
}

fn hash_algorithm(oid: &[u8]) -> Option<&'static digest::Algorithm> {
    match dotted(oid).as_str() {
        "1.3.14.3.2.26" => Some(&digest::SHA1_FOR_LEGACY_USE_ONLY),
        "2.16.840.1.101.3.4.2.1" => Some(&digest::SHA256),
        "2.16.840.1.101.3.4.2.2" => Some(&digest::SHA384),
        "2.16.840.1.101.3.4.2.3" => Some(&digest::SHA512),
        "2.16.840.1.101.3.4.2.4" => Some(&digest::SHA224),
        _ => None,
    }
}

/// The error for the first critical extension, other than the nonce, in an explicitly tagged list.
fn unsupported(extensions: Option<Element<'_>>) -> der::Result<Option<EvidenceError>> {
    let Some(extensions) = extensions else {
        return Ok(None);
    };

    for extension in Extension::list(Element::parse(extensions.value)?) {
        let extension = extension?;
        if extension.critical.is_some() && extension.oid != NONCE.as_bytes() {
            return Ok(Some(EvidenceError::critical_extension(
                extension.dotted_oid(),
            )));
        }
    }
    Ok(None)
}
