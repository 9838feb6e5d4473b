//! PBES2 (RFC 8018), PKCS#12's own schemes (RFC 7292 appendix C), and OpenSSL's PEM encryption.

use der::Tag;
use md5::{Digest, Md5};
use pkcs12::kdf::{Pkcs12KeyType, derive_key};
use sha1::Sha1;
use zeroize::Zeroizing;

use super::cipher::Cipher;
use super::keyring::{Keyring, Secret};
use super::parameters::{Algorithm, Derivation, PBKDF2, number};
use crate::FormatError;
use crate::asn1::{Element, Elements};
use crate::files::ber;
use crate::files::error::{Malformed, damaged};

/// RFC 8018 appendix A.4.
const PBES2: &str = "1.2.840.113549.1.5.13";
/// RFC 7914 section 7.
const SCRYPT: &str = "1.3.6.1.4.1.11591.4.11";

macro_rules! unsupported {
    ($name:literal) => {
        FormatError::Unsupported(concat!(
            "its encryption is not supported: it uses ",
            $name,
            "; export it again with AES-256"
        ))
    };
}

/// An encrypted ASN.1 sequence, whose key derivation has been paid for.
pub(in crate::files) struct Encrypted {
    scheme: Scheme,
    data: Vec<u8>,
}

enum Scheme {
    Pbes2(pkcs5::EncryptionScheme),
    Pkcs12 {
        cipher: Cipher,
        salt: Vec<u8>,
        iterations: u32,
    },
}

impl Encrypted {
    pub(in crate::files) fn new(
        identifier: Element<'_>,
        data: Vec<u8>,
        keyring: &mut Keyring<'_>,
    ) -> Result<Self, FormatError> {
        let algorithm = Algorithm::parse(identifier).or_damaged()?;
        let cipher = match algorithm.oid.as_str() {
            PBES2 => {
                let scheme = pbes2(identifier, algorithm, keyring)?;
                return Ok(Self { scheme, data });
            }
            "1.2.840.113549.1.12.1.3" => Cipher::TripleDes,
            "1.2.840.113549.1.12.1.4" => Cipher::TwoKeyTripleDes,
            "1.2.840.113549.1.12.1.5" => Cipher::Rc2With128Bits,
            "1.2.840.113549.1.12.1.6" => Cipher::Rc2With40Bits,
            other => return Err(refusal_of(other).unwrap_or(unsupported!("an unknown scheme"))),
        };

        let derivation = Derivation::parse(algorithm.parameters).or_damaged()?;
        let scheme = Scheme::Pkcs12 {
            cipher,
            salt: derivation.salt.to_vec(),
            iterations: keyring.charge_iterations(derivation.iterations)?,
        };
        Ok(Self { scheme, data })
    }

    /// Gives the sequence as DER.
    pub(in crate::files) fn open(
        &self,
        keyring: &mut Keyring<'_>,
    ) -> Result<Zeroizing<Vec<u8>>, FormatError> {
        keyring.unlock(|secret| Ok(self.decrypt(secret)?.and_then(as_sequence)))
    }

    fn decrypt(&self, secret: Secret<'_>) -> Result<Option<Zeroizing<Vec<u8>>>, FormatError> {
        match &self.scheme {
            Scheme::Pbes2(scheme) => match scheme.decrypt(secret.utf8(), &self.data) {
                Ok(plain) => Ok(Some(Zeroizing::new(plain))),
                Err(pkcs5::Error::DecryptFailed | pkcs5::Error::EncryptFailed) => Ok(None),
                Err(_) => Err(unsupported!(
                    "PBES2 with parameters that do not fit its cipher"
                )),
            },
            Scheme::Pkcs12 {
                cipher,
                salt,
                iterations,
            } => {
                let password = secret.bmp_string();
                let derive = |usage, length| {
                    derive_key::<Sha1>(&password, salt, usage, *iterations as i32, length)
                        .map(Zeroizing::new)
                        .map_err(damaged)
                };
                let key = derive(Pkcs12KeyType::EncryptionKey, cipher.key_length())?;
                let iv = derive(Pkcs12KeyType::Iv, cipher.block_length())?;
                Ok(cipher.decrypt(&key, &iv, &self.data))
            }
        }
    }
}

