use der::Tag;
use pki_types::SignatureVerificationAlgorithm;

use crate::EvidenceError;
use crate::asn1::{Element, Elements, dotted};

/// The signature algorithms of a rustls `CryptoProvider`: its `signature_verification_algorithms.all`.
pub type Algorithms = &'static [&'static dyn SignatureVerificationAlgorithm];

/// The name of Ed448, as a kind of key and of signature. The CP lists it as neither.
pub(crate) const ED448: &str = "Ed448";

/// A `SubjectPublicKeyInfo`, in the two parts that a signature check takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PublicKey<'a> {
    /// The content of its `AlgorithmIdentifier`.
    pub(crate) algorithm: &'a [u8],
    pub(crate) bits: &'a [u8],
}

impl<'a> PublicKey<'a> {
    /// From a `SubjectPublicKeyInfo` without its own tag and length.
    pub(crate) fn from_content(content: &'a [u8]) -> der::Result<Self> {
        let mut fields = Elements(content);
        Ok(Self {
            algorithm: fields.expect(Tag::Sequence)?.value,
            bits: fields.required()?.bits()?,
        })
    }
}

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
        key: PublicKey<'_>,
        algorithms: Algorithms,
    ) -> Result<(), EvidenceError> {
        let mut known = algorithms
            .iter()
            .filter(|known| *known.signature_alg_id() == *self.algorithm.value)
            .peekable();
        if known.peek().is_none() {
            return Err(EvidenceError::Algorithm(algorithm_name(self.algorithm).0));
        }

        let algorithm = known
            .find(|known| *known.public_key_alg_id() == *key.algorithm)
            .ok_or(EvidenceError::BadSignature)?;
        algorithm
            .verify_signature(key.bits, self.body.raw, self.signature)
            .map_err(|_| EvidenceError::BadSignature)
    }
}

/// The usual name of a signature `AlgorithmIdentifier`, and whether it is strong enough.
pub(crate) fn algorithm_name(identifier: Element<'_>) -> (String, bool) {
    let oid = identifier
        .children()
        .required()
        .map_or(&[][..], |oid| oid.value);
    let oid = dotted(oid);
    let (name, accepted) = match oid.as_str() {
        "1.2.840.113549.1.1.11" => ("sha256WithRSAEncryption", true),
        "1.2.840.113549.1.1.12" => ("sha384WithRSAEncryption", true),
        "1.2.840.113549.1.1.13" => ("sha512WithRSAEncryption", true),
        "1.2.840.113549.1.1.10" => ("RSASSA-PSS", true),
        "1.2.840.10045.4.3.2" => ("ecdsa-with-SHA256", true),
        "1.2.840.10045.4.3.3" => ("ecdsa-with-SHA384", true),
        "1.2.840.10045.4.3.4" => ("ecdsa-with-SHA512", true),
        "1.3.101.112" => ("Ed25519", true),
        "1.3.101.113" => (ED448, false),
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
