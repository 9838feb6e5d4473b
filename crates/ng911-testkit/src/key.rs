use std::fmt;
use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::{rsa, signature};
use der::asn1::{BitString, Null, ObjectIdentifier as Oid};
use ng911_tls::rustls::SignatureScheme;
use ng911_tls::rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use ng911_tls::rustls::sign::Signer;
use x509_cert::spki::AlgorithmIdentifierOwned;

use crate::Error;

/// The kinds of key that the test kit makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyKind {
    /// RSA of 2048 bits.
    Rsa2048,
    /// RSA of 3072 bits.
    Rsa3072,
    /// RSA of 4096 bits.
    Rsa4096,
    /// ECDSA on P-256, which signs with SHA-256.
    P256,
    /// ECDSA on P-384, which signs with SHA-384.
    P384,
    /// ECDSA on P-521, which signs with SHA-512.
    P521,
    /// Ed25519.
    Ed25519,
    /// Ed448, which i3 asks for and the CP does not list. It needs the feature `ed448`.
    #[cfg(feature = "ed448")]
    Ed448,
}

/// A private key. It is cheap to clone, and never prints.
#[derive(Clone)]
pub struct Key(Arc<Parts>);

struct Parts {
    pkcs8: PrivatePkcs8KeyDer<'static>,
    public_key: Vec<u8>,
    signer: Box<dyn Signer>,
    algorithm: Oid,
}

const SHA256_WITH_RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.11");
const SCHEMES: [(SignatureScheme, Oid); 6] = [
    (SignatureScheme::RSA_PKCS1_SHA256, SHA256_WITH_RSA),
    (
        SignatureScheme::ECDSA_NISTP256_SHA256,
        Oid::new_unwrap("1.2.840.10045.4.3.2"),
    ),
    (
        SignatureScheme::ECDSA_NISTP384_SHA384,
        Oid::new_unwrap("1.2.840.10045.4.3.3"),
    ),
    (
        SignatureScheme::ECDSA_NISTP521_SHA512,
        Oid::new_unwrap("1.2.840.10045.4.3.4"),
    ),
    (SignatureScheme::ED25519, Oid::new_unwrap("1.3.101.112")),
    (SignatureScheme::ED448, Oid::new_unwrap("1.3.101.113")),
];

impl Key {
    /// Makes a new key. RSA-4096 can take a second or more.
    pub fn generate(kind: KeyKind) -> Result<Self, Error> {
        let rsa = |size| Ok(rsa::KeyPair::generate(size)?.as_der()?.as_ref().to_vec());
        let ecdsa = |curve| {
            Ok(signature::EcdsaKeyPair::generate(curve)?
                .to_pkcs8v1()?
                .as_ref()
                .to_vec())
        };
        let ed25519 = || {
            Ok(signature::Ed25519KeyPair::generate()?
                .to_pkcs8v1()?
                .as_ref()
                .to_vec())
        };
        let pkcs8: Result<Vec<u8>, aws_lc_rs::error::Unspecified> = match kind {
            KeyKind::Rsa2048 => rsa(rsa::KeySize::Rsa2048),
            KeyKind::Rsa3072 => rsa(rsa::KeySize::Rsa3072),
            KeyKind::Rsa4096 => rsa(rsa::KeySize::Rsa4096),
            KeyKind::P256 => ecdsa(&signature::ECDSA_P256_SHA256_ASN1_SIGNING),
            KeyKind::P384 => ecdsa(&signature::ECDSA_P384_SHA384_ASN1_SIGNING),
            KeyKind::P521 => ecdsa(&signature::ECDSA_P521_SHA512_ASN1_SIGNING),
            KeyKind::Ed25519 => ed25519(),
            #[cfg(feature = "ed448")]
            KeyKind::Ed448 => ed448(),
        };
        Self::from_der(&PrivatePkcs8KeyDer::from(pkcs8.map_err(Error::encoding)?).into())
    }

    pub(crate) fn from_der(der: &PrivateKeyDer<'_>) -> Result<Self, Error> {
        let PrivateKeyDer::Pkcs8(pkcs8) = der else {
            return Err(Error::encoding("the key is not PKCS#8"));
        };
        let keys = ng911_tls::records::provider().key_provider;
        let key = keys
            .load_private_key(der.clone_key())
            .map_err(Error::encoding)?;
        let signer = SCHEMES
            .iter()
            .find_map(|(scheme, oid)| Some((key.choose_scheme(&[*scheme])?, *oid)));
        let ((signer, algorithm), public_key) = signer
            .zip(key.public_key())
            .ok_or(Error::encoding("the key is of an unsupported kind"))?;
        Ok(Self(Arc::new(Parts {
            pkcs8: pkcs8.clone_key(),
            public_key: public_key.to_vec(),
            signer,
            algorithm,
        })))
    }

    /// The key as PKCS#8.
    pub fn der(&self) -> PrivateKeyDer<'static> {
        self.0.pkcs8.clone_key().into()
    }

    pub(crate) fn public_key(&self) -> &[u8] {
        &self.0.public_key
    }

    pub(crate) fn algorithm(&self) -> AlgorithmIdentifierOwned {
        let oid = self.0.algorithm;
        AlgorithmIdentifierOwned {
            oid,
            parameters: (oid == SHA256_WITH_RSA).then(|| Null.into()),
        }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Result<BitString, Error> {
        Ok(BitString::from_bytes(
            &self.0.signer.sign(message).map_err(Error::encoding)?,
        )?)
    }
}

/// A new key, as PKCS#8 (RFC 8410 section 7). Any 57 bytes are one.
#[cfg(feature = "ed448")]
fn ed448() -> Result<Vec<u8>, aws_lc_rs::error::Unspecified> {
    const BEFORE_SEED: &[u8] = b"\x30\x47\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x71\x04\x3b\x04\x39";

    let mut seed = [0; 57];
    aws_lc_rs::rand::fill(&mut seed)?;
    Ok([BEFORE_SEED, &seed].concat())
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}
