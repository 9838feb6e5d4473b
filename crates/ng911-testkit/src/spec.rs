use std::time::Duration;

use ng911_tls::Role;
use ng911_tls::pki::Timestamp;

use crate::{Credential, Error, Key, KeyKind};

/// What a certificate is for. It decides the extensions, the key and the lifetime, as the tables
/// of CP 6.1 and 7.1 give them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A root CA: RSA-4096, ten years. Its name always says "not for production".
    Root,
    /// One root's name and key, signed by another (CP 5.6). See [`Spec::twin_of`].
    Rollover,
    /// An intermediate CA: RSA-3072, three years, one tier below its issuer.
    Ica,
    /// An Agency certificate.
    Agency,
    /// An Agent certificate.
    Agent,
    /// An Element certificate.
    Element,
    /// A Service certificate.
    Service,
    /// A Signing certificate: P-256, and not for TLS.
    Signing,
    /// A delegated OCSP responder (CP 7.3).
    Responder,
}

impl Kind {
    pub(crate) fn is_ca(self) -> bool {
        matches!(self, Self::Root | Self::Rollover | Self::Ica)
    }

    pub(crate) fn key_kind(self) -> KeyKind {
        match self {
            Self::Root | Self::Rollover => KeyKind::Rsa4096,
            Self::Ica => KeyKind::Rsa3072,
            Self::Signing => KeyKind::P256,
            _ => KeyKind::Rsa2048,
        }
    }
}

/// A bit of the `keyUsage` extension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs)] // They are named as in RFC 5280 section 4.2.1.3.
pub enum KeyUsage {
    DigitalSignature,
    NonRepudiation,
    KeyEncipherment,
    DataEncipherment,
    KeyAgreement,
    KeyCertSign,
    #[serde(rename = "cRLSign")]
    CrlSign,
    EncipherOnly,
    DecipherOnly,
}

/// A departure from the policy, made on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Flaw {
    /// No Quad ID.
    NoQuadId,
    /// A Quad ID of five fields.
    MalformedQuadId,
    /// A second Quad ID.
    TwoQuadIds,
    /// The idType `cAId` in an end entity.
    CaQuadId,
    /// No `certificatePolicies`.
    NoPolicy,
    /// A policy that is not the PCA's.
    OtherPolicy,
    /// A `keyUsage` without `digitalSignature`.
    NoDigitalSignature,
    /// A `keyUsage` without `keyCertSign`.
    NoKeyCertSign,
    /// A `keyUsage` without `cRLSign`.
    NoCrlSign,
    /// No OCSP URL.
    NoOcspUrl,
    /// No CRL distribution point.
    NoCrlUrl,
    /// A responder without `id-pkix-ocsp-nocheck`.
    NoOcspNoCheck,
    /// A critical extension that nobody knows.
    UnknownCriticalExtension,
    /// A signature over other bytes.
    BadSignature,
    /// X.509 version 1, and so no extensions.
    #[serde(rename = "version-1")]
    Version1,
}

/// Describes one certificate. What is not set follows from its [`Kind`].
///
/// ```
/// use ng911_testkit::{Flaw, KeyKind, Kind, Spec};
///
/// let root = Spec::new(Kind::Root, "ca.test").key_kind(KeyKind::P521).self_signed()?;
/// let leaf = Spec::element("bcf.test", ["BCF"]).subject("C=US, CN=BCF").flaw(Flaw::NoPolicy);
/// let pfx = leaf.signed_by(&root)?.pfx("secret")?;
/// # Ok::<(), ng911_testkit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Spec {
    pub(crate) kind: Kind,
    pub(crate) id: String,
    pub(crate) roles: Vec<Role>,
    pub(crate) owner: Option<String>,
    pub(crate) quad_id: Option<String>,
    pub(crate) subject: Option<String>,
    pub(crate) twin: Option<Credential>,
    pub(crate) key: KeySource,
    pub(crate) names: Option<Vec<String>>,
    pub(crate) key_usage: Option<Vec<KeyUsage>>,
    pub(crate) not_before: Option<Timestamp>,
    pub(crate) lifetime: Option<Duration>,
    pub(crate) urls: Urls,
    pub(crate) flaws: Vec<Flaw>,
    pub(crate) edits: Vec<(String, Edit)>,
}

