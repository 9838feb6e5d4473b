use std::fmt;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use ng911_identity::{QuadId, QuadIdError};
use pki_types::{CertificateDer, SignatureVerificationAlgorithm};
use x509_parser::prelude::{FromDer, X509Certificate, X509Name};

use crate::asn1::{Element, range_of};
use crate::signature::{PublicKey, Signed, algorithm_name};
use crate::{Algorithms, Escaped, FormatError, Timestamp};

mod criticality;
pub(crate) mod extensions;
mod ids;
mod key;
mod purpose;

use extensions::Extensions;
pub use ids::{Fingerprint, InvalidFingerprint, Serial};
pub use key::KeyAlgorithm;
pub use purpose::Purpose;

/// An X.509 certificate, parsed once and cheap to clone. Holding one proves nothing about it.
///
/// It prints as its iD or, failing that, its common name, safe for a log. The text that its
/// methods return is the issuer's own: print it through [`Escaped`].
#[derive(Clone)]
pub struct Certificate(Arc<Parsed>);

struct Parsed {
    der: CertificateDer<'static>,
    /// See [`Certificate::der_for_webpki`].
    relaxed_der: Option<CertificateDer<'static>>,
    fingerprint: Fingerprint,
    subject_id: Fingerprint,
    version: u32,
    serial: Serial,
    body: Range<usize>,
    subject: Range<usize>,
    issuer: Range<usize>,
    spki: Range<usize>,
    key_algorithm_id: Range<usize>,
    key_bits: Range<usize>,
    key: KeyAlgorithm,
    signature_algorithm: String,
    signature_is_accepted: bool,
    common_name: Option<String>,
    not_before: Timestamp,
    not_after: Timestamp,
    extensions: Extensions,
}

impl Certificate {
    /// Parses one DER certificate. For files, use [`Loader`](crate::Loader).
    pub fn from_der(der: &[u8]) -> Result<Self, FormatError> {
        let malformed = |cause: &dyn fmt::Display| FormatError::Certificate(cause.to_string());
        let signed = Signed::parse(der).map_err(|error| malformed(&error))?;
        let (_, x509) = X509Certificate::from_der(der).map_err(|error| malformed(&error))?;
        let spki = x509.public_key();
        let key = PublicKey::from_content(content(spki.raw)).map_err(|e| malformed(&e))?;
        let (signature_algorithm, signature_is_accepted) = algorithm_name(signed.algorithm);
        let common_name = x509
            .subject()
            .iter_common_name()
            .find_map(|name| name.as_str().ok());
        Ok(Self(Arc::new(Parsed {
            der: der.to_vec().into(),
            relaxed_der: criticality::relax(der).ok().flatten().map(Into::into),
            fingerprint: Fingerprint::of(der),
            subject_id: Fingerprint::of_parts([x509.subject().as_raw(), key.algorithm, key.bits]),
            version: x509.version().0.saturating_add(1),
            serial: Serial::from_bytes(x509.raw_serial()),
            body: range_of(der, signed.body.raw),
            subject: range_of(der, x509.subject().as_raw()),
            issuer: range_of(der, x509.issuer().as_raw()),
            spki: range_of(der, spki.raw),
            key_algorithm_id: range_of(der, key.algorithm),
            key_bits: range_of(der, key.bits),
            key: KeyAlgorithm::of(spki),
            signature_algorithm,
            signature_is_accepted,
            common_name: common_name.map(str::to_owned),
            not_before: Timestamp::from_unix(x509.validity().not_before.timestamp()),
            not_after: Timestamp::from_unix(x509.validity().not_after.timestamp()),
            extensions: Extensions::of(&x509).map_err(|error| malformed(&error))?,
        })))
    }

