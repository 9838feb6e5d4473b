use std::fmt;

use x509_parser::public_key::PublicKey;
use x509_parser::x509::SubjectPublicKeyInfo;

use crate::asn1::dotted;
use crate::signature::ED448;

/// The kind and size of a certificate's public key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyAlgorithm {
    /// RSA, with a modulus of this many bits.
    Rsa(usize),
    /// NIST P-256.
    P256,
    /// NIST P-384.
    P384,
    /// NIST P-521.
    P521,
    /// Ed25519.
    Ed25519,
    /// One that the CP does not list, by name or object identifier.
    Other(String),
}

impl KeyAlgorithm {
    pub(super) fn of(spki: &SubjectPublicKeyInfo<'_>) -> Self {
        let oid = dotted(spki.algorithm.algorithm.as_bytes());
        match oid.as_str() {
            "1.2.840.113549.1.1.1" => match spki.parsed() {
                Ok(PublicKey::RSA(key)) => Self::Rsa(bit_length(key.modulus)),
                _ => Self::Other("malformed RSA".into()),
            },
            "1.2.840.10045.2.1" => {
                let curve = spki
                    .algorithm
                    .parameters
                    .as_ref()
                    .and_then(|p| p.as_oid().ok());
                match curve.map(|curve| dotted(curve.as_bytes())).as_deref() {
                    Some("1.2.840.10045.3.1.7") => Self::P256,
                    Some("1.3.132.0.34") => Self::P384,
                    Some("1.3.132.0.35") => Self::P521,
                    Some("1.3.132.0.33") => Self::Other("P-224".into()),
                    Some("1.3.132.0.10") => Self::Other("secp256k1".into()),
                    Some(curve) => Self::Other(format!("curve {curve}")),
                    None => Self::Other("an unnamed curve".into()),
                }
            }
            "1.3.101.112" => Self::Ed25519,
            "1.3.101.113" => Self::Other(ED448.into()),
            "1.2.840.10040.4.1" => Self::Other("DSA".into()),
            "1.2.840.113549.1.1.10" => Self::Other("PSS-only RSA".into()),
            _ => Self::Other(oid),
        }
    }

    /// Whether it is Ed448, which i3 asks for and the CP does not list.
    #[doc(hidden)]
    pub fn is_ed448(&self) -> bool {
        matches!(self, Self::Other(name) if name == ED448)
    }

    /// Whether the CP lists it, and it is of a size that can be checked.
    #[doc(hidden)]
    pub fn is_accepted(&self) -> bool {
        match self {
            // The upper bound is the crypto providers'.
            Self::Rsa(bits) => (2048..=8192).contains(bits),
            Self::P256 | Self::P384 | Self::P521 | Self::Ed25519 => true,
            Self::Other(_) => false,
        }
    }
}

impl fmt::Display for KeyAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rsa(bits) => write!(f, "RSA-{bits}"),
            Self::P256 => f.write_str("P-256"),
            Self::P384 => f.write_str("P-384"),
            Self::P521 => f.write_str("P-521"),
            Self::Ed25519 => f.write_str("Ed25519"),
            Self::Other(name) => f.write_str(name),
        }
    }
}

fn bit_length(number: &[u8]) -> usize {
    let mut bytes = number.iter().skip_while(|&&byte| byte == 0);
    bytes.next().map_or(0, |top| {
        (8 - top.leading_zeros() as usize) + 8 * bytes.count()
    })
}
