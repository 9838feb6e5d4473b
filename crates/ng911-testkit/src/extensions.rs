//! The extensions of each kind of certificate (CP 6.1.7 and 7.1.2).

use std::net::IpAddr;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use der::asn1::{Any, Ia5String, Null, ObjectIdentifier as Oid, OctetString};
use der::oid::AssociatedOid;
use der::oid::db::{rfc5280, rfc6960};
use der::{Encode, Tag};
use ng911_tls::IdType;
use x509_cert::TbsCertificate;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::certpolicy::PolicyInformation;
use x509_cert::ext::pkix::crl::dp::DistributionPoint;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName, OtherName};
use x509_cert::ext::pkix::{self, AccessDescription};
use x509_cert::spki::SubjectPublicKeyInfoOwned;

use crate::spec::Edit;
use crate::{Credential, Error, Flaw, KeyUsage, Kind, Spec};

const PCA_POLICY: Oid = Oid::new_unwrap("1.3.6.1.4.1.55670.1");
const QUAD_ID: Oid = Oid::new_unwrap("1.3.6.1.4.1.55670.1.1");
/// Under the enterprise number that RFC 5612 keeps for examples.
const EXAMPLE: Oid = Oid::new_unwrap("1.3.6.1.4.1.32473.1");

impl Spec {
    pub(crate) fn extensions(
        &self,
        key: &SubjectPublicKeyInfoOwned,
        issuer: Option<&Credential>,
        above: Option<&TbsCertificate>,
    ) -> Result<Vec<Extension>, Error> {
        let mut all = vec![extension(false, &pkix::SubjectKeyIdentifier(key_id(key)?))?];
        if let Some(above) = above {
            all.push(authority_key_id(above)?);
        }
        let path_len_constraint = self.path_length(above)?;
        if self.kind.is_ca() {
            all.push(extension(
                true,
                &pkix::BasicConstraints {
                    ca: true,
                    path_len_constraint,
                },
            )?);
        }
        all.extend(self.usage()?);
        all.extend(self.alternative_names(issuer)?);
        if self.kind != Kind::Root && !self.has(Flaw::NoPolicy) {
            let policy_identifier = if self.has(Flaw::OtherPolicy) {
                EXAMPLE
            } else {
                PCA_POLICY
            };
            let policy = PolicyInformation {
                policy_identifier,
                policy_qualifiers: None,
            };
            all.push(extension(false, &pkix::CertificatePolicies(vec![policy]))?);
        }
        all.extend(self.pointers()?);
        if self.kind == Kind::Responder && !self.has(Flaw::NoOcspNoCheck) {
            all.push(raw(rfc6960::ID_PKIX_OCSP_NOCHECK, false, Null.to_der()?)?);
        }
        if self.has(Flaw::UnknownCriticalExtension) {
            all.push(raw(EXAMPLE, true, Null.to_der()?)?);
        }

        for (oid, edit) in &self.edits {
            let oid = Oid::new(oid)
                .map_err(|_| Error::Invalid(format!("{oid:?} is not an object identifier")))?;
            match edit {
                Edit::Critical(flag) => all
                    .iter_mut()
                    .filter(|e| e.extn_id == oid)
                    .for_each(|e| e.critical = *flag),
                Edit::Remove | Edit::Set(..) => all.retain(|e| e.extn_id != oid),
            }
            if let Edit::Set(critical, der) = edit {
                all.push(raw(oid, *critical, der.clone())?);
            }
        }
        Ok(all)
    }

    /// CP Tables 21 to 23.
    fn path_length(&self, above: Option<&TbsCertificate>) -> der::Result<Option<u8>> {
        let constraints = above
            .map(TbsCertificate::get::<pkix::BasicConstraints>)
            .transpose()?;
        let issuers = constraints
            .flatten()
            .and_then(|(_, c)| c.path_len_constraint);
        Ok((self.kind == Kind::Ica).then(|| issuers.map_or(3, |length| length.saturating_sub(1))))
    }

