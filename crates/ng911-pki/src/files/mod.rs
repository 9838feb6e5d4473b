use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use pki_types::{PrivateKeyDer, PrivatePkcs1KeyDer, PrivatePkcs8KeyDer, PrivateSec1KeyDer};
use zeroize::{Zeroize, Zeroizing};

use crate::asn1::{Element, Elements};
use crate::{Certificate, Fingerprint};

mod error;
mod pem;
mod pkcs12;
mod sniff;
mod text;

use error::damaged;
pub use error::{FileError, FormatError};
use sniff::Kind;
pub use text::{Password, read_text};

const MAX_SIZE: usize = 16 << 20;

/// Reads certificates, keys and CRLs, telling the format by content and never by name.
///
/// It takes PEM, DER, bare base64, PKCS#7 and PKCS#12, and keys as PKCS#1, SEC1, PKCS#8 and
/// encrypted PKCS#8. Text may be UTF-16, indented, quoted, or surrounded by other text.
///
/// ```no_run
/// let bundle = ng911_pki::Loader::new().password("secret").read("psap.pfx")?;
/// println!("{}", bundle.chain()?[0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Loader {
    password: Option<Password>,
    max_size: usize,
    skip_encrypted_keys: bool,
    skip_malformed: bool,
}

impl Loader {
    /// A loader with no password, for files of up to 16 MiB.
    pub fn new() -> Self {
        Self {
            password: None,
            max_size: MAX_SIZE,
            skip_encrypted_keys: false,
            skip_malformed: false,
        }
    }

    /// Opens what is encrypted with `password`.
    #[must_use]
    pub fn password(mut self, password: impl Into<Password>) -> Self {
        self.password = Some(password.into());
        self
    }

    /// Takes files of up to `bytes`, as CRLs need.
    #[must_use]
    pub fn max_size(mut self, bytes: usize) -> Self {
        self.max_size = bytes;
        self
    }

    /// Leaves encrypted PKCS#8 keys unopened, for a caller that wants only the certificates.
    #[must_use]
    pub fn skip_encrypted_keys(mut self) -> Self {
        self.skip_encrypted_keys = true;
        self
    }

    /// Lists a certificate that cannot be parsed as [skipped](Bundle::skipped), for a bundle in
    /// which one bad entry should not cost the others.
    #[must_use]
    pub fn skip_malformed_certificates(mut self) -> Self {
        self.skip_malformed = true;
        self
    }

    /// Reads the file at `path`.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Bundle, FileError> {
        let path = path.as_ref();
        read_bounded(path, self.max_size)
            .and_then(|bytes| self.parse(&bytes))
            .map_err(|cause| FileError::new(path, cause))
    }

    /// Reads a file's content.
    pub fn parse(&self, bytes: &[u8]) -> Result<Bundle, FormatError> {
        if bytes.len() > self.max_size {
            return Err(FormatError::TooLarge(self.max_size));
        }
        let mut bundle = Bundle::default();
        let first = Elements(bytes).next().and_then(Result::ok);
        if matches!(bytes, [0x30, 0x80..=0x84, ..]) || first.and_then(sniff::kind).is_some() {
            self.add_der(bytes, None, &mut bundle)?;
        } else {
            let (text, appended) = bytes.split_at(sniff::find(bytes).unwrap_or(bytes.len()));
            for block in pem::blocks(text)? {
                self.add_der(&block.der, block.label.as_deref(), &mut bundle)?;
            }
            if !appended.is_empty() {
                self.add_der(appended, None, &mut bundle)?;
            }
        }
        Ok(bundle)
    }

    fn add_der(
        &self,
        der: &[u8],
        label: Option<&str>,
        bundle: &mut Bundle,
    ) -> Result<(), FormatError> {
        if let [0x30, 0x80, ..] = der {
            return Err(FormatError::Unsupported(
                "it is BER, not DER; convert it to PEM with `openssl pkcs12` or `openssl pkcs7`",
            ));
        }
        let mut objects = Elements(der);
        loop {
            let object = objects.required().map_err(damaged)?;
            match (sniff::kind(object), label) {
                (Some(kind), _) => self.add_object(kind, object, bundle)?,
                (None, None) => return Err(FormatError::Unrecognised),
                (None, Some("CERTIFICATE" | "X509 CRL")) => {
                    return Err(damaged("a PEM block is not what its label says"));
                }
                // `openssl ecparam` writes the curve ahead of the key, which names it again.
                (None, Some("EC PARAMETERS")) => {}
                (None, Some(label)) => bundle
                    .skipped
                    .push(format!("a PEM block labelled {label:?}")),
            }
            // An editor may have added a line end, and some tools pad with zeros.
            if objects
                .0
                .iter()
                .all(|byte| matches!(byte, 0 | b'\r' | b'\n' | b' '))
            {
                return Ok(());
            }
        }
    }

    fn add_object(
        &self,
        kind: Kind,
        object: Element<'_>,
        bundle: &mut Bundle,
    ) -> Result<(), FormatError> {
        let der = object.raw;
        match kind {
            Kind::Certificate => match Certificate::from_der(der) {
                Err(why) if self.skip_malformed => bundle
                    .skipped
                    .push(format!("a {why} (SHA-256 {})", Fingerprint::of(der))),
                parsed => bundle.add_certificate(parsed?),
            },
            Kind::Crl => bundle.crls.push(der.to_vec()),
            Kind::Request => bundle.requests.push(der.to_vec()),
            Kind::Pkcs1Key => bundle
                .keys
                .push(PrivatePkcs1KeyDer::from(der.to_vec()).into()),
            Kind::Sec1Key => bundle
                .keys
                .push(PrivateSec1KeyDer::from(der.to_vec()).into()),
            Kind::Pkcs8Key => bundle
                .keys
                .push(PrivatePkcs8KeyDer::from(der.to_vec()).into()),
            Kind::EncryptedKey if self.skip_encrypted_keys => bundle.has_unopened_key = true,
            Kind::EncryptedKey => pkcs12::open_key(der, self.password.as_ref(), bundle)?,
            Kind::Pkcs12 => pkcs12::open(der, self.password.as_ref(), bundle)?,
            Kind::Pkcs7 => {
                for item in sniff::pkcs7_contents(object).map_err(damaged)? {
                    match sniff::kind(item) {
                        Some(kind @ (Kind::Certificate | Kind::Crl)) => {
                            self.add_object(kind, item, bundle)?
                        }
                        _ => bundle
                            .skipped
                            .push("an item of PKCS#7 that is no certificate or CRL".into()),
                    }
                }
            }
        }
        Ok(())
    }
}