#[derive(Clone, Debug)]
pub(crate) enum KeySource {
    Default,
    Generate(KeyKind),
    Given(Key),
    /// The holder keeps the private key.
    Public(Vec<u8>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Urls {
    pub(crate) ocsp: Option<Vec<String>>,
    pub(crate) crl: Option<Vec<String>>,
    pub(crate) ca_issuers: Option<Vec<String>>,
    pub(crate) repository: Option<Vec<String>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Edit {
    Remove,
    Critical(bool),
    Set(bool, Vec<u8>),
}

impl Spec {
    /// A certificate of `kind` whose Quad ID has this iD.
    pub fn new(kind: Kind, id: impl Into<String>) -> Self {
        Self {
            kind,
            id: id.into(),
            roles: Vec::new(),
            owner: None,
            quad_id: None,
            subject: None,
            twin: None,
            key: KeySource::Default,
            names: None,
            key_usage: None,
            not_before: None,
            lifetime: None,
            urls: Urls::default(),
            flaws: Vec::new(),
            edits: Vec::new(),
        }
    }

    /// An Element certificate with these roles.
    pub fn element(
        id: impl Into<String>,
        roles: impl IntoIterator<Item = impl Into<Role>>,
    ) -> Self {
        Self::new(Kind::Element, id).roles(roles)
    }

    /// The roles of the Quad ID.
    pub fn roles(self, roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        Self {
            roles: roles.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    /// The owner in the Quad ID. Default: the issuer's iD, or none for an agency or a root.
    pub fn owner(self, owner: impl Into<String>) -> Self {
        Self {
            owner: Some(owner.into()),
            ..self
        }
    }

    /// The whole Quad ID, written as it is given, well formed or not.
    pub fn quad_id(self, text: impl Into<String>) -> Self {
        Self {
            quad_id: Some(text.into()),
            ..self
        }
    }

    /// The distinguished name, as `C=US, O=Example, CN=Name`.
    pub fn subject(self, name: impl Into<String>) -> Self {
        Self {
            subject: Some(name.into()),
            ..self
        }
    }

    /// Takes the name and key of `other`: for a rollover, a cross-certificate or a renewal.
    pub fn twin_of(self, other: &Credential) -> Self {
        let public = || KeySource::Public(other.certificate().public_key().to_vec());
        let key = other
            .key()
            .map_or_else(|_| public(), |key| KeySource::Given(key.clone()));
        Self {
            twin: Some(other.clone()),
            key,
            ..self
        }
    }

    /// The kind of key to make.
    pub fn key_kind(self, kind: KeyKind) -> Self {
        Self {
            key: KeySource::Generate(kind),
            ..self
        }
    }

    /// Certifies `key` instead of a new one.
    pub fn key(self, key: &Key) -> Self {
        Self {
            key: KeySource::Given(key.clone()),
            ..self
        }
    }

    /// Certifies a DER `SubjectPublicKeyInfo`. The credential will have no private key.
    pub fn public_key(self, der: impl Into<Vec<u8>>) -> Self {
        Self {
            key: KeySource::Public(der.into()),
            ..self
        }
    }

    /// Certifies the key in a DER certificate signing request, once its signature is checked.
    /// Nothing else is taken from the request.
    pub fn request(self, der: &[u8]) -> Result<Self, Error> {
        use x509_parser::prelude::{FromDer, X509CertificationRequest};

        let invalid = |cause: &dyn std::fmt::Display| {
            Error::Invalid(format!("the CSR cannot be used: {cause}"))
        };
        let (_, request) =
            X509CertificationRequest::from_der(der).map_err(|error| invalid(&error))?;

        // x509-parser lacks P-521 and Ed448.
        let info = &request.certification_request_info;
        let (key, signature) = (
            &info.subject_pki.subject_public_key.data,
            &request.signature_value.data,
        );
        let ours = ng911_tls::records::provider().signature_verification_algorithms;
        let mut ours = ours.all.iter();
        if !ours.any(|algorithm| algorithm.verify_signature(key, info.raw, signature).is_ok()) {
            request
                .verify_signature()
                .map_err(|error| invalid(&error))?;
        }
        Ok(self.public_key(request.certification_request_info.subject_pki.raw))
    }

    /// The host names, IP addresses and URIs of `subjectAltName`.
    ///
    /// Default: the iD, `localhost`, `127.0.0.1` and `::1` for an Agency, Element or Service
    /// certificate, and none for the others.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            names: Some(strings(names)),
            ..self
        }
    }

    /// The bits of `keyUsage`. With none, the extension is left out.
    pub fn key_usage(self, bits: impl IntoIterator<Item = KeyUsage>) -> Self {
        Self {
            key_usage: Some(bits.into_iter().collect()),
            ..self
        }
    }

    /// The start of validity. Default: a little in the past, and not before the issuer's.
    pub fn not_before(self, time: Timestamp) -> Self {
        Self {
            not_before: Some(time),
            ..self
        }
    }

    /// How long it is valid from its start. Default: by its kind, and not beyond the issuer's end.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self {
            lifetime: Some(lifetime),
            ..self
        }
    }

    /// The OCSP responders to name, in place of the test PKI's.
    pub fn ocsp_urls(mut self, urls: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.urls.ocsp = Some(strings(urls));
        self
    }

    /// The CRL distribution points to name, in place of the test PKI's.
    pub fn crl_urls(mut self, urls: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.urls.crl = Some(strings(urls));
        self
    }

    /// The `caIssuers` URLs to name, in place of the test PKI's.
    pub fn ca_issuers_urls(mut self, urls: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.urls.ca_issuers = Some(strings(urls));
        self
    }

    /// Adds a flaw.
    pub fn flaw(mut self, flaw: Flaw) -> Self {
        self.flaws.push(flaw);
        self
    }

    /// Adds or replaces the extension with this dotted object identifier.
    pub fn extension(self, oid: &str, critical: bool, der: impl Into<Vec<u8>>) -> Self {
        self.edit(oid, Edit::Set(critical, der.into()))
    }

    /// Leaves an extension out.
    pub fn without_extension(self, oid: &str) -> Self {
        self.edit(oid, Edit::Remove)
    }

    /// Sets an extension's criticality.
    pub fn critical(self, oid: &str, critical: bool) -> Self {
        self.edit(oid, Edit::Critical(critical))
    }

    /// Makes the certificate, signed with its own key.
    pub fn self_signed(&self) -> Result<Credential, Error> {
        self.issue(None, std::time::SystemTime::now().into(), 1)
    }

    /// Makes the certificate under `issuer`, outside any [`TestPki`](crate::TestPki).
    pub fn signed_by(&self, issuer: &Credential) -> Result<Credential, Error> {
        self.issue(Some(issuer), std::time::SystemTime::now().into(), 1)
    }

    pub(crate) fn has(&self, flaw: Flaw) -> bool {
        self.flaws.contains(&flaw)
    }

    fn edit(mut self, oid: &str, edit: Edit) -> Self {
        self.edits.push((oid.to_owned(), edit));
        self
    }
}

fn strings(items: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    items.into_iter().map(Into::into).collect()
}