    /// CP Tables 8 to 11, 26 and 27.
    fn usage(&self) -> der::Result<Vec<Extension>> {
        use KeyUsage::*;
        let (default, purposes): (&[_], &[_]) = match self.kind {
            Kind::Root | Kind::Rollover | Kind::Ica => {
                (&[DigitalSignature, KeyCertSign, CrlSign], &[])
            }
            Kind::Agency | Kind::Agent => (&[DigitalSignature, NonRepudiation], &[]),
            Kind::Element | Kind::Service => (
                &[DigitalSignature, KeyEncipherment],
                &[rfc5280::ID_KP_SERVER_AUTH, rfc5280::ID_KP_CLIENT_AUTH],
            ),
            Kind::Signing => (&[DigitalSignature], &[rfc5280::ID_KP_CODE_SIGNING]),
            Kind::Responder => (&[DigitalSignature], &[rfc5280::ID_KP_OCSP_SIGNING]),
        };
        let withheld = [
            (Flaw::NoDigitalSignature, DigitalSignature),
            (Flaw::NoKeyCertSign, KeyCertSign),
            (Flaw::NoCrlSign, CrlSign),
        ];
        let bits = self.key_usage.as_deref().unwrap_or(default).iter();
        let bits = bits.filter(|bit| {
            !withheld
                .iter()
                .any(|(flaw, its)| its == *bit && self.has(*flaw))
        });
        let bits = bits.fold(0u16, |all, bit| all | 1 << *bit as u16);

        let mut both = Vec::new();
        if bits != 0 {
            both.push(extension(
                true,
                &pkix::KeyUsage(der::flagset::FlagSet::new_truncated(bits)),
            )?);
        }
        if !purposes.is_empty() {
            both.push(extension(true, &pkix::ExtendedKeyUsage(purposes.to_vec()))?);
        }
        Ok(both)
    }

    /// CP Tables 28 to 30.
    fn alternative_names(&self, issuer: Option<&Credential>) -> der::Result<Option<Extension>> {
        let quad_id = self
            .quad_id
            .clone()
            .unwrap_or_else(|| self.default_quad_id(issuer));
        let copies =
            usize::from(!self.has(Flaw::NoQuadId)) + usize::from(self.has(Flaw::TwoQuadIds));
        let value = Any::new(Tag::Utf8String, quad_id.into_bytes())?;
        let mut names = vec![
            GeneralName::OtherName(OtherName {
                type_id: QUAD_ID,
                value
            });
            copies
        ];

        let is_host = matches!(self.kind, Kind::Agency | Kind::Element | Kind::Service);
        let default = [&self.id, "localhost", "127.0.0.1", "::1"].map(str::to_owned);
        for name in self
            .names
            .as_deref()
            .unwrap_or(if is_host { &default } else { &[] })
        {
            let name = match name.parse::<IpAddr>() {
                Ok(address) => address.into(),
                Err(_) if name.contains(':') => uri(name)?,
                Err(_) => GeneralName::DnsName(Ia5String::new(name)?),
            };
            if !names.contains(&name) {
                names.push(name);
            }
        }
        (!names.is_empty())
            .then(|| extension(false, &pkix::SubjectAltName(names)))
            .transpose()
    }

