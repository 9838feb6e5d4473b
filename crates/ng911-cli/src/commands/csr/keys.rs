//! The key of a request: opened, or newly made.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair};
use aws_lc_rs::{rand, rsa};
use ng911_tls::Password;
#[cfg(feature = "pkcs11")]
use ng911_tls::Pkcs11Key;
use ng911_tls::pki::request::pem;
use ng911_tls::pki::{Escaped, FileError, KeyAlgorithm, Loader};
use ng911_tls::rustls::crypto::aws_lc_rs::sign::any_supported_type;
use ng911_tls::rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use ng911_tls::rustls::sign::SigningKey;
use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::Decode;
use zeroize::Zeroizing;

use crate::files::{Passwords, folder_of};
use crate::key::KeyLocation;
use crate::show;

/// Of PBKDF2 with SHA-256, as OWASP advises.
const ITERATIONS: u32 = 600_000;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum KeyKind {
    Rsa2048,
    Rsa3072,
    Rsa4096,
    P256,
    P384,
    P521,
    Ed25519,
}

impl From<KeyKind> for KeyAlgorithm {
    fn from(kind: KeyKind) -> Self {
        match kind {
            KeyKind::Rsa2048 => Self::Rsa(2048),
            KeyKind::Rsa3072 => Self::Rsa(3072),
            KeyKind::Rsa4096 => Self::Rsa(4096),
            KeyKind::P256 => Self::P256,
            KeyKind::P384 => Self::P384,
            KeyKind::P521 => Self::P521,
            KeyKind::Ed25519 => Self::Ed25519,
        }
    }
}

pub(super) fn open(location: &KeyLocation, passwords: &Passwords) -> Result<Arc<dyn SigningKey>> {
    passwords.unlock(|password| match location {
        KeyLocation::File(path) => open_file(path, password),
        #[cfg(feature = "pkcs11")]
        KeyLocation::Token(uri) => Ok(Arc::new(Pkcs11Key::open(uri, password.as_ref(), &[])?)),
    })
}

pub(super) fn generate(
    location: &KeyLocation,
    kind: KeyKind,
    passwords: &Passwords,
) -> Result<Arc<dyn SigningKey>> {
    let key = match location {
        KeyLocation::File(path) => generate_file(path, kind, passwords)?,
        #[cfg(feature = "pkcs11")]
        KeyLocation::Token(uri) => {
            let generate =
                |pin: Option<_>| Ok(Pkcs11Key::generate(uri, pin.as_ref(), &kind.into())?);
            Arc::new(passwords.unlock(generate)?)
        }
    };

    show::note(format_args!("Made the key {}", Escaped(location)));
    Ok(key)
}

fn open_file(path: &Path, password: Option<Password>) -> Result<Arc<dyn SigningKey>> {
    let bundle = Loader::new().passwords(password).read(path)?;
    let keys = bundle.keys().map_err(|cause| FileError::new(path, cause))?;
    let path = path.display();
    ensure!(
        keys.len() == 1,
        "{path}: it holds {} keys; export the one to use",
        keys.len()
    );

    any_supported_type(&keys[0]).map_err(|_| {
        anyhow!("{path}: the key is not RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519")
    })
}

fn generate_file(path: &Path, kind: KeyKind, passwords: &Passwords) -> Result<Arc<dyn SigningKey>> {
    let name = path.display();
    ensure!(
        path.symlink_metadata().is_err(),
        "{name} exists, and a key is never overwritten; leave out --generate to use it"
    );
    let password = passwords.choose()?;

    let der = new_key(kind).map_err(|_| anyhow!("cannot make a key"))?;
    let text = pem("ENCRYPTED PRIVATE KEY", &encrypt(&der, &password)?);
    write_private(path, &text).with_context(|| format!("cannot write {name}"))?;

    Ok(any_supported_type(&PrivateKeyDer::from(
        PrivatePkcs8KeyDer::from(&der[..]),
    ))?)
}

/// As PKCS#8.
fn new_key(kind: KeyKind) -> Result<Zeroizing<Vec<u8>>, Unspecified> {
    let rsa = |size| {
        Ok(rsa::KeyPair::generate(size)?
            .as_der()?
            .as_ref()
            .to_vec()
            .into())
    };
    let ecdsa = |curve| {
        Ok(EcdsaKeyPair::generate(curve)?
            .to_pkcs8v1()?
            .as_ref()
            .to_vec()
            .into())
    };
    match kind {
        KeyKind::Rsa2048 => rsa(rsa::KeySize::Rsa2048),
        KeyKind::Rsa3072 => rsa(rsa::KeySize::Rsa3072),
        KeyKind::Rsa4096 => rsa(rsa::KeySize::Rsa4096),
        KeyKind::P256 => ecdsa(&signature::ECDSA_P256_SHA256_ASN1_SIGNING),
        KeyKind::P384 => ecdsa(&signature::ECDSA_P384_SHA384_ASN1_SIGNING),
        KeyKind::P521 => ecdsa(&signature::ECDSA_P521_SHA512_ASN1_SIGNING),
        KeyKind::Ed25519 => Ok(Ed25519KeyPair::generate()?
            .to_pkcs8v1()?
            .as_ref()
            .to_vec()
            .into()),
    }
}

/// Under PBES2 with AES-256, which OpenSSL, Java and Windows all read.
fn encrypt(pkcs8: &[u8], password: &Password) -> Result<Vec<u8>> {
    let (mut salt, mut iv) = ([0; 16], [0; 16]);
    let filled = rand::fill(&mut salt).and_then(|()| rand::fill(&mut iv));
    filled.map_err(|_| anyhow!("there are no random numbers"))?;

    let scheme =
        pkcs8::pkcs5::pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(ITERATIONS, &salt, iv)
            .map_err(|cause| anyhow!("cannot encrypt the key: {cause}"))?;
    let document = PrivateKeyInfoRef::from_der(pkcs8)?
        .encrypt_with_params(scheme, password.expose())
        .map_err(|cause| anyhow!("cannot encrypt the key: {cause}"))?;
    Ok(document.as_bytes().to_vec())
}

/// Whole or not at all, and readable only by its owner.
fn write_private(path: &Path, text: &str) -> std::io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder_of(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    Ok(())
}
