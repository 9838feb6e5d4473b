use aws_lc_rs::digest;
use der::asn1::{Any, BitString, Null, OctetString};
use der::oid::db::{rfc5912, rfc6960};
use der::{Decode, Encode};
use ng911_tls::pki::{RevocationReason, Serial, Timestamp, ocsp_request};
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_ocsp::{
    CertId, CertStatus, OcspGeneralizedTime, OcspRequest, OcspResponse, OcspResponseStatus,
    ResponderId, ResponseBytes, ResponseData, RevokedInfo, SingleResponse,
};

use super::crl::reason_code;
use super::encodings::with_fractional_seconds;
use super::signing::impostor;
use crate::state::behaviour::{Fault, Habits};

use crate::extensions::key_id;
use crate::state::State;
use crate::state::registry::{Record, Registry};
use crate::{Credential, Error};

impl State {
    pub(crate) fn ocsp_about(&self, name: &str) -> Result<Vec<u8>, Error> {
        let registry = self.registry.read();
        let record = registry.get(name)?;
        let ca = registry
            .get(record.authority.as_deref().unwrap_or(name))?
            .credential
            .certificate();
        let request =
            ocsp_request(ca, record.credential.certificate().serial()).map_err(Error::encoding)?;
        drop(registry);
        self.ocsp(&OcspRequest::from_der(&request)?, None)
    }

    /// The certificate that `id` is about. Every URL answers for every CA, as a local responder does.
    pub(super) fn subject<'a>(
        registry: &'a Registry,
        id: &CertId,
    ) -> Option<(&'a Record, &'a Credential)> {
        let record = registry.by_serial(&Serial::from_bytes(id.serial_number.as_bytes()))?;
        let ca = &registry.get(record.authority.as_deref()?).ok()?.credential;
        let own = cert_id(ca, id.hash_algorithm.clone(), id.serial_number.clone()).ok()?;
        (own == *id).then_some((record, ca))
    }

    pub(super) fn ocsp(
        &self,
        request: &OcspRequest,
        fault: Option<Fault>,
    ) -> Result<Vec<u8>, Error> {
        let habits = self.behaviour.habits.lock().clone();
        let registry = self.registry.read();
        let ids: Vec<_> = request
            .tbs_request
            .request_list
            .iter()
            .map(|one| &one.req_cert)
            .collect();
        let mut nonce = request.tbs_request.request_extensions.iter().flatten();
        let nonce = nonce.find(|extension| extension.extn_id == rfc6960::ID_PKIX_OCSP_NONCE);
        if habits.picky
            && (nonce.is_some()
                || ids
                    .iter()
                    .any(|id| id.hash_algorithm.oid != rfc5912::ID_SHA_1))
        {
            return Ok(OcspResponse::malformed_request().to_der()?);
        }
        let Some((_, ca)) = ids.iter().find_map(|id| Self::subject(&registry, id)) else {
            return Ok(OcspResponse::unauthorized().to_der()?);
        };

        let (this_update, next_update) = self.dates(&habits, fault);
        let (this_update, next_update) = (time(this_update)?, next_update.map(time).transpose()?);
        let single = |id: &CertId, serial, cert_status| -> Result<_, Error> {
            let sha256 = AlgorithmIdentifierOwned {
                oid: rfc5912::ID_SHA_256,
                parameters: Some(Null.into()),
            };
            let cert_id = match habits.sha256_cert_id {
                true => cert_id(ca, sha256, serial)?,
                false => CertId {
                    serial_number: serial,
                    ..id.clone()
                },
            };
            Ok(SingleResponse {
                cert_id,
                cert_status,
                this_update,
                next_update,
                single_extensions: None,
            })
        };
        let mut responses = Vec::new();
        for id in ids {
            for other in 0..habits.extra_answers as u64 {
                responses.push(single(id, (other + 1).into(), CertStatus::good())?);
            }
            let record = Self::subject(&registry, id).filter(|(_, its)| its.name == ca.name);
            let is_wrong = fault == Some(Fault::WrongSerial);
            let serial = if is_wrong {
                SerialNumber::from(911u32)
            } else {
                id.serial_number.clone()
            };
            responses.push(single(
                id,
                serial,
                status(record.map(|(record, _)| record), fault)?,
            )?);
        }

        let signer = signer(&registry, ca, &habits, fault)?;
        let fields = signer.fields()?;
        let tbs_response_data = ResponseData {
            version: Default::default(),
            responder_id: match habits.responder_by_name {
                true => ResponderId::ByName(fields.subject),
                false => ResponderId::ByKey(key_id(&fields.subject_public_key_info)?),
            },
            produced_at: this_update,
            responses,
            response_extensions: nonce.map(|nonce| vec![nonce.clone()]),
        };
        let cas = registry
            .records()
            .iter()
            .filter(|record| record.kind.is_ca());
        let extras = cas
            .map(|record| &record.credential)
            .cycle()
            .take(habits.extra_certificates);
        let embedded = extras.chain((signer.certificate() != ca.certificate()).then_some(&signer));
        let certs = embedded
            .map(|c| Decode::from_der(c.certificate().der()))
            .collect::<der::Result<Vec<_>>>()?;

        let key = signer.key()?;
        let mut data = tbs_response_data.to_der()?;
        if habits.fractional_seconds {
            data = with_fractional_seconds(&data)?;
        }
        let basic = BasicResponse {
            signature_algorithm: key.algorithm(),
            signature: key.sign(&data)?,
            data: Any::from_der(&data)?,
            certs: (!certs.is_empty()).then_some(certs),
        };

        let response = OcspResponse {
            response_status: OcspResponseStatus::Successful,
            response_bytes: Some(ResponseBytes {
                response_type: rfc6960::ID_PKIX_OCSP_BASIC,
                response: OctetString::new(basic.to_der()?)?,
            }),
        };
        Ok(response.to_der()?)
    }
}

