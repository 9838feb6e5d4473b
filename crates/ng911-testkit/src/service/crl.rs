use std::sync::atomic::Ordering;

use der::asn1::Uint;
use der::oid::db::rfc5280;
use der::{Decode, Encode};
use ng911_tls::pki::{RevocationReason, Timestamp};
use x509_cert::crl::{RevokedCert, TbsCertList};
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::ext::pkix::{CrlNumber, CrlReason, IssuingDistributionPoint};
use x509_cert::serial_number::SerialNumber;

use super::signing::impostor;
use super::{Channel, Fault};
use crate::extensions::{authority_key_id, extension, raw, uri};
use crate::issue::time;
use crate::pki::State;
use crate::{Error, name};

impl State {
    /// CP Table 39.
    pub(crate) fn crl(&self, ca: &str, fault: Option<Fault>) -> Result<Vec<u8>, Error> {
        let habits = self.behaviour.habits.lock().clone();
        let registry = self.registry.read();
        let ca = registry.authority(ca)?.credential.clone();
        let signer = impostor(&registry, &ca, fault)?.unwrap_or_else(|| ca.clone());
        let (this_update, next_update) = self.dates(&habits, fault);

        let mut entries = Vec::with_capacity(habits.extra_crl_entries);
        for record in registry
            .issued_by(&ca.name)
            .filter(|_| !fault.is_some_and(Fault::lies))
        {
            if let Some((when, reason)) = record.revoked {
                entries.push(entry(
                    record.credential.certificate().serial().as_bytes(),
                    when,
                    reason,
                )?);
            }
        }
        // Taken with the list, so that a higher number never has older news.
        let number = self.crl_number(this_update, fault);
        drop(registry);
        for index in 0..habits.extra_crl_entries as u128 {
            // Scattered like real serial numbers, and below all that the test kit issues.
            let serial =
                index.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> 3 | 1 << 125;
            entries.push(entry(
                &serial.to_be_bytes(),
                ca.certificate().not_before(),
                RevocationReason::UNSPECIFIED,
            )?);
        }

        let fields = ca.fields()?;
        let number = CrlNumber(Uint::new(&number.to_be_bytes())?);
        let mut extensions = vec![authority_key_id(&fields)?, extension(false, &number)?];
        if habits.issuing_distribution_point {
            let point = IssuingDistributionPoint {
                distribution_point: Some(DistributionPointName::FullName(vec![uri(
                    &self.url(Channel::Crl, &ca.name)
                )?])),
                only_contains_user_certs: false,
                only_contains_ca_certs: false,
                only_some_reasons: None,
                indirect_crl: false,
                only_contains_attribute_certs: false,
            };
            extensions.push(raw(
                rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT,
                true,
                point.to_der()?,
            )?);
        }

        let key = signer.key()?;
        let tbs_cert_list = TbsCertList {
            version: x509_cert::Version::V2,
            signature: key.algorithm(),
            issuer: if fault == Some(Fault::WrongSerial) {
                name::parse("CN=Another CA", false)?
            } else {
                fields.subject
            },
            this_update: time(this_update)?,
            next_update: next_update.map(time).transpose()?,
            revoked_certificates: (!entries.is_empty()).then_some(entries),
            crl_extensions: Some(extensions),
        };
        let (signature_algorithm, signature) =
            (key.algorithm(), key.sign(&tbs_cert_list.to_der()?)?);
        Ok(x509_cert::crl::CertificateList {
            tbs_cert_list,
            signature_algorithm,
            signature,
        }
        .to_der()?)
    }

    /// Drawn from the time, so that numbers keep rising across restarts with nothing stored.
    fn crl_number(&self, this_update: Timestamp, fault: Option<Fault>) -> u64 {
        if matches!(
            fault,
            Some(Fault::Replayed | Fault::RolledBack | Fault::Expired)
        ) {
            return this_update.unix().unsigned_abs() * 1000;
        }
        let now = ng911_tls::Clock::now(&self.clock).duration_since(std::time::UNIX_EPOCH);
        let last = &self.behaviour.last_crl_number;
        last.fetch_max(now.unwrap_or_default().as_millis() as u64, Ordering::SeqCst);
        last.fetch_add(1, Ordering::SeqCst)
    }
}

fn entry(serial: &[u8], when: Timestamp, reason: RevocationReason) -> der::Result<RevokedCert> {
    let reason = reason_code(reason)?
        .map(|reason| extension(false, &reason))
        .transpose()?;
    Ok(RevokedCert {
        serial_number: SerialNumber::new(serial)?,
        revocation_date: time(when)?,
        crl_entry_extensions: reason.map(|reason| vec![reason]),
    })
}

/// RFC 5280 section 5.3.1 would have `unspecified` left out.
pub(super) fn reason_code(reason: RevocationReason) -> der::Result<Option<CrlReason>> {
    (reason != RevocationReason::UNSPECIFIED)
        .then(|| CrlReason::from_der(&[0x0a, 1, reason.code()]))
        .transpose()
}
