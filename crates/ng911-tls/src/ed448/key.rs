//! Ed448 keys, as rustls wants them.

use std::fmt;
use std::sync::Arc;

use crrl::ed448::{PrivateKey, PublicKey};
use pkcs8::der::Decode;
use pkcs8::der::asn1::OctetStringRef;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use rustls::pki_types::{
    AlgorithmIdentifier, InvalidSignature, PrivateKeyDer, SignatureVerificationAlgorithm,
    SubjectPublicKeyInfoDer, alg_id,
};
use rustls::sign::{Signer, SigningKey, public_key_to_spki};
use rustls::{SignatureAlgorithm, SignatureScheme};

/// `id-Ed448` (RFC 8410 section 3).
const OID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.113");

/// Pure Ed448 with an empty context, as X.509, TLS and JWS all use it.
#[derive(Debug)]
pub(super) struct Verification;

impl SignatureVerificationAlgorithm for Verification {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let key = PublicKey::decode(public_key).ok_or(InvalidSignature)?;

        // Anybody can sign for a point of low order.
        match key.point.has_low_order() == 0 && key.verify_raw(signature, message) {
            true => Ok(()),
            false => Err(InvalidSignature),
        }
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ED448
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        alg_id::ED448
    }
}

#[derive(Clone)]
pub(super) struct Key(Arc<PrivateKey>);

impl Key {
    /// Gives nothing unless `der` is an Ed448 key (RFC 8410 section 7).
    pub(super) fn from_der(der: &PrivateKeyDer<'_>) -> Option<Self> {
        let info = PrivateKeyInfoRef::from_der(der.secret_der()).ok()?;
        if info.algorithm.oid != OID {
            return None;
        }

        let seed = <&OctetStringRef>::from_der(info.private_key.as_bytes()).ok()?;
        Some(Self(Arc::new(PrivateKey::decode(seed.as_bytes())?)))
    }
}

impl SigningKey for Key {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let is_offered = offered.contains(&SignatureScheme::ED448);
        is_offered.then(|| Box::new(self.clone()) as _)
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(public_key_to_spki(
            &alg_id::ED448,
            self.0.public_key.encode(),
        ))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ED448
    }
}

impl Signer for Key {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        Ok(self.0.sign_raw(message).to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ED448
    }
}

/// `crrl` would print the secret.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Ed448Key(..)")
    }
}
