//! The basic fields of a certificate (CP Table 13), and its signature.

use std::time::Duration;

use der::asn1::{GeneralizedTime, UtcTime};
use der::{Decode, Encode};
use ng911_tls::Certificate;
use ng911_tls::pki::Timestamp;
use x509_cert::name::Name;
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::SubjectPublicKeyInfoOwned;
use x509_cert::time::{Time, Validity};
use x509_cert::{TbsCertificate, Version};

use crate::spec::KeySource;
use crate::{Credential, Error, Flaw, Key, Kind, Spec, name};

pub(crate) const DAY: Duration = Duration::from_secs(86_400);

impl Spec {
    /// `ordinal` makes a CA's name unique (CP 3.1.1).
    pub(crate) fn issue(
        &self,
        issuer: Option<&Credential>,
        now: Timestamp,
        ordinal: usize,
    ) -> Result<Credential, Error> {
        let (key, public_key) = self.keys()?;
        let signer = match issuer {
            Some(issuer) => issuer.key()?,
            None => key.as_ref().ok_or(Error::Invalid(
                "a self-signed certificate needs its private key".into(),
            ))?,
        };
        let subject = self.name(ordinal)?;
        let above = issuer.map(Credential::fields).transpose()?;
        let is_v1 = self.has(Flaw::Version1);
        let extensions = self.extensions(&public_key, issuer, above.as_ref())?;

        let tbs_certificate = TbsCertificate {
            version: if is_v1 { Version::V1 } else { Version::V3 },
            serial_number: random_serial()?,
            signature: signer.algorithm(),
            issuer: above.map_or_else(|| subject.clone(), |above| above.subject),
            validity: self.validity(issuer.map(Credential::certificate), now)?,
            subject,
            subject_public_key_info: public_key,
            issuer_unique_id: None,
            subject_unique_id: None,
            extensions: (!is_v1 && !extensions.is_empty()).then_some(extensions),
        };
        let signed = if self.has(Flaw::BadSignature) {
            Vec::new()
        } else {
            tbs_certificate.to_der()?
        };
        let (signature_algorithm, signature) = (signer.algorithm(), signer.sign(&signed)?);
        let der = x509_cert::Certificate {
            tbs_certificate,
            signature_algorithm,
            signature,
        }
        .to_der()?;

        let mut chain = vec![Certificate::from_der(&der)?];
        chain.extend(
            issuer
                .into_iter()
                .flat_map(Credential::chain_for_subscribers)
                .cloned(),
        );
        Ok(Credential::new(self.id.clone(), chain, key))
    }

    fn keys(&self) -> Result<(Option<Key>, SubjectPublicKeyInfoOwned), Error> {
        let key = match &self.key {
            KeySource::Public(der) => return Ok((None, Decode::from_der(der)?)),
            KeySource::Given(key) => key.clone(),
            KeySource::Generate(kind) => Key::generate(*kind)?,
            KeySource::Default => Key::generate(self.kind.key_kind())?,
        };
        let public_key = Decode::from_der(key.public_key())?;
        Ok((Some(key), public_key))
    }

    /// CP Tables 2 and 34 to 36.
    fn name(&self, ordinal: usize) -> Result<Name, Error> {
        if let (Some(twin), None) = (&self.twin, &self.subject) {
            return Ok(twin.fields()?.subject);
        }
        let id = name::escape(&self.id);
        let default = match self.kind {
            Kind::Root | Kind::Rollover => {
                format!("C=US, O=ng911 test kit, OU=PCA-{ordinal}, CN=PCA Root")
            }
            Kind::Ica => format!("C=US, O=ng911 test kit, OU=ICA-{ordinal}, CN={id} ICA"),
            _ => format!("C=US, O=ng911 test kit, CN={id}"),
        };
        name::parse(
            self.subject.as_ref().unwrap_or(&default),
            self.kind == Kind::Root,
        )
    }

    /// CP 6.3.2. CAs start a month back, so that a certificate can have expired within their time.
    fn validity(&self, issuer: Option<&Certificate>, now: Timestamp) -> Result<Validity, Error> {
        let (back, days) = match self.kind {
            Kind::Root | Kind::Rollover => (30 * DAY, 3650),
            Kind::Ica => (30 * DAY, 1095),
            Kind::Responder => (DAY / 24, 365),
            _ => (DAY / 24, 89),
        };
        let earliest = issuer.map(Certificate::not_before);
        let start = self
            .not_before
            .unwrap_or(earliest.map_or(now - back, |time| time.max(now - back)));
        let latest = issuer.map_or(Timestamp::MAX, Certificate::not_after);
        let end = self
            .lifetime
            .map_or(latest.min(start + days * DAY), |lifetime| start + lifetime);
        Ok(Validity {
            not_before: time(start)?,
            not_after: time(end)?,
        })
    }
}

/// RFC 5280 section 4.1.2.5: UTCTime through 2049.
pub(crate) fn time(time: Timestamp) -> der::Result<Time> {
    let time = std::time::SystemTime::from(time);
    UtcTime::from_system_time(time)
        .map(Time::from)
        .or_else(|_| GeneralizedTime::from_system_time(time).map(Time::from))
}

fn random_serial() -> Result<SerialNumber, Error> {
    let mut bytes = [0; 16];
    aws_lc_rs::rand::fill(&mut bytes).map_err(Error::encoding)?;
    bytes[0] = bytes[0] & 0x3f | 0x40;
    Ok(SerialNumber::new(&bytes)?)
}