    fn default_quad_id(&self, issuer: Option<&Credential>) -> String {
        let (id_type, ca_role) = match self.kind {
            Kind::Root | Kind::Rollover => (IdType::Ca, Some("PCA")),
            Kind::Ica => (IdType::Ca, Some("ICA")),
            _ if self.has(Flaw::CaQuadId) => (IdType::Ca, None),
            Kind::Agency => (IdType::Agency, None),
            Kind::Agent => (IdType::Agent, None),
            Kind::Service | Kind::Responder => (IdType::Service, None),
            Kind::Element | Kind::Signing => (IdType::Element, None),
        };
        let roles: Vec<_> = self.roles.iter().map(|role| role.as_str()).collect();
        let roles = ca_role
            .filter(|_| roles.is_empty())
            .map_or_else(|| roles.join(","), str::to_owned);
        let sponsor = issuer.filter(|_| !matches!(self.kind, Kind::Agency | Kind::Rollover));
        let sponsor = sponsor.and_then(|issuer| Some(issuer.certificate().quad_id()?.id()));
        let owner = self.owner.as_deref().or(sponsor).unwrap_or_default();
        let excess = if self.has(Flaw::MalformedQuadId) {
            "/excess"
        } else {
            ""
        };
        format!("{id_type}/{}/{roles}/{owner}{excess}", self.id)
    }

    /// CP Tables 17, 18, 24, 25 and 31.
    fn pointers(&self) -> der::Result<Vec<Extension>> {
        let listed = |urls: &Option<Vec<String>>, flaw: Option<Flaw>| {
            let urls = urls
                .iter()
                .flatten()
                .filter(|_| !flaw.is_some_and(|flaw| self.has(flaw)));
            urls.map(|url| uri(url)).collect::<der::Result<Vec<_>>>()
        };
        let access = |access_method, locations: Vec<GeneralName>| {
            locations
                .into_iter()
                .map(move |access_location| AccessDescription {
                    access_method,
                    access_location,
                })
        };
        let mut all = Vec::new();
        let issuer: Vec<_> = access(
            rfc5280::ID_AD_CA_ISSUERS,
            listed(&self.urls.ca_issuers, None)?,
        )
        .chain(access(
            rfc5280::ID_AD_OCSP,
            listed(&self.urls.ocsp, Some(Flaw::NoOcspUrl))?,
        ))
        .collect();
        if !issuer.is_empty() {
            all.push(extension(false, &pkix::AuthorityInfoAccessSyntax(issuer))?);
        }
        let points = listed(&self.urls.crl, Some(Flaw::NoCrlUrl))?
            .into_iter()
            .map(|name| DistributionPoint {
                distribution_point: Some(DistributionPointName::FullName(vec![name])),
                reasons: None,
                crl_issuer: None,
            });
        if points.len() > 0 {
            all.push(extension(
                false,
                &pkix::CrlDistributionPoints(points.collect()),
            )?);
        }
        let repository = access(
            rfc5280::ID_AD_CA_REPOSITORY,
            listed(&self.urls.repository, None)?,
        );
        if repository.len() > 0 {
            all.push(extension(
                false,
                &pkix::SubjectInfoAccessSyntax(repository.collect()),
            )?);
        }
        Ok(all)
    }
}

pub(crate) fn extension<T: Encode + AssociatedOid>(
    critical: bool,
    value: &T,
) -> der::Result<Extension> {
    raw(T::OID, critical, value.to_der()?)
}

pub(crate) fn raw(extn_id: Oid, critical: bool, der: Vec<u8>) -> der::Result<Extension> {
    Ok(Extension {
        extn_id,
        critical,
        extn_value: OctetString::new(der)?,
    })
}

pub(crate) fn authority_key_id(issuer: &TbsCertificate) -> der::Result<Extension> {
    let key_identifier = Some(key_id(&issuer.subject_public_key_info)?);
    extension(
        false,
        &pkix::AuthorityKeyIdentifier {
            key_identifier,
            ..Default::default()
        },
    )
}

/// Method 1 of RFC 5280 section 4.2.1.2.
pub(crate) fn key_id(key: &SubjectPublicKeyInfoOwned) -> der::Result<OctetString> {
    OctetString::new(
        digest(
            &SHA1_FOR_LEGACY_USE_ONLY,
            key.subject_public_key.raw_bytes(),
        )
        .as_ref(),
    )
}

pub(crate) fn uri(text: &str) -> der::Result<GeneralName> {
    Ia5String::new(text).map(GeneralName::UniformResourceIdentifier)
}
