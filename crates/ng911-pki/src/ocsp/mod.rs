use std::ops::RangeInclusive;
use std::time::Duration;

use aws_lc_rs::digest;
use der::asn1::{Null, ObjectIdentifier as Oid, OctetString};
use der::{Decode, Encode, Tag};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_ocsp::{CertId, OcspResponseStatus};

use crate::asn1::{Element, context};
use crate::revocation::CLOCK_SKEW;
use crate::signature::Signed;
use crate::{Algorithms, Certificate, EvidenceError, Revocation, Serial, Timestamp};

mod single;

pub use single::{OcspEntry, OcspStatus};
use single::{SingleResponse, issuer_hashes};

/// How long a "good" without `nextUpdate` is current.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);
/// How many embedded certificates are tried as the signer.
const MAX_EMBEDDED: usize = 8;

const BASIC_RESPONSE: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.1");
const SHA1: Oid = Oid::new_unwrap("1.3.14.3.2.26");

/// The DER request for one certificate, in the form that every responder takes (RFC 5019): a
/// SHA-1 `CertID`, no nonce and no signature.
pub fn ocsp_request(issuer: &Certificate, serial: &Serial) -> Result<Vec<u8>, EvidenceError> {
    let [name, key] = issuer_hashes(issuer, &digest::SHA1_FOR_LEGACY_USE_ONLY);
    let serial = der::asn1::AnyRef::new(Tag::Integer, serial.as_bytes())?.to_der()?;
    let req_cert = CertId {
        hash_algorithm: AlgorithmIdentifierOwned {
            oid: SHA1,
            parameters: Some(Null.into()),
        },
        issuer_name_hash: OctetString::new(name.as_ref())?,
        issuer_key_hash: OctetString::new(key.as_ref())?,
        serial_number: Decode::from_der(&serial)?,
    };
    let request_list = vec![x509_ocsp::Request {
        req_cert,
        single_request_extensions: None,
    }];
    let tbs_request = x509_ocsp::TbsRequest {
        request_list,
        ..Default::default()
    };
    Ok(x509_ocsp::OcspRequest {
        tbs_request,
        optional_signature: None,
    }
    .to_der()?)
}

/// A successful OCSP response whose signature has not been checked.
#[derive(Debug)]
pub struct OcspResponse {
    basic: Vec<u8>,
    responses: Vec<SingleResponse>,
}

impl OcspResponse {
    /// Parses a DER response. An error status, such as `tryLater`, is an error here.
    pub fn from_der(der: &[u8]) -> Result<Self, EvidenceError> {
        use {EvidenceError::*, OcspResponseStatus::*};

        let response = x509_ocsp::OcspResponse::from_der(der)?;
        let bytes = match response.response_status {
            Successful => response
                .response_bytes
                .filter(|b| b.response_type == BASIC_RESPONSE),
            InternalError => return Err(Unavailable("internalError")),
            TryLater => return Err(Unavailable("tryLater")),
            MalformedRequest => return Err(Rejected("malformedRequest")),
            SigRequired => return Err(Rejected("sigRequired")),
            Unauthorized => return Err(Rejected("unauthorized")),
        };
        let bytes = bytes.ok_or_else(|| Malformed("it holds no basic response".into()))?;
        let basic = bytes.response.into_bytes();
        let signed = Signed::take(&mut Element::parse(&basic)?.children())?;
        let responses = SingleResponse::all_in(signed.body)?;
        Ok(Self { responses, basic })
    }

    /// What it claims, certificate by certificate.
    pub fn entries(&self) -> impl Iterator<Item = OcspEntry> {
        self.responses.iter().map(|single| single.entry.clone())
    }