impl Default for Loader {
    fn default() -> Self {
        Self::new()
    }
}

/// What one file holds.
#[derive(Debug, Default)]
pub struct Bundle {
    certificates: Vec<Certificate>,
    seen: HashSet<Fingerprint>,
    keys: Vec<PrivateKeyDer<'static>>,
    has_unopened_key: bool,
    crls: Vec<Vec<u8>>,
    requests: Vec<Vec<u8>>,
    skipped: Vec<String>,
}

impl Bundle {
    /// The certificates in the file's order, each once. It is an error if there are none.
    pub fn certificates(&self) -> Result<&[Certificate], FormatError> {
        self.at_least_one(&self.certificates, "certificate")
    }

    /// The certificates as a chain: the end entity, its issuers in order, and then any others.
    pub fn chain(&self) -> Result<Vec<Certificate>, FormatError> {
        let all = self.certificates()?;
        let has_issued = |ca: &Certificate| all.iter().any(|c| c != ca && c.names_issuer(ca));
        let leaf = all.iter().find(|c| !c.is_ca() && !has_issued(c));
        let leaf = leaf.or_else(|| all.iter().find(|c| !has_issued(c)));
        Ok(self.chain_from(leaf.unwrap_or(&all[0])))
    }

    /// As [`chain`](Self::chain), beginning with `leaf`.
    pub fn chain_from(&self, leaf: &Certificate) -> Vec<Certificate> {
        let mut rest: Vec<_> = self.certificates.iter().filter(|c| *c != leaf).collect();
        let mut chain = vec![leaf.clone()];
        let mut child = leaf;
        while let Some(index) = rest.iter().position(|issuer| child.names_issuer(issuer)) {
            child = rest.remove(index);
            chain.push(child.clone());
        }
        chain.extend(rest.into_iter().cloned());
        chain
    }

    /// The private keys, decrypted. It is an error if there are none.
    pub fn keys(&self) -> Result<&[PrivateKeyDer<'static>], FormatError> {
        self.at_least_one(&self.keys, "private key")
    }

    /// Takes the DER of each CRL. It is an error if there are none.
    pub fn take_crls(&mut self) -> Result<Vec<Vec<u8>>, FormatError> {
        self.at_least_one(&self.crls, "CRL")?;
        Ok(std::mem::take(&mut self.crls))
    }

    /// The DER of each certificate signing request. It is an error if there are none.
    pub fn requests(&self) -> Result<&[Vec<u8>], FormatError> {
        self.at_least_one(&self.requests, "certificate signing request")
    }

    /// Describes each item that was not understood, for the caller to report.
    pub fn skipped(&self) -> &[String] {
        &self.skipped
    }

    fn add_certificate(&mut self, certificate: Certificate) {
        if self.seen.insert(certificate.fingerprint()) {
            self.certificates.push(certificate);
        }
    }

    fn at_least_one<'a, T>(
        &self,
        items: &'a [T],
        wanted: &'static str,
    ) -> Result<&'a [T], FormatError> {
        if !items.is_empty() {
            return Ok(items);
        }
        let held = [
            (
                !self.requests.is_empty(),
                "a certificate signing request (CSR), which a CA has yet to sign",
            ),
            (!self.certificates.is_empty(), "certificates"),
            (
                !self.keys.is_empty() || self.has_unopened_key,
                "a private key",
            ),
            (!self.crls.is_empty(), "a CRL"),
            (
                !self.skipped.is_empty(),
                "something of another kind, such as a public key",
            ),
        ];
        let instead = held
            .into_iter()
            .find_map(|(is_held, what)| is_held.then_some(what));
        Err(FormatError::Missing { wanted, instead })
    }
}

impl Drop for Bundle {
    fn drop(&mut self) {
        self.keys.iter_mut().for_each(Zeroize::zeroize);
    }
}

fn read_bounded(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let file = File::open(path)?;
    let size = usize::try_from(file.metadata()?.len()).unwrap_or(usize::MAX);
    if size > limit {
        return Err(FormatError::TooLarge(limit));
    }
    // A pipe or a device has no size, so the read is bounded as well.
    let mut bytes = Zeroizing::new(Vec::with_capacity(size + 1));
    file.take((limit as u64).saturating_add(1))
        .read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        Err(FormatError::TooLarge(limit))
    } else {
        Ok(bytes)
    }
}
