use der::Tag;
use pki_types::SignatureVerificationAlgorithm;

use crate::asn1::{Element, Elements};
use crate::{Certificate, EvidenceError};

/// The signature algorithms of a rustls `CryptoProvider`: its `signature_verification_algorithms.all`.
pub type Algorithms = &'static [&'static dyn SignatureVerificationAlgorithm];

/// The three fields that certificates, CRLs and OCSP responses begin with.
pub(crate) struct Signed<'a> {
    pub(crate) body: Element<'a>,
    pub(crate) algorithm: Element<'a>,
    pub(crate) signature: &'a [u8],
}

impl<'a> Signed<'a> {
    pub(crate) fn parse(der: &'a [u8]) -> der::Result<Self> {
        let mut fields = Element::parse(der)?.children();
        let signed = Self::take(&mut fields)?;
        fields.finish()?;
        Ok(signed)
    }

    pub(crate) fn take(fields: &mut Elements<'a>) -> der::Result<Self> {
        Ok(Self {
            body: fields.expect(Tag::Sequence)?,
            algorithm: fields.expect(Tag::Sequence)?,
            signature: fields.required()?.bits()?,
        })
    }

    pub(crate) fn verify(
        &self,
        signer: &Certificate,
        algorithms: Algorithms,
    ) -> Result<(), EvidenceError> {
        let mut known = algorithms
            .iter()
            .filter(|known| *known.signature_alg_id() == *self.algorithm.value)
            .peekable();
        if known.peek().is_none() {
            return Err(EvidenceError::Algorithm(algorithm_name(self.algorithm).0));
        }
        let (key_algorithm, key) = signer.public_key_parts();
        known
            .find(|known| *known.public_key_alg_id() == *key_algorithm)
            .and_then(|known| {
                known
                    .verify_signature(key, self.body.raw, self.signature)
                    .ok()
            })
            .ok_or(EvidenceError::BadSignature)
    }
}

/// The usual name of a signature `AlgorithmIdentifier`, and whether it is strong enough.
pub(crate) fn algorithm_name(identifier: Element<'_>) -> (String, bool) {
    let oid = identifier
        .children()
        .required()
        .map_or(&[][..], |oid| oid.value);
    let oid = x509_parser::oid_registry::Oid::new(oid.into()).to_id_string();
    let (name, accepted) = match oid.as_str() {
        "1.2.840.113549.1.1.11" => ("sha256WithRSAEncryption", true),
        "1.2.840.113549.1.1.12" => ("sha384WithRSAEncryption", true),
        "1.2.840.113549.1.1.13" => ("sha512WithRSAEncryption", true),
        "1.2.840.113549.1.1.10" => ("RSASSA-PSS", true),
        "1.2.840.10045.4.3.2" => ("ecdsa-with-SHA256", true),
        "1.2.840.10045.4.3.3" => ("ecdsa-with-SHA384", true),
        "1.2.840.10045.4.3.4" => ("ecdsa-with-SHA512", true),
        "1.3.101.112" => ("Ed25519", true),
        "1.3.101.113" => ("Ed448", false),
        "1.2.840.113549.1.1.4" => ("RSA with MD5", false),
        "1.2.840.113549.1.1.5" => ("RSA with SHA-1", false),
        "1.2.840.113549.1.1.14" => ("RSA with SHA-224", false),
        "1.2.840.10045.4.1" => ("ECDSA with SHA-1", false),
        "1.2.840.10045.4.3.1" => ("ECDSA with SHA-224", false),
        "1.2.840.10040.4.3" => ("DSA with SHA-1", false),
        _ => return (oid, false),
    };
    (name.to_owned(), accepted)
}