/// A `BasicOCSPResponse` whose data is already encoded, in a form that `x509-ocsp` cannot write.
#[derive(der::Sequence)]
struct BasicResponse {
    data: Any,
    signature_algorithm: AlgorithmIdentifierOwned,
    signature: BitString,
    #[asn1(context_specific = "0", optional = "true", tag_mode = "EXPLICIT")]
    certs: Option<Vec<x509_cert::Certificate>>,
}

fn status(record: Option<&Record>, fault: Option<Fault>) -> der::Result<CertStatus> {
    if fault == Some(Fault::NeverIssued) {
        return Ok(CertStatus::revoked(RevokedInfo {
            revocation_time: time(Timestamp::from_unix(0))?,
            revocation_reason: reason_code(RevocationReason::CERTIFICATE_HOLD)?,
        }));
    }

    let Some(record) = record.filter(|_| fault != Some(Fault::Unknown)) else {
        return Ok(CertStatus::unknown());
    };
    Ok(
        match record.revoked.filter(|_| !fault.is_some_and(Fault::lies)) {
            Some((when, reason)) => CertStatus::revoked(RevokedInfo {
                revocation_time: time(when)?,
                revocation_reason: reason_code(reason)?,
            }),
            None => CertStatus::good(),
        },
    )
}

/// The CA's newest delegated responder, if it has one.
fn signer(
    registry: &Registry,
    ca: &Credential,
    habits: &Habits,
    fault: Option<Fault>,
) -> Result<Credential, Error> {
    let rightful = match &habits.ocsp_signer {
        Some(name) => Some(registry.get(name)?),
        None => registry.responder_of(&ca.name),
    };
    Ok(impostor(registry, ca, fault)?
        .unwrap_or_else(|| rightful.map_or(ca, |record| &record.credential).clone()))
}

fn cert_id(
    ca: &Credential,
    hash_algorithm: AlgorithmIdentifierOwned,
    serial_number: SerialNumber,
) -> der::Result<CertId> {
    let algorithm = match hash_algorithm.oid {
        rfc5912::ID_SHA_256 => &digest::SHA256,
        rfc5912::ID_SHA_384 => &digest::SHA384,
        rfc5912::ID_SHA_512 => &digest::SHA512,
        _ => &digest::SHA1_FOR_LEGACY_USE_ONLY,
    };
    let hash = |bytes: &[u8]| OctetString::new(digest::digest(algorithm, bytes).as_ref());
    let fields = ca.fields()?;
    Ok(CertId {
        hash_algorithm,
        issuer_name_hash: hash(&fields.subject.to_der()?)?,
        issuer_key_hash: hash(
            fields
                .subject_public_key_info
                .subject_public_key
                .raw_bytes(),
        )?,
        serial_number,
    })
}

fn time(time: Timestamp) -> der::Result<OcspGeneralizedTime> {
    std::time::SystemTime::from(time).try_into()
}
