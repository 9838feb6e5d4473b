//! CRLs, as in CP Table 39.

use std::sync::atomic::Ordering;

use der::asn1::Uint;
use der::oid::db::rfc5280;
use der::{Decode, Encode};
use ng911_tls::pki::{RevocationReason, Serial, Timestamp};
use x509_cert::crl::{RevokedCert, TbsCertList};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::crl::dp::DistributionPoint;
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::ext::pkix::{CrlNumber, CrlReason, FreshestCrl, IssuingDistributionPoint};
use x509_cert::serial_number::SerialNumber;

use super::signing::impostor;
use crate::extensions::{authority_key_id, extension, raw, uri};
use crate::issue::time;
use crate::state::State;
use crate::state::behaviour::{Channel, Fault, Habits, Published};
use crate::state::registry::Registry;
use crate::{Credential, Error, name};

/// CRL numbers are times in milliseconds, so this takes them back some thirty years.
const RENUMBERED_BY: u64 = 1_000_000_000_000;

/// What goes on one CRL.
#[derive(Debug)]
struct Listing {
    /// The name of the CA that signs it.
    signer: String,
    revoked: Vec<(Serial, Timestamp, RevocationReason)>,
}

impl State {
    /// The CRL that `channel` serves for the CA called `ca`.
    pub(crate) fn crl(
        &self,
        ca: &str,
        channel: Channel,
        fault: Option<Fault>,
    ) -> Result<Vec<u8>, Error> {
        let habits = self.behaviour.habits.lock().clone();
        if !habits.http_caching {
            return self.new_crl(ca, channel, &habits, fault);
        }

        let listing = listing(&self.registry.read(), ca, channel, &habits, fault)?;
        let made_from = format!("{listing:?} {habits:?} {fault:?}");
        let (key, now) = ((channel, ca.to_owned()), self.clock.timestamp());
        if let Some(last) = self.behaviour.published.lock().get(&key)
            && last.made_from == made_from
            && now < last.replace_at
        {
            return Ok(last.der.clone());
        }

        let der = self.new_crl(ca, channel, &habits, fault)?;
        let published = Published {
            der: der.clone(),
            made_from,
            replace_at: now + habits.lifetime / 2,
        };
        self.behaviour.published.lock().insert(key, published);
        Ok(der)
    }

    fn new_crl(
        &self,
        name: &str,
        channel: Channel,
        habits: &Habits,
        fault: Option<Fault>,
    ) -> Result<Vec<u8>, Error> {
        let registry = self.registry.read();
        let listing = listing(&registry, name, channel, habits, fault)?;
        let ca = registry.get(&listing.signer)?.credential.clone();
        let signer = impostor(&registry, &ca, fault)?.unwrap_or_else(|| ca.clone());
        let name = registry.authority(name)?.credential.name.clone();

        // Taken with the list, so that a higher number never has older news.
        let (this_update, next_update) = self.dates(habits, fault);
        let number = self.crl_number(this_update, fault);
        drop(registry);

        let mut entries = made_up_entries(habits.extra_crl_entries, &ca)?;
        for (serial, when, reason) in listing.revoked {
            entries.push(entry(serial.as_bytes(), when, reason)?);
        }

        let fields = ca.fields()?;
        let number = CrlNumber(Uint::new(&number.to_be_bytes())?);
        let mut extensions = vec![authority_key_id(&fields)?, extension(false, &number)?];
        extensions.extend(self.scope_extensions(&name, channel, habits)?);

        let key = signer.key()?;
        let tbs_cert_list = TbsCertList {
            version: x509_cert::Version::V2,
            signature: key.algorithm(),
            issuer: match fault {
                Some(Fault::WrongSerial) => name::parse("CN=Another CA", false)?,
                _ => fields.subject,
            },
            this_update: time(this_update)?,
            next_update: next_update.map(time).transpose()?,
            revoked_certificates: (!entries.is_empty()).then_some(entries),
            crl_extensions: Some(extensions),
        };
        let crl = x509_cert::crl::CertificateList {
            signature_algorithm: key.algorithm(),
            signature: key.sign(&tbs_cert_list.to_der()?)?,
            tbs_cert_list,
        };
        Ok(crl.to_der()?)
    }

    /// The extensions that say what a CRL covers, and how it relates to the CA's others.
    fn scope_extensions(
        &self,
        ca: &str,
        channel: Channel,
        habits: &Habits,
    ) -> Result<Vec<Extension>, Error> {
        let point = |channel| -> Result<_, Error> {
            let url = uri(&self.url(channel, ca))?;
            Ok(Some(DistributionPointName::FullName(vec![url])))
        };
        let mut extensions = Vec::new();

        if habits.issuing_distribution_point {
            let point = IssuingDistributionPoint {
                distribution_point: point(Channel::Crl)?,
                only_contains_user_certs: false,
                only_contains_ca_certs: false,
                only_some_reasons: None,
                indirect_crl: false,
                only_contains_attribute_certs: false,
            };
            let oid = rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT;
            extensions.push(raw(oid, true, point.to_der()?)?);
        }

        if channel == Channel::DeltaCrl {
            // It lists everything, so any complete CRL will do as its base.
            let base_number = 0u8.to_der()?;
            extensions.push(raw(rfc5280::ID_CE_DELTA_CRL_INDICATOR, true, base_number)?);
        } else if habits.delta_crls {
            let freshest = FreshestCrl(vec![DistributionPoint {
                distribution_point: point(Channel::DeltaCrl)?,
                reasons: None,
                crl_issuer: None,
            }]);
            extensions.push(raw(rfc5280::ID_CE_FRESHEST_CRL, false, freshest.to_der()?)?);
        }
        Ok(extensions)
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
        let number = last.fetch_add(1, Ordering::SeqCst);

        match fault {
            Some(Fault::Renumbered) => number.saturating_sub(RENUMBERED_BY),
            _ => number,
        }
    }
}

fn listing(
    registry: &Registry,
    ca: &str,
    channel: Channel,
    habits: &Habits,
    fault: Option<Fault>,
) -> Result<Listing, Error> {
    let own = &registry.authority(ca)?.credential;
    let mut keys = vec![own];
    if habits.one_crl_per_name {
        let cas = registry.records().iter().filter(|one| one.kind.is_ca());
        keys = cas.map(|record| &record.credential).collect();
        keys.retain(|key| key.certificate().subject_der() == own.certificate().subject_der());
    }

    let mut listing = Listing {
        signer: keys.last().unwrap_or(&own).name.clone(),
        revoked: Vec::new(),
    };
    let is_left_to_delta = habits.delta_crls && channel == Channel::Crl;
    if is_left_to_delta || fault.is_some_and(Fault::lies) {
        return Ok(listing);
    }

    for record in keys.iter().flat_map(|key| registry.issued_by(&key.name)) {
        if let Some((when, reason)) = record.revoked {
            let serial = record.credential.certificate().serial().clone();
            listing.revoked.push((serial, when, reason));
        }
    }
    Ok(listing)
}

fn made_up_entries(count: usize, ca: &Credential) -> der::Result<Vec<RevokedCert>> {
    let when = ca.certificate().not_before();
    let mut entries = Vec::with_capacity(count);
    for index in 0..count as u128 {
        // Scattered like real serial numbers, and below all that the test kit issues.
        let serial = index.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835) >> 3 | 1 << 125;
        let serial = serial.to_be_bytes();
        entries.push(entry(&serial, when, RevocationReason::UNSPECIFIED)?);
    }
    Ok(entries)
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
