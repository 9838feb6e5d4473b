//! PKCS#12 (RFC 7292), and the encrypted PKCS#8 key that is one of its parts.

use der::Tag;
use der::asn1::ObjectIdentifier as Oid;
use pki_types::PrivatePkcs8KeyDer;

use super::ber;
use super::encryption::{Encrypted, Keyring, Mac};
use super::error::Malformed;
use super::item::Item;
use super::sniff::{self, Kind};
use crate::FormatError;
use crate::asn1::{Element, Elements, context, implicit};

/// RFC 5652 sections 4 and 8.
const DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.1");
const ENCRYPTED_DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.6");
/// RFC 7292 section 4.2.
const KEY_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.1");
const SHROUDED_KEY_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.2");
const CERT_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.3");
const CRL_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.4");
const SECRET_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.5");
const X509_CERTIFICATE: Oid = Oid::new_unwrap("1.2.840.113549.1.9.22.1");
const X509_CRL: Oid = Oid::new_unwrap("1.2.840.113549.1.9.23.1");

const PUBLIC_KEY_MODE: FormatError = FormatError::Unsupported(
    "it is a PKCS#12 file that a public key protects; export it again with a password",
);

/// A part of the file. Its key derivation is already paid for, so that a file which asks for too
/// many is refused before the first.
enum Part {
    Ready(Item),
    Key(Encrypted),
    Bags(Encrypted),
}

pub(super) fn open(
    pfx: Element<'_>,
    keyring: &mut Keyring<'_>,
    skip_keys: bool,
) -> Result<Vec<Item>, FormatError> {
    let mut fields = pfx.children();
    fields.expect(Tag::Integer).or_damaged()?;
    let (content_type, content) = typed(fields.required().or_damaged()?).or_damaged()?;
    if content_type != DATA {
        return Err(PUBLIC_KEY_MODE);
    }
    let content = content.tagged(Tag::OctetString).or_damaged()?.value;

    let mac = match fields.optional(Tag::Sequence).or_damaged()? {
        Some(mac) => Some(Mac::parse(mac, keyring)?),
        None => None,
    };
    let mut file = Pkcs12 { keyring, skip_keys };
    let parts = file.safes(content)?;
    if let Some(mac) = &mac {
        mac.verify(content, file.keyring)?;
    }

    let mut items = Vec::new();
    match file.decrypt(parts, &mut items) {
        Ok(()) => Ok(items),
        Err(FormatError::WrongPassword | FormatError::PasswordNeeded) if mac.is_some() => {
            Err(FormatError::Unsupported(
                "the password fits the file, but a part of it has another; export it again with one password",
            ))
        }
        Err(error) => Err(error),
    }
}

/// Opens an `EncryptedPrivateKeyInfo` (RFC 5958 section 3).
pub(super) fn open_key(key: Element<'_>, keyring: &mut Keyring<'_>) -> Result<Item, FormatError> {
    decrypt_key(&encrypted_key(key, keyring)?, keyring)
}

struct Pkcs12<'k, 'p> {
    keyring: &'k mut Keyring<'p>,
    skip_keys: bool,
}

impl Pkcs12<'_, '_> {
    /// The parts of an `AuthenticatedSafe`.
    fn safes(&mut self, content: &[u8]) -> Result<Vec<Part>, FormatError> {
        let (der, _) = ber::to_der(content)?;

        let mut parts = Vec::new();
        for safe in sequence(&der).or_damaged()? {
            match typed(safe.or_damaged()?).or_damaged()? {
                (DATA, content) => {
                    let (bags, _) = ber::to_der(content.value)?;
                    parts.extend(self.bags(&bags)?);
                }
                (ENCRYPTED_DATA, content) => {
                    let (algorithm, data) = encrypted_data(content).or_damaged()?;
                    if !data.is_empty() {
                        parts.push(Part::Bags(Encrypted::new(algorithm, data, self.keyring)?));
                    }
                }
                _ => return Err(PUBLIC_KEY_MODE),
            }
        }
        Ok(parts)
    }

