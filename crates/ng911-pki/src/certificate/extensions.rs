use std::net::IpAddr;

use der::Tag;
use der::asn1::{ObjectIdentifier as Oid, Utf8StringRef};
use ng911_identity::{QuadId, QuadIdError};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{GeneralName, KeyUsage, ParsedExtension};

use crate::asn1::{Element, context, id_ce, implicit};

/// CP 1.2.2.
pub(crate) const PCA_POLICY: Oid = Oid::new_unwrap("1.3.6.1.4.1.55670.1");
pub(crate) const QUAD_ID: Oid = Oid::new_unwrap("1.3.6.1.4.1.55670.1.1");
const ANY_POLICY: Oid = Oid::new_unwrap("2.5.29.32.0");
pub(crate) const AD_OCSP: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1");
pub(crate) const AD_CA_ISSUERS: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.2");
pub(crate) const OCSP_NO_CHECK: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.5");

/// What admission and status checking need from a certificate's extensions.
#[derive(Default)]
pub(crate) struct Extensions {
    /// `None` without `basicConstraints`.
    pub(crate) is_ca: Option<bool>,
    pub(crate) path_len: Option<u32>,
    pub(crate) key_usage: Option<KeyUsage>,
    pub(crate) purposes: Option<Purposes>,
    pub(crate) policies: Option<Policies>,
    pub(crate) quad_id: Option<Result<QuadId, QuadIdError>>,
    pub(crate) dns_names: Vec<String>,
    pub(crate) uris: Vec<String>,
    pub(crate) ip_addresses: Vec<IpAddr>,
    pub(crate) ocsp_urls: Vec<String>,
    pub(crate) ca_issuers_urls: Vec<String>,
    pub(crate) crl_urls: Vec<String>,
    pub(crate) delta_crl_urls: Vec<String>,
    /// The DER of each name of a distribution point that the issuer serves for all reasons.
    pub(crate) crl_points: Vec<Box<[u8]>>,
    pub(crate) subject_key_id: Option<Box<[u8]>>,
    pub(crate) authority_key_id: Option<Box<[u8]>>,
    pub(crate) ocsp_no_check: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Purposes {
    pub(crate) client: bool,
    pub(crate) server: bool,
    pub(crate) ocsp_signing: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Policies {
    pub(crate) pca: bool,
    pub(crate) any: bool,
}

impl Extensions {
    pub(super) fn of(certificate: &X509Certificate<'_>) -> Result<Self, String> {
        let mut this = Self::default();
        let mut seen = Vec::new();
        for extension in certificate.extensions() {
            // One of these that is unreadable or ambiguous must not pass for an absent one.
            if let Some(name) = decisive(extension.oid.as_bytes()) {
                if extension.parsed_extension().error().is_some() || seen.contains(&name) {
                    return Err(format!("its {name} extension is malformed or repeated"));
                }
                seen.push(name);
            }
            this.ocsp_no_check |= extension.oid.as_bytes() == OCSP_NO_CHECK.as_bytes();
            if extension.oid.as_bytes() == [0x55, 0x1d, id_ce::FRESHEST_CRL] {
                this.delta_crl_urls = DistributionPoints::parse(extension.value).urls;
            }
            this.add(extension.parsed_extension(), extension.value);
        }
        Ok(this)
    }

    fn add(&mut self, extension: &ParsedExtension<'_>, der: &[u8]) {
        match extension {
            ParsedExtension::BasicConstraints(constraints) => {
                self.is_ca = Some(constraints.ca);
                self.path_len = constraints.path_len_constraint;
            }
            ParsedExtension::KeyUsage(usage) => self.key_usage = Some(*usage),
            ParsedExtension::ExtendedKeyUsage(usage) => {
                self.purposes = Some(Purposes {
                    client: usage.client_auth || usage.any,
                    server: usage.server_auth || usage.any,
                    ocsp_signing: usage.ocsp_signing,
                });
            }
            ParsedExtension::CertificatePolicies(policies) => {
                let has = |oid: Oid| {
                    policies
                        .iter()
                        .any(|p| p.policy_id.as_bytes() == oid.as_bytes())
                };
                self.policies = Some(Policies {
                    pca: has(PCA_POLICY),
                    any: has(ANY_POLICY),
                });
            }
            ParsedExtension::SubjectAlternativeName(names) => {
                names
                    .general_names
                    .iter()
                    .for_each(|name| self.add_name(name));
            }
            ParsedExtension::AuthorityInfoAccess(access) => {
                for description in access.iter() {
                    let GeneralName::URI(url) = description.access_location else {
                        continue;
                    };
                    let method = description.access_method.as_bytes();
                    if method == AD_OCSP.as_bytes() {
                        self.ocsp_urls.push(url.to_owned());
                    } else if method == AD_CA_ISSUERS.as_bytes() {
                        self.ca_issuers_urls.push(url.to_owned());
                    }
                }
            }
            ParsedExtension::CRLDistributionPoints(_) => {
                let points = DistributionPoints::parse(der);
                self.crl_urls.extend(points.urls);
                self.crl_points.extend(points.complete);
            }
            ParsedExtension::SubjectKeyIdentifier(id) => self.subject_key_id = Some(id.0.into()),
            ParsedExtension::AuthorityKeyIdentifier(id) => {
                self.authority_key_id = id.key_identifier.as_ref().map(|id| id.0.into());
            }
            _ => {}
        }
    }

    fn add_name(&mut self, name: &GeneralName<'_>) {
        match *name {
            GeneralName::OtherName(ref oid, value) if oid.as_bytes() == QUAD_ID.as_bytes() => {
                self.quad_id = Some(match self.quad_id {
                    Some(_) => Err(QuadIdError::Repeated),
                    None => utf8_string(value).map_or(Err(QuadIdError::NotUtf8String), str::parse),
                });
            }
            GeneralName::DNSName(name) => self.dns_names.push(name.to_owned()),
            GeneralName::URI(uri) => self.uris.push(uri.to_owned()),
            GeneralName::IPAddress(octets) => {
                let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
                self.ip_addresses
                    .extend(v4.or(<[u8; 16]>::try_from(octets).map(IpAddr::from)));
            }
            _ => {}
        }
    }
}

/// The value of `cRLDistributionPoints` or `freshestCRL` (RFC 5280 section 4.2.1.13).
#[derive(Default)]
pub(crate) struct DistributionPoints {
    pub(crate) urls: Vec<String>,
    /// The DER of each name of a point that the issuer serves for all reasons.
    complete: Vec<Box<[u8]>>,
}

impl DistributionPoints {
    /// Reads as far as it can. A broken pointer only leaves a certificate with less evidence.
    pub(crate) fn parse(der: &[u8]) -> Self {
        let mut points = Self::default();
        _ = points.read(der);
        points
    }

    fn read(&mut self, der: &[u8]) -> der::Result<()> {
        /// `uniformResourceIdentifier`, of `GeneralName`.
        const URI: Tag = implicit(6);

        for point in Element::parse(der)?.children() {
            let mut fields = point?.children();
            let Some(names) = fields.optional(context(0))? else {
                continue;
            };
            let is_complete = fields.next().is_none();

            for name in point_names(names)? {
                if name.tag == URI
                    && let Ok(url) = str::from_utf8(name.value)
                {
                    self.urls.push(url.to_owned());
                }
                if is_complete {
                    self.complete.push(name.raw.into());
                }
            }
        }
        Ok(())
    }
}

/// The names in a `distributionPoint` field. A relative name stands as one opaque name.
pub(crate) fn point_names(field: Element<'_>) -> der::Result<Vec<Element<'_>>> {
    let name = field.children().required()?;
    match name.tag == context(0) {
        true => name.children().collect(),
        false => Ok(vec![name]),
    }
}

fn utf8_string(other_name_value: &[u8]) -> Option<&str> {
    let explicit = Element::parse(other_name_value)
        .ok()
        .filter(|e| e.tag == context(0))?;
    let string = Element::parse(explicit.value)
        .ok()
        .filter(|e| e.tag == Tag::Utf8String)?;
    Some(string.decode::<Utf8StringRef<'_>>().ok()?.as_str())
}

fn decisive(oid: &[u8]) -> Option<&'static str> {
    match oid {
        [0x55, 0x1d, id_ce::KEY_USAGE] => Some("keyUsage"),
        [0x55, 0x1d, id_ce::SUBJECT_ALT_NAME] => Some("subjectAltName"),
        [0x55, 0x1d, id_ce::BASIC_CONSTRAINTS] => Some("basicConstraints"),
        [0x55, 0x1d, id_ce::CERTIFICATE_POLICIES] => Some("certificatePolicies"),
        [0x55, 0x1d, id_ce::EXT_KEY_USAGE] => Some("extKeyUsage"),
        _ => None,
    }
}