/// Opens a PEM block whose `DEK-Info` header gives `cipher` and `iv`.
pub(in crate::files) fn open_pem(
    cipher: &str,
    iv: &[u8],
    data: &[u8],
    keyring: &mut Keyring<'_>,
) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    const SALT_LENGTH: usize = 8;

    let cipher = match cipher {
        "AES-128-CBC" => Cipher::Aes128,
        "AES-192-CBC" => Cipher::Aes192,
        "AES-256-CBC" => Cipher::Aes256,
        "DES-EDE3-CBC" => Cipher::TripleDes,
        "DES-CBC" => return Err(unsupported!("single DES")),
        _ if cipher.starts_with("CAMELLIA") => return Err(unsupported!("Camellia")),
        _ if cipher.starts_with("ARIA") => return Err(unsupported!("ARIA")),
        _ => {
            return Err(unsupported!(
                "a DEK-Info cipher other than AES or 3DES in CBC mode"
            ));
        }
    };
    if iv.len() != cipher.block_length() {
        return Err(damaged("its DEK-Info line has an IV of the wrong length"));
    }

    keyring.unlock(|secret| {
        // OpenSSL's `EVP_BytesToKey`, with MD5 and one round. Two digests make the longest key.
        let digest = |previous: &[u8]| {
            let input = Md5::new()
                .chain_update(previous)
                .chain_update(secret.utf8());
            Zeroizing::new(<[u8; 16]>::from(
                input.chain_update(&iv[..SALT_LENGTH]).finalize(),
            ))
        };
        let first = digest(&[]);
        let key = Zeroizing::new([*first, *digest(&*first)].concat());

        let plain = cipher.decrypt(&key[..cipher.key_length()], iv, data);
        Ok(plain.and_then(as_sequence))
    })
}

fn pbes2(
    identifier: Element<'_>,
    algorithm: Algorithm<'_>,
    keyring: &mut Keyring<'_>,
) -> Result<Scheme, FormatError> {
    let (kdf, cipher) = algorithm.pair().or_damaged()?;
    match kdf.oid.as_str() {
        PBKDF2 => {
            let derivation = Derivation::parse(kdf.parameters).or_damaged()?;
            keyring.charge_iterations(derivation.iterations)?;
        }
        SCRYPT => keyring.charge(scrypt_cost(kdf.parameters).or_damaged()?)?,
        _ => return Err(unsupported!("a key derivation other than PBKDF2 or scrypt")),
    }

    if let Some(refusal) = refusal_of(&cipher.oid) {
        return Err(refusal);
    }
    match pkcs5::EncryptionScheme::try_from(identifier.raw) {
        Ok(scheme) => Ok(Scheme::Pbes2(scheme)),
        Err(_) => Err(unsupported!(
            "PBES2 with a rare cipher or hash, or a salt of over 32 bytes"
        )),
    }
}

/// N × r × p, which also bounds its memory at 128 bytes for each.
fn scrypt_cost(mut parameters: Elements<'_>) -> der::Result<u64> {
    parameters.expect(Tag::OctetString)?;

    let mut cost = 1u64;
    for _ in 0..3 {
        cost = cost.saturating_mul(number(parameters.required()?)?.max(1));
    }
    Ok(cost)
}

/// Names the schemes and ciphers that tools can be told to write, and that we do not read.
fn refusal_of(oid: &str) -> Option<FormatError> {
    Some(match oid {
        "1.2.840.113549.1.12.1.1" | "1.2.840.113549.1.12.1.2" => unsupported!("RC4"),
        "1.2.840.113549.3.2" => unsupported!("RC2 under PBES2"),
        "1.3.14.3.2.7" => unsupported!("single DES"),
        "1.3.6.1.4.1.42.2.17.1.1" | "1.3.6.1.4.1.42.2.19.1" => {
            unsupported!("a scheme of Java's own")
        }
        _ if oid.starts_with("1.2.840.113549.1.5.") => {
            unsupported!("PBES1, with single DES or RC2")
        }
        _ if oid.starts_with("1.2.392.200011.61.1.1.") => unsupported!("Camellia"),
        _ if oid.starts_with("1.2.410.200046.1.1.") => unsupported!("ARIA"),
        _ if oid.starts_with("1.2.410.200004.1.") => unsupported!("SEED"),
        _ if oid.starts_with("1.2.156.10197.1.104.") => unsupported!("SM4"),
        _ => return None,
    })
}

/// One wrong password in 256 gives good padding, and next to none gives this.
fn as_sequence(plain: Zeroizing<Vec<u8>>) -> Option<Zeroizing<Vec<u8>>> {
    let (der, rest) = ber::to_der(&plain).ok()?;
    (rest.is_empty() && der.first() == Some(&Tag::Sequence.octet())).then_some(der)
}