    /// The parts of a `SafeContents`.
    fn bags(&mut self, der: &[u8]) -> Result<Vec<Part>, FormatError> {
        let mut parts = Vec::new();
        for bag in sequence(der).or_damaged()? {
            parts.push(match typed(bag.or_damaged()?).or_damaged()? {
                (SHROUDED_KEY_BAG, _) if self.skip_keys => Part::Ready(Item::UnopenedKey),
                (SHROUDED_KEY_BAG, key) => Part::Key(encrypted_key(key, self.keyring)?),
                (kind, value) => Part::Ready(plain_bag(kind, value).or_damaged()?),
            });
        }
        Ok(parts)
    }

    /// Bags hold no further [`Part::Bags`], so this calls itself only once.
    fn decrypt(&mut self, parts: Vec<Part>, items: &mut Vec<Item>) -> Result<(), FormatError> {
        for part in parts {
            match part {
                Part::Ready(item) => items.push(item),
                Part::Key(key) => items.push(decrypt_key(&key, self.keyring)?),
                Part::Bags(bags) => {
                    let der = bags.open(self.keyring)?;
                    let parts = self.bags(&der)?;
                    self.decrypt(parts, items)?;
                }
            }
        }
        Ok(())
    }
}

fn plain_bag(kind: Oid, value: Element<'_>) -> der::Result<Item> {
    Ok(match kind {
        KEY_BAG => Item::key(PrivatePkcs8KeyDer::from(value.raw.to_vec())),
        CERT_BAG | CRL_BAG => match typed(value)? {
            (X509_CERTIFICATE, der) => Item::Certificate(der.value.to_vec()),
            (X509_CRL, der) => Item::Crl(der.value.to_vec()),
            _ => Item::Other("a PKCS#12 certificate or CRL that is not X.509"),
        },
        SECRET_BAG => Item::Other("a PKCS#12 secret"),
        _ => Item::Other("a PKCS#12 bag of another kind"),
    })
}

fn encrypted_key(key: Element<'_>, keyring: &mut Keyring<'_>) -> Result<Encrypted, FormatError> {
    let mut fields = key.children();
    let algorithm = fields.expect(Tag::Sequence).or_damaged()?;
    let data = fields.expect(Tag::OctetString).or_damaged()?;
    Encrypted::new(algorithm, data.value.to_vec(), keyring)
}

fn decrypt_key(key: &Encrypted, keyring: &mut Keyring<'_>) -> Result<Item, FormatError> {
    let der = key.open(keyring)?;
    match Element::parse(&der).ok().and_then(sniff::kind) {
        Some(Kind::Pkcs8Key) => Ok(Item::key(PrivatePkcs8KeyDer::from(der.to_vec()))),
        _ => Ok(Item::Other("an encrypted object that is no PKCS#8 key")),
    }
}

/// The algorithm and the ciphertext of an `EncryptedData`.
fn encrypted_data(content: Element<'_>) -> der::Result<(Element<'_>, Vec<u8>)> {
    let mut fields = content.children();
    fields.expect(Tag::Integer)?;

    let mut fields = fields.expect(Tag::Sequence)?.children();
    fields.expect(Tag::ObjectIdentifier)?;
    let algorithm = fields.expect(Tag::Sequence)?;

    let mut data = Vec::new();
    if let Some(whole) = fields.optional(implicit(0))? {
        data.extend(whole.value);
    } else if let Some(pieces) = fields.optional(context(0))? {
        for piece in pieces.children() {
            data.extend(piece?.tagged(Tag::OctetString)?.value);
        }
    }
    Ok((algorithm, data))
}

/// An object identifier, and the value of that type which follows it under `[0]`.
fn typed(object: Element<'_>) -> der::Result<(Oid, Element<'_>)> {
    let mut fields = object.tagged(Tag::Sequence)?.children();
    let kind = fields.required()?.decode()?;
    Ok((kind, fields.expect(context(0))?.children().required()?))
}

fn sequence(der: &[u8]) -> der::Result<Elements<'_>> {
    Ok(Element::parse(der)?.tagged(Tag::Sequence)?.children())
}
