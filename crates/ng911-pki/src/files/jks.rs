//! Java's own keystores, JKS and JCEKS, as OpenJDK's `JavaKeyStore` and `KeyProtector` write them.

use der::Tag;
use pki_types::PrivatePkcs8KeyDer;
use sha1::{Digest, Sha1};
use zeroize::Zeroizing;

use super::encryption::{Keyring, Secret};
use super::error::{Malformed, damaged};
use super::item::Item;
use crate::FormatError;
use crate::asn1::Element;

const JKS_MAGIC: [u8; 4] = [0xfe, 0xed, 0xfe, 0xed];
const JCEKS_MAGIC: [u8; 4] = [0xce, 0xce, 0xce, 0xce];
const DIGEST_LENGTH: usize = 20;
/// What Java hashes between the password and the file.
const DIGEST_SEPARATOR: &[u8] = b"Mighty Aphrodite";

const PRIVATE_KEY_ENTRY: u32 = 1;
const CERTIFICATE_ENTRY: u32 = 2;
const SECRET_KEY_ENTRY: u32 = 3;

pub(super) fn is_keystore(bytes: &[u8]) -> bool {
    bytes.starts_with(&JKS_MAGIC) || bytes.starts_with(&JCEKS_MAGIC)
}

pub(super) fn open(
    bytes: &[u8],
    keyring: &mut Keyring<'_>,
    skip_keys: bool,
) -> Result<Vec<Item>, FormatError> {
    let mut input = Input(bytes);
    let (mut items, keys) = entries(&mut input)?;
    let covered = &bytes[..bytes.len() - input.0.len()];
    let digest = input.take(DIGEST_LENGTH)?;

    // Certificates are not encrypted. Like Java, we read them unchecked if no password is given.
    let wants_keys = !skip_keys && !keys.is_empty();
    if wants_keys || keyring.has_password() {
        keyring.unlock(|secret| {
            let expected = sha1(&[&secret.utf16(), DIGEST_SEPARATOR, covered]);
            Ok((expected == digest).then_some(()))
        })?;
    }

    for key in keys {
        if skip_keys {
            items.push(Item::UnopenedKey);
        } else if bytes.starts_with(&JCEKS_MAGIC) {
            return Err(FormatError::Unsupported(
                "its key has JCEKS's encryption; convert it with `keytool -importkeystore -deststoretype PKCS12`",
            ));
        } else {
            items.push(open_key(key, keyring)?);
        }
    }
    Ok(items)
}

/// The certificates, and the keys as they are stored.
fn entries<'a>(input: &mut Input<'a>) -> Result<(Vec<Item>, Vec<&'a [u8]>), FormatError> {
    input.take(JKS_MAGIC.len())?;
    let names_types = match input.number()? {
        1 => false,
        2 => true,
        _ => {
            return Err(FormatError::Unsupported(
                "it is a Java keystore of an unknown version; convert it to PKCS#12 with `keytool`",
            ));
        }
    };

    let (mut certificates, mut keys) = (Vec::new(), Vec::new());
    for _ in 0..input.number()? {
        let kind = input.number()?;
        let _alias = input.text()?;
        let _created = input.take(size_of::<u64>())?;

        let count = match kind {
            CERTIFICATE_ENTRY => 1,
            PRIVATE_KEY_ENTRY => {
                keys.push(input.bytes()?);
                input.number()?
            }
            // It is a serialised Java object, with no length to skip it by.
            SECRET_KEY_ENTRY => {
                return Err(FormatError::Unsupported(
                    "it is a JCEKS keystore with a secret key; convert it with `keytool -importkeystore -deststoretype PKCS12`",
                ));
            }
            _ => return Err(damaged("the Java keystore has an entry of no known kind")),
        };
        for _ in 0..count {
            if names_types {
                input.text()?;
            }
            certificates.push(Item::Certificate(input.bytes()?.to_vec()));
        }
    }
    Ok((certificates, keys))
}

fn open_key(stored: &[u8], keyring: &mut Keyring<'_>) -> Result<Item, FormatError> {
    let mut fields = Element::parse(stored).or_damaged()?.children();
    fields.expect(Tag::Sequence).or_damaged()?;
    let mut input = Input(fields.expect(Tag::OctetString).or_damaged()?.value);

    let salt = input.take(DIGEST_LENGTH)?;
    let data = input.take(input.0.len().saturating_sub(DIGEST_LENGTH))?;
    let check = input.take(DIGEST_LENGTH)?;

    match keyring.unlock(|secret| Ok(decrypt(secret, salt, data, check))) {
        Ok(key) => Ok(Item::key(PrivatePkcs8KeyDer::from(key.to_vec()))),
        Err(_) => Err(FormatError::Unsupported(
            "the password fits the keystore, but its key has another; make them the same with `keytool -keypasswd`",
        )),
    }
}

/// The key stream is a chain of digests that begins with the salt.
fn decrypt(
    secret: Secret<'_>,
    salt: &[u8],
    data: &[u8],
    check: &[u8],
) -> Option<Zeroizing<Vec<u8>>> {
    let password = secret.utf16();
    let mut key = Zeroizing::new(data.to_vec());
    let mut stream = Zeroizing::new(sha1(&[&password, salt]));
    for block in key.chunks_mut(DIGEST_LENGTH) {
        for (byte, mask) in block.iter_mut().zip(*stream) {
            *byte ^= mask;
        }
        *stream = sha1(&[&password, &*stream]);
    }

    (sha1(&[&password, &key]) == check).then_some(key)
}

fn sha1(parts: &[&[u8]]) -> [u8; DIGEST_LENGTH] {
    let mut digest = Sha1::new();
    for part in parts {
        digest.update(part);
    }
    digest.finalize().into()
}

/// What is left of the output of Java's `DataOutputStream`.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], FormatError> {
        self.0
            .split_off(..length)
            .ok_or_else(|| damaged("the Java keystore is cut short"))
    }

    fn number(&mut self) -> Result<u32, FormatError> {
        let bytes = self.take(4)?;
        Ok(u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]))
    }

    fn bytes(&mut self) -> Result<&'a [u8], FormatError> {
        let length = self.number()?;
        self.take(length as usize)
    }

    fn text(&mut self) -> Result<&'a [u8], FormatError> {
        let length = self.take(2)?;
        self.take(u16::from_be_bytes([length[0], length[1]]).into())
    }
}