    /// Finds the authentic answer for `serial` of `issuer`.
    ///
    /// The signer must be `issuer`, a responder that it delegated to, or one of `trusted`. A "good"
    /// must be current at `now`; a "revoked" counts however old it is.
    pub fn verify(
        &self,
        issuer: &Certificate,
        serial: &Serial,
        trusted: &[Certificate],
        now: Timestamp,
        algorithms: Algorithms,
    ) -> Result<OcspAnswer, EvidenceError> {
        let single = self
            .responses
            .iter()
            .filter(|single| single.is_about(issuer, serial))
            .max_by_key(|single| matches!(single.entry.status, OcspStatus::Revoked(_)))
            .ok_or(EvidenceError::WrongCertificate)?;
        if let Some(error) = &single.unsupported {
            return Err(error.clone());
        }

        let OcspEntry {
            status,
            this_update,
            next_update,
            ..
        } = single.entry;

        // When our clock is behind, a responder's new certificate must not hide a revocation.
        let signed_at = match status {
            OcspStatus::Revoked(_) => now..=now.max(this_update),
            _ => now..=now,
        };
        let signer = self.signer(issuer, trusted, signed_at, algorithms)?;

        let mut expires = next_update.unwrap_or(this_update + DEFAULT_LIFETIME);
        if let OcspSigner::Delegate { certificate, .. } = &signer {
            expires = expires.min(certificate.not_after());
        }
        let revocation = match status {
            OcspStatus::Revoked(revocation) => Some(revocation),
            OcspStatus::Unknown => return Err(EvidenceError::Unknown),
            OcspStatus::Good if this_update > now + CLOCK_SKEW => {
                return Err(EvidenceError::NotYetValid(this_update));
            }
            OcspStatus::Good if expires <= now => return Err(EvidenceError::Expired(expires)),
            OcspStatus::Good => None,
        };
        Ok(OcspAnswer {
            revocation,
            this_update,
            expires,
            signer,
        })
    }

    /// The `responderID` is only a hint, so each candidate's key is tried instead.
    fn signer(
        &self,
        issuer: &Certificate,
        trusted: &[Certificate],
        signed_at: RangeInclusive<Timestamp>,
        algorithms: Algorithms,
    ) -> Result<OcspSigner, EvidenceError> {
        let mut fields = Element::parse(&self.basic)?.children();
        let signed = Signed::take(&mut fields)?;
        let mut error = match signed.verify(issuer.verifying_key(), algorithms) {
            Ok(()) => return Ok(OcspSigner::Issuer),
            Err(error) => error,
        };
        let has_signed =
            |candidate: &Certificate| signed.verify(candidate.verifying_key(), algorithms).is_ok();
        if trusted.iter().any(has_signed) {
            return Ok(OcspSigner::Trusted);
        }

        let embedded = fields
            .optional(context(0))?
            .map(|list| list.children().required());
        let embedded = embedded
            .transpose()?
            .into_iter()
            .flat_map(Element::children);
        let embedded = embedded.take(MAX_EMBEDDED).flatten();
        let embedded = embedded.filter_map(|element| Certificate::from_der(element.raw).ok());
        for certificate in embedded.filter(has_signed) {
            match check_delegate(&certificate, issuer, &signed_at, algorithms) {
                Ok(()) => {
                    let no_check = certificate.extensions().ocsp_no_check;
                    return Ok(OcspSigner::Delegate {
                        certificate,
                        no_check,
                    });
                }
                Err(why) => error = EvidenceError::Signer(why),
            }
        }
        Err(error)
    }
}

/// An authentic answer about one certificate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OcspAnswer {
    /// `None` if the certificate is good.
    pub revocation: Option<Revocation>,
    /// When that was known to be true.
    pub this_update: Timestamp,
    /// When the answer stops being current.
    pub expires: Timestamp,
    /// Who vouches for it.
    pub signer: OcspSigner,
}

impl OcspAnswer {
    /// When it starts to be current, allowing for a responder whose clock is ahead.
    #[doc(hidden)]
    pub fn valid_from(&self) -> Timestamp {
        self.this_update - CLOCK_SKEW
    }
}

/// Who signed an [`OcspAnswer`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OcspSigner {
    /// The CA itself.
    Issuer,
    /// A responder that the CA delegated to.
    #[non_exhaustive]
    Delegate {
        /// The responder's certificate.
        certificate: Certificate,
        /// Whether it has `id-pkix-ocsp-nocheck`. If not, check it against the CA's CRL.
        no_check: bool,
    },
    /// A responder that the operator trusts.
    Trusted,
}

/// The signer's certificate must be valid at some time in `signed_at`.
fn check_delegate(
    signer: &Certificate,
    issuer: &Certificate,
    signed_at: &RangeInclusive<Timestamp>,
    algorithms: Algorithms,
) -> Result<(), &'static str> {
    let extensions = signer.extensions();
    if !signer.is_signed_by(issuer, algorithms) {
        Err("was not certified by the CA in question")
    } else if !extensions
        .purposes
        .is_some_and(|purposes| purposes.ocsp_signing)
    {
        Err("lacks id-kp-OCSPSigning")
    } else if extensions
        .key_usage
        .is_some_and(|u| !u.digital_signature() && !u.non_repudiation())
    {
        Err("may not sign, by its keyUsage")
    } else if *signed_at.start() > signer.not_after()
        || *signed_at.end() + CLOCK_SKEW < signer.not_before()
    {
        Err("is outside its validity period")
    } else {
        Ok(())
    }
}
