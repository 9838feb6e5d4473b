//! The integrity check of a PKCS#12 file: RFC 7292's own, or PBMAC1 (RFC 9579).

use std::ops::RangeInclusive;

use der::Tag;
use hmac::{Hmac, KeyInit, Mac as _};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use sha1::Digest;
use zeroize::Zeroizing;

use super::keyring::{Keyring, Secret};
use super::parameters::{Algorithm, Derivation, PBKDF2, number};
use crate::FormatError;
use crate::asn1::Element;
use crate::files::error::{Malformed, damaged};

/// RFC 8018 appendix A.5.
const PBMAC1: &str = "1.2.840.113549.1.5.14";
/// A shorter key could be guessed (RFC 9579, security considerations), and none needs a longer.
const PBMAC1_KEY_LENGTHS: RangeInclusive<u64> = 20..=64;

pub(in crate::files) struct Mac<'a> {
    hash: Hash,
    expected: &'a [u8],
    kdf: Kdf,
    salt: &'a [u8],
    iterations: u32,
}

enum Kdf {
    Pkcs12,
    Pbkdf2 { prf: Hash, key_length: usize },
}

/// Evaluates `$body` with `$name` as the type of `$hash`.
macro_rules! with_hash {
    ($hash:expr, $name:ident => $body:expr) => {
        with_hash!($hash, $name, $body, Sha1: sha1, Sha224: sha2, Sha256: sha2, Sha384: sha2,
            Sha512: sha2, Sha512_224: sha2, Sha512_256: sha2)
    };
    ($hash:expr, $name:ident, $body:expr, $($variant:ident: $library:ident),*) => {
        match $hash {
            $(Hash::$variant => {
                type $name = $library::$variant;
                $body
            })*
        }
    };
}

impl<'a> Mac<'a> {
    /// Reads a `MacData`, and pays for its key derivation.
    pub(in crate::files) fn parse(
        mac_data: Element<'a>,
        keyring: &mut Keyring<'_>,
    ) -> Result<Self, FormatError> {
        let mut fields = mac_data.children();
        let mut digest_info = fields.expect(Tag::Sequence).or_damaged()?.children();
        let algorithm = digest_info.required().and_then(Algorithm::parse);
        let algorithm = algorithm.or_damaged()?;
        let expected = digest_info.expect(Tag::OctetString).or_damaged()?.value;
        if algorithm.oid == PBMAC1 {
            return Self::pbmac1(algorithm, expected, keyring);
        }

        let salt = fields.expect(Tag::OctetString).or_damaged()?.value;
        let iterations = match fields.optional(Tag::Integer).or_damaged()? {
            Some(count) => number(count).or_damaged()?,
            None => 1,
        };
        Ok(Self {
            hash: Hash::named(&algorithm.oid)?,
            expected,
            kdf: Kdf::Pkcs12,
            salt,
            iterations: keyring.charge_iterations(iterations)?,
        })
    }

    fn pbmac1(
        algorithm: Algorithm<'a>,
        expected: &'a [u8],
        keyring: &mut Keyring<'_>,
    ) -> Result<Self, FormatError> {
        let (kdf, mac) = algorithm.pair().or_damaged()?;
        if kdf.oid != PBKDF2 {
            return Err(FormatError::Unsupported(
                "its integrity check is PBMAC1 with a derivation other than PBKDF2, which is not supported",
            ));
        }

        let derivation = Derivation::parse(kdf.parameters).or_damaged()?;
        let key_length = derivation.key_length.unwrap_or_default();
        if !PBMAC1_KEY_LENGTHS.contains(&key_length) {
            return Err(FormatError::Unsupported(
                "its integrity check is PBMAC1 with a key that is not of 20 to 64 bytes",
            ));
        }

        Ok(Self {
            hash: Hash::named(&mac.oid)?,
            expected,
            kdf: Kdf::Pbkdf2 {
                prf: Hash::named(&derivation.prf)?,
                key_length: key_length as usize,
            },
            salt: derivation.salt,
            iterations: keyring.charge_iterations(derivation.iterations)?,
        })
    }

    pub(in crate::files) fn verify(
        &self,
        content: &[u8],
        keyring: &mut Keyring<'_>,
    ) -> Result<(), FormatError> {
        keyring.unlock(|secret| {
            let key = self.key(secret)?;
            with_hash!(self.hash, H => {
                let mac = Hmac::<H>::new_from_slice(&key).map_err(damaged)?;
                Ok(mac.chain_update(content).verify_slice(self.expected).ok())
            })
        })
    }

    fn key(&self, secret: Secret<'_>) -> Result<Zeroizing<Vec<u8>>, FormatError> {
        let Self {
            salt, iterations, ..
        } = *self;
        match self.kdf {
            Kdf::Pkcs12 => with_hash!(self.hash, H => {
                let (password, usage) = (secret.bmp_string(), Pkcs12KeyType::Mac);
                let key = derive_key::<H>(&password, salt, usage, iterations as i32, H::output_size());
                key.map(Zeroizing::new).map_err(damaged)
            }),
            Kdf::Pbkdf2 { prf, key_length } => with_hash!(prf, H => {
                let mut key = Zeroizing::new(vec![0; key_length]);
                pbkdf2::pbkdf2_hmac::<H>(secret.utf8(), salt, iterations, &mut key);
                Ok(key)
            }),
        }
    }
}

#[derive(Clone, Copy)]
enum Hash {
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
    Sha512_224,
    Sha512_256,
}

impl Hash {
    /// By its own identifier, or by that of its HMAC (RFC 8018 appendix B.1).
    fn named(oid: &str) -> Result<Self, FormatError> {
        match oid {
            "1.3.14.3.2.26" | "1.2.840.113549.2.7" => Ok(Self::Sha1),
            "2.16.840.1.101.3.4.2.4" | "1.2.840.113549.2.8" => Ok(Self::Sha224),
            "2.16.840.1.101.3.4.2.1" | "1.2.840.113549.2.9" => Ok(Self::Sha256),
            "2.16.840.1.101.3.4.2.2" | "1.2.840.113549.2.10" => Ok(Self::Sha384),
            "2.16.840.1.101.3.4.2.3" | "1.2.840.113549.2.11" => Ok(Self::Sha512),
            "2.16.840.1.101.3.4.2.5" | "1.2.840.113549.2.12" => Ok(Self::Sha512_224),
            "2.16.840.1.101.3.4.2.6" | "1.2.840.113549.2.13" => Ok(Self::Sha512_256),
            _ => Err(FormatError::Unsupported(
                "its integrity check (MAC) uses a hash other than SHA-1 or SHA-2; export it again with SHA-256",
            )),
        }
    }
}
