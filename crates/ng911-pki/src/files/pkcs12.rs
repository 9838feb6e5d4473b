use der::asn1::{AnyRef, ObjectIdentifier as Oid};
use der::{Encode, Tag};
use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error;
use pki_types::PrivatePkcs8KeyDer;

use super::error::damaged;
use super::{Bundle, FormatError, Password};
use crate::Certificate;
use crate::asn1::{Element, context};

pub(super) fn open(
    der: &[u8],
    password: Option<&Password>,
    bundle: &mut Bundle,
) -> Result<(), FormatError> {
    let has_mac = Element::parse(der).is_ok_and(|pfx| pfx.children().count() == 3);
    let archive = Pkcs12Archive::from_pkcs12(der, password.map_or("", Password::expose))
        // A password meant for another file must not lock one that has none.
        .or_else(|error| Pkcs12Archive::from_pkcs12(der, "").map_err(|_| error))
        .map_err(|error| match error {
            error if is_unknown_algorithm(&error) => FormatError::Unsupported(
                "its encryption is not supported; export it again with AES-256",
            ),
            Error::InvalidParameters => FormatError::Unsupported(
                "its key derivation is malformed or asks for over a million iterations",
            ),
            // With a MAC, only its failure points to the password. Without one, any failure may.
            error if has_mac && !matches!(error, Error::MacError(_)) => damaged(format!(
                "{error}; if other programs read it, export it with AES-256 and an ASCII password"
            )),
            _ if password.is_some() => FormatError::WrongPassword,
            _ => FormatError::PasswordNeeded,
        })?;

    for bag in &archive.certs {
        bundle.add_certificate(Certificate::from_der(bag.cert.as_der())?);
    }
    for bag in &archive.keys {
        bundle
            .keys
            .push(PrivatePkcs8KeyDer::from(bag.key.as_der().to_vec()).into());
    }
    if !archive.secrets.is_empty() {
        bundle.skipped.push("a PKCS#12 secret".into());
    }
    Ok(())
}

fn is_unknown_algorithm(error: &Error) -> bool {
    match error {
        Error::UnsupportedEncryptionScheme | Error::UnsupportedMacAlgorithm => true,
        // The reader does not export its version of `der`, so the error's kind cannot be named.
        Error::DerError(error) => error.to_string().contains("unsupported OID"),
        _ => false,
    }
}

/// Opens an `EncryptedPrivateKeyInfo` as the PKCS#12 file that holds only it, since that reader
/// knows both PBES2 and the 3DES scheme of Windows and Java, and bounds their work.
pub(super) fn open_key(
    der: &[u8],
    password: Option<&Password>,
    bundle: &mut Bundle,
) -> Result<(), FormatError> {
    open(&wrap_key(der).map_err(damaged)?, password, bundle)
}

fn wrap_key(key: &[u8]) -> der::Result<Vec<u8>> {
    const DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.1");
    const SHROUDED_KEY_BAG: Oid = Oid::new_unwrap("1.2.840.113549.1.12.10.1.2");

    let wrap = |tag, content: &[u8]| AnyRef::new(tag, content)?.to_der();
    let typed = |oid: Oid, content: &[u8]| {
        wrap(
            Tag::Sequence,
            &[oid.to_der()?, wrap(context(0), content)?].concat(),
        )
    };
    let data = |item: &[u8]| typed(DATA, &wrap(Tag::OctetString, &wrap(Tag::Sequence, item)?)?);
    let auth_safe = data(&data(&typed(SHROUDED_KEY_BAG, key)?)?)?;
    wrap(Tag::Sequence, &[3u8.to_der()?, auth_safe].concat())
}