    /// The bytes that it was parsed from.
    pub fn der(&self) -> &CertificateDer<'static> {
        &self.0.der
    }

    /// The DER to give to rustls-webpki, which refuses any critical extension that it does not
    /// process itself. Those that this crate processes are marked non-critical here, so the
    /// issuer's signature may not cover these bytes.
    #[doc(hidden)]
    pub fn der_for_webpki(&self) -> &CertificateDer<'static> {
        self.0.relaxed_der.as_ref().unwrap_or(&self.0.der)
    }

    /// About how much memory it takes. Thousands of short names make that many times its DER.
    #[doc(hidden)]
    pub fn bytes_held(&self) -> usize {
        /// What a name takes beside its text: a slot in a vector, and an allocation of its own.
        const BYTES_PER_NAME: usize = 64;

        let extensions = &self.0.extensions;
        let names = extensions.dns_names.len()
            + extensions.uris.len()
            + extensions.ip_addresses.len()
            + extensions.ocsp_urls.len()
            + extensions.ca_issuers_urls.len()
            + extensions.crl_urls.len()
            + extensions.crl_points.len();

        // The text of the names is a second copy of part of the DER.
        let copies = 2 + usize::from(self.0.relaxed_der.is_some());
        size_of::<Parsed>() + copies * self.0.der.len() + names * BYTES_PER_NAME
    }

    /// The SHA-256 digest of the whole certificate.
    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    /// Names the subject and its key together: the same for a CA's cross-signed certificates, and
    /// different after a re-key that keeps the name.
    pub fn subject_id(&self) -> Fingerprint {
        self.0.subject_id
    }

    /// The X.509 version: 3 for any certificate with extensions.
    pub fn version(&self) -> u32 {
        self.0.version
    }

    /// The serial number.
    pub fn serial(&self) -> &Serial {
        &self.0.serial
    }

    /// The subject's distinguished name, as text.
    pub fn subject(&self) -> String {
        name_text(self.subject_der())
    }

    /// The issuer's distinguished name, as text.
    pub fn issuer(&self) -> String {
        name_text(self.issuer_der())
    }

    /// The start of the validity period.
    pub fn not_before(&self) -> Timestamp {
        self.0.not_before
    }

    /// The last second of the validity period.
    pub fn not_after(&self) -> Timestamp {
        self.0.not_after
    }

    /// The DER `SubjectPublicKeyInfo`.
    pub fn public_key(&self) -> &[u8] {
        self.part(&self.0.spki)
    }

    /// The kind and size of the public key.
    pub fn key_algorithm(&self) -> &KeyAlgorithm {
        &self.0.key
    }

    /// The name of the algorithm that the issuer signed with.
    pub fn signature_algorithm(&self) -> &str {
        &self.0.signature_algorithm
    }

    /// Whether `basicConstraints` marks it as a CA.
    pub fn is_ca(&self) -> bool {
        self.0.extensions.is_ca == Some(true)
    }

    /// The Quad ID, if there is exactly one and it is well formed.
    pub fn quad_id(&self) -> Option<&QuadId> {
        self.0.extensions.quad_id.as_ref()?.as_ref().ok()
    }

    /// Why [`quad_id`](Self::quad_id) gives nothing, though the certificate holds one.
    pub fn quad_id_error(&self) -> Option<&QuadIdError> {
        self.0.extensions.quad_id.as_ref()?.as_ref().err()
    }

    /// The `dNSName` entries of `subjectAltName`.
    pub fn dns_names(&self) -> &[String] {
        &self.0.extensions.dns_names
    }

    /// The `iPAddress` entries of `subjectAltName`.
    pub fn ip_addresses(&self) -> &[IpAddr] {
        &self.0.extensions.ip_addresses
    }

    /// The URI entries of `subjectAltName`.
    pub fn uris(&self) -> &[String] {
        &self.0.extensions.uris
    }

    /// The OCSP responders that it names.
    pub fn ocsp_urls(&self) -> &[String] {
        &self.0.extensions.ocsp_urls
    }

    /// The CRL distribution points that it names.
    pub fn crl_urls(&self) -> &[String] {
        &self.0.extensions.crl_urls
    }

    /// Where it says that delta CRLs are, in `freshestCRL`.
    #[doc(hidden)]
    pub fn delta_crl_urls(&self) -> &[String] {
        &self.0.extensions.delta_crl_urls
    }

    /// Where it says that its issuer's certificate is.
    pub fn ca_issuers_urls(&self) -> &[String] {
        &self.0.extensions.ca_issuers_urls
    }

    /// Whether `issuer`'s name and key identifier fit this certificate. No signature is checked.
    pub fn names_issuer(&self, issuer: &Self) -> bool {
        self.issuer_der() == issuer.subject_der()
            && issuer.may_have_key_id(self.0.extensions.authority_key_id.as_deref())
    }

    /// Whether its key usages allow either end of TLS, as those of a Signing certificate do not.
    #[doc(hidden)]
    pub fn is_for_tls(&self) -> bool {
        let purposes = self.extensions().purposes;
        purposes.is_none_or(|purposes| purposes.client || purposes.server) && self.may_sign()
    }

    /// Whether its `keyUsage`, if it has one, has `digitalSignature`.
    #[doc(hidden)]
    pub fn may_sign(&self) -> bool {
        let key_usage = self.extensions().key_usage;
        key_usage.is_none_or(|usage| usage.digital_signature())
    }

    /// Whether its key is of the kind that `algorithm` takes, and made `signature` over `message`.
    #[doc(hidden)]
    pub fn has_signed(
        &self,
        message: &[u8],
        signature: &[u8],
        algorithm: &dyn SignatureVerificationAlgorithm,
    ) -> bool {
        let key = self.verifying_key();
        *algorithm.public_key_alg_id() == *key.algorithm
            && algorithm
                .verify_signature(key.bits, message, signature)
                .is_ok()
    }

    pub(crate) fn may_have_key_id(&self, id: Option<&[u8]>) -> bool {
        id.zip(self.0.extensions.subject_key_id.as_deref())
            .is_none_or(|(a, b)| a == b)
    }

    pub(crate) fn is_signed_by(&self, issuer: &Self, algorithms: Algorithms) -> bool {
        self.issuer_der() == issuer.subject_der()
            && Signed::parse(self.der())
                .is_ok_and(|signed| signed.verify(issuer.verifying_key(), algorithms).is_ok())
    }

    pub(crate) fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before()..=self.not_after()).contains(&now)
    }

    pub(crate) fn extensions(&self) -> &Extensions {
        &self.0.extensions
    }

    pub(crate) fn common_name(&self) -> Option<&str> {
        self.0.common_name.as_deref()
    }

    pub(crate) fn signature_is_accepted(&self) -> bool {
        self.0.signature_is_accepted
    }

    /// The name of a critical extension that is not understood.
    pub(crate) fn unsupported_extension(&self) -> Option<String> {
        criticality::first_unsupported(self.der())
    }

    /// As [`der_for_webpki`](Self::der_for_webpki), and not marked as a CA.
    pub(crate) fn der_as_end_entity(&self) -> CertificateDer<'static> {
        let der = self.der_for_webpki();
        criticality::clear_ca_flag(der).map_or_else(|_| der.clone(), Into::into)
    }

    /// The bytes that its issuer signed.
    pub(crate) fn body(&self) -> &[u8] {
        self.part(&self.0.body)
    }

    /// The subject's distinguished name, as DER.
    #[doc(hidden)]
    pub fn subject_der(&self) -> &[u8] {
        self.part(&self.0.subject)
    }

    /// The issuer's distinguished name, as DER.
    #[doc(hidden)]
    pub fn issuer_der(&self) -> &[u8] {
        self.part(&self.0.issuer)
    }

    /// The subject's name without its tag and length, as a `TrustAnchor` holds it.
    pub(crate) fn subject_content(&self) -> &[u8] {
        content(self.subject_der())
    }

    pub(crate) fn issuer_content(&self) -> &[u8] {
        content(self.issuer_der())
    }

    pub(crate) fn verifying_key(&self) -> PublicKey<'_> {
        PublicKey {
            algorithm: self.part(&self.0.key_algorithm_id),
            bits: self.part(&self.0.key_bits),
        }
    }

    fn part(&self, range: &Range<usize>) -> &[u8] {
        &self.0.der[range.clone()]
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint() == other.fingerprint()
    }
}

impl Eq for Certificate {}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.quad_id().map(QuadId::id);
        let name = if self.is_ca() {
            self.common_name().or(id)
        } else {
            id.or(self.common_name())
        };
        match name {
            Some(name) => Escaped(name).fmt(f),
            None => Escaped(self.subject()).fmt(f),
        }
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({self}, serial {})", self.serial())
    }
}

pub(crate) fn name_text(der: &[u8]) -> String {
    X509Name::from_der(der).map_or_else(|_| hex::encode(der), |(_, name)| name.to_string())
}

/// A DER element without its tag and length.
fn content(der: &[u8]) -> &[u8] {
    Element::parse(der).map_or(der, |element| element.value)
}
