use std::io::Write;
use std::path::{Path, PathBuf};

use base64::Engine;
use der::Decode;
use ng911_tls::{Certificate, Identity};
use p12_keystore::{KeyStore, KeyStoreEntry, PrivateKey, PrivateKeyChain};

use crate::{Error, Key};

/// A certificate, the chain above it, and its key.
#[derive(Clone, Debug)]
pub struct Credential {
    pub(crate) name: String,
    /// Never empty. It ends below the root, unless that is foreign.
    chain: Vec<Certificate>,
    key: Option<Key>,
    pub(crate) is_foreign: bool,
}

impl Credential {
    pub(crate) fn new(name: String, chain: Vec<Certificate>, key: Option<Key>) -> Self {
        Self {
            name,
            chain,
            key,
            is_foreign: false,
        }
    }

    /// What its test PKI calls it, or else its iD.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The certificate itself.
    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    /// What its holder sends: the certificate and the ICAs above it.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// The private key. One that was issued for a public key or a CSR has none.
    pub fn key(&self) -> Result<&Key, Error> {
        self.key
            .as_ref()
            .ok_or_else(|| Error::Invalid(format!("{}: its holder has the private key", self.name)))
    }

    /// The chain and key, for [`Builder::identity`](ng911_tls::Builder::identity).
    pub fn identity(&self) -> Result<Identity, Error> {
        Ok(Identity::chain(self.chain.clone()).key(self.key()?.der()))
    }

    /// The chain as PEM.
    pub fn chain_pem(&self) -> String {
        certificates_pem(&self.chain)
    }

    /// The key as unencrypted PKCS#8 PEM.
    pub fn key_pem(&self) -> Result<String, Error> {
        Ok(pem("PRIVATE KEY", self.key()?.der().secret_der()))
    }

    /// The chain and key as PKCS#12, under AES-256.
    pub fn pfx(&self, password: &str) -> Result<Vec<u8>, Error> {
        let key = PrivateKey::from_der(self.key()?.der().secret_der()).map_err(Error::encoding)?;
        let chain = self
            .chain
            .iter()
            .map(|c| p12_keystore::Certificate::from_der(c.der()));
        let chain = chain
            .collect::<Result<Vec<_>, _>>()
            .map_err(Error::encoding)?;
        let entry = PrivateKeyChain::new(self.certificate().serial().as_bytes(), key, chain);
        let mut store = KeyStore::new();
        store.add_entry(&self.name, KeyStoreEntry::PrivateKeyChain(entry));
        store.writer(password).write().map_err(Error::encoding)
    }

    /// Writes `NAME.pem` (the chain), `NAME.cer` (the certificate as DER), `NAME.key` and, given a
    /// password, `NAME.pfx` into `folder`. Only the owner can read those with a key.
    ///
    /// If any of them exists, nothing is written.
    pub fn write(&self, folder: impl AsRef<Path>, pfx_password: Option<&str>) -> Result<(), Error> {
        if let Some(path) = self
            .paths(folder.as_ref())
            .iter()
            .find(|path| path.symlink_metadata().is_ok())
        {
            return Err(Error::Exists(path.display().to_string()));
        }
        self.overwrite(folder.as_ref(), pfx_password)
    }

    pub(crate) fn overwrite(&self, folder: &Path, pfx_password: Option<&str>) -> Result<(), Error> {
        let [chain, cer, key, pfx] = self.paths(folder);
        let key_pem = self.key_pem().ok().map(String::into_bytes);
        let pfx_der = pfx_password
            .filter(|_| self.key.is_some())
            .map(|p| self.pfx(p))
            .transpose()?;
        for (path, secret) in [(key, key_pem), (pfx, pfx_der)] {
            match secret {
                Some(secret) => write_file(&path, &secret, 0o600)?,
                // One that is left from before would not match the new certificate.
                None => _ = std::fs::remove_file(path),
            }
        }
        write_file(&cer, self.certificate().der(), 0o644)?;
        write_file(&chain, self.chain_pem().as_bytes(), 0o644)
    }

    fn paths(&self, folder: &Path) -> [PathBuf; 4] {
        ["pem", "cer", "key", "pfx"]
            .map(|extension| folder.join(format!("{}.{extension}", self.name)))
    }

    /// A trusted root is left out. A foreign one is sent, so that the refusal can name it.
    pub(crate) fn chain_for_subscribers(&self) -> &[Certificate] {
        let certificate = self.certificate();
        let is_root = self.chain.len() == 1 && certificate.names_issuer(certificate);
        if is_root && !self.is_foreign {
            &[]
        } else {
            &self.chain
        }
    }

    pub(crate) fn fields(&self) -> der::Result<x509_cert::TbsCertificate> {
        Ok(x509_cert::Certificate::from_der(self.certificate().der())?.tbs_certificate)
    }
}

pub(crate) fn certificates_pem<'a>(
    certificates: impl IntoIterator<Item = &'a Certificate>,
) -> String {
    certificates
        .into_iter()
        .map(|certificate| pem("CERTIFICATE", certificate.der()))
        .collect()
}

pub(crate) fn pem(label: &str, der: &[u8]) -> String {
    let lines = der
        .chunks(48)
        .map(|chunk| base64::engine::general_purpose::STANDARD.encode(chunk) + "\n");
    format!(
        "-----BEGIN {label}-----\n{}-----END {label}-----\n",
        lines.collect::<String>()
    )
}

/// Atomic, since a running service may be watching the file.
pub(crate) fn write_file(path: &Path, content: &[u8], mode: u32) -> Result<(), Error> {
    let write = || -> std::io::Result<()> {
        let folder = path.parent().unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
        let mut file = builder.tempfile_in(folder)?;
        file.write_all(content)?;
        file.persist(path)?;
        Ok(())
    };
    write().map_err(|error| Error::Write(path.to_owned(), error))
}
