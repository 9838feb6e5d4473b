use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;

use ng911_pki::{
    Bundle, Certificate, FileError, FormatError, Loader, Password, Purpose, Refusal, Timestamp,
    TrustStore, VerifiedPath,
};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::{CertifiedKey, SigningKey};

use super::pairing::{Job, Pair, pairs};
use super::password::PasswordSource;
use super::read::read;
use crate::error::ConfigError;
#[cfg(feature = "pkcs11")]
use crate::pkcs11::{Pkcs11Key, Pkcs11Uri};

/// Where our own certificate, its chain and its key come from.
///
/// ```
/// # use ng911_tls::Identity;
/// Identity::file("psap.pfx").password_file("/run/secrets/psap");
/// Identity::file("chain.pem").key_file("key.pem");
/// ```
#[derive(Clone, Debug)]
pub struct Identity {
    chain: Chain,
    key: Option<Key>,
    password: Option<PasswordSource>,
}

#[derive(Clone, Debug)]
enum Chain {
    File(PathBuf),
    Value(Vec<Certificate>),
}

#[derive(Clone, Debug)]
enum Key {
    File(PathBuf),
    Der(Arc<PrivateKeyDer<'static>>),
    Signer(Arc<dyn SigningKey>),
    #[cfg(feature = "pkcs11")]
    Token(Pkcs11Uri),
}

impl Identity {
    /// The certificates in a file, in any order. The key is looked for there too, unless given.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self {
            chain: Chain::File(path.into()),
            key: None,
            password: None,
        }
    }

    /// These certificates, leaf first, to be sent as they are. The key must be given.
    pub fn chain(certificates: impl IntoIterator<Item = Certificate>) -> Self {
        Self {
            chain: Chain::Value(certificates.into_iter().collect()),
            key: None,
            password: None,
        }
    }

    /// Takes the key from a file.
    #[must_use]
    pub fn key_file(self, path: impl Into<PathBuf>) -> Self {
        Self {
            key: Some(Key::File(path.into())),
            ..self
        }
    }

    /// Uses `key`.
    #[must_use]
    pub fn key(self, key: PrivateKeyDer<'static>) -> Self {
        Self {
            key: Some(Key::Der(Arc::new(key))),
            ..self
        }
    }

    /// Signs with `key`, which may live in an HSM. If it does not tell its public key, it is taken
    /// to belong to the chain's end entity.
    ///
    /// It may block: acceptors and connectors call it on tokio's blocking pool.
    #[must_use]
    pub fn signing_key(self, key: Arc<dyn SigningKey>) -> Self {
        Self {
            key: Some(Key::Signer(key)),
            ..self
        }
    }

    /// Signs with a key that stays in a PKCS#11 token. The password is also the token's PIN.
    ///
    /// ```
    /// use ng911_tls::Identity;
    ///
    /// # let pki = ng911_testkit::TestPki::new()?;
    /// # let chain = pki.issue(ng911_testkit::Spec::element("psap.example", ["PSAP"]))?.chain().to_vec();
    /// let uri = "pkcs11:token=psap;object=tls?module-path=/opt/absent-hsm/libpkcs11.so".parse()?;
    /// let identity = Identity::chain(chain).pkcs11_key(uri).password("1234");
    ///
    /// // The token is tried at once, and not at the first call.
    /// let error = pki.trust()?.identity(identity).build().unwrap_err();
    /// assert!(error.to_string().contains("cannot load the PKCS#11 module"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "pkcs11")]
    #[must_use]
    pub fn pkcs11_key(self, uri: Pkcs11Uri) -> Self {
        Self {
            key: Some(Key::Token(uri)),
            ..self
        }
    }

    /// Takes the key that a user's setting names: a PKCS#11 URI, or a file relative to `folder`.
    #[doc(hidden)]
    pub fn key_named(self, name: &Path, folder: &Path) -> Result<Self, ConfigError> {
        match as_pkcs11_uri(name) {
            None => Ok(self.key_file(folder.join(name))),
            #[cfg(feature = "pkcs11")]
            Some(uri) => Ok(self.pkcs11_key(uri.parse()?)),
            #[cfg(not(feature = "pkcs11"))]
            Some(_) => Err(ConfigError::setting(
                "PKCS#11 URI",
                "this build lacks the feature pkcs11",
            )),
        }
    }

    /// Opens encrypted files with `password`.
    #[must_use]
    pub fn password(self, password: impl Into<Password>) -> Self {
        Self {
            password: Some(PasswordSource::Value(password.into())),
            ..self
        }
    }

    /// Opens encrypted files with the password in a file, less one line end.
    #[must_use]
    pub fn password_file(self, path: impl Into<PathBuf>) -> Self {
        Self {
            password: Some(PasswordSource::File(path.into())),
            ..self
        }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &Path> {
        let password = self.password.as_ref().and_then(PasswordSource::path);
        [self.chain_path(), self.key_path(), password]
            .into_iter()
            .flatten()
    }

    pub(super) fn password_source(&self) -> Option<&PasswordSource> {
        self.password.as_ref()
    }

    pub(crate) fn load(
        &self,
        job: Job,
        provider: &CryptoProvider,
        warnings: &mut Vec<String>,
    ) -> Result<OwnIdentity, ConfigError> {
        let password = self
            .password
            .as_ref()
            .map(PasswordSource::read)
            .transpose()?;
        let loader = Loader::new().passwords(password.clone());

        let (chain, bundle) = match &self.chain {
            Chain::Value(chain) => (chain.clone(), None),
            Chain::File(path) => {
                let bundle = read(&loader, path, warnings)?;
                let chain = bundle
                    .chain()
                    .map_err(|cause| FileError::new(path, cause))?;
                (chain, Some(bundle))
            }
        };

        let keys = match (&self.key, &bundle) {
            (Some(Key::Signer(key)), _) => vec![key.clone()],
            #[cfg(feature = "pkcs11")]
            (Some(Key::Token(uri)), _) => {
                let key = Pkcs11Key::open(uri, password.as_ref(), &chain)?;
                warnings.extend(key.shortcoming());
                vec![Arc::new(key) as _]
            }
            (Some(Key::Der(der)), _) => {
                self.parse_keys(slice::from_ref(&**der), &chain, provider)?
            }
            (Some(Key::File(path)), _) => {
                self.keys_in(&read(&loader, path, warnings)?, &chain, provider)?
            }
            (None, Some(bundle)) => self.keys_in(bundle, &chain, provider)?,
            (None, None) => return Err(self.unusable("none was given")),
        };

        // Any certificate of a file may be ours. A chain that is given as values begins with ours.
        let Some(bundle) = bundle else {
            let key = self
                .choose(job, &chain[..chain.len().min(1)], &keys, warnings)?
                .key;
            return Ok(self.own(chain.clone(), key)?);
        };
        let Pair { leaf, key } = self.choose(job, &chain, &keys, warnings)?;
        Ok(self.own(bundle.chain_above(leaf), key)?)
    }

    fn own(
        &self,
        chain: Vec<Certificate>,
        key: &Arc<dyn SigningKey>,
    ) -> Result<OwnIdentity, FormatError> {
        let ders = chain.iter().map(|certificate| certificate.der().clone());
        Ok(OwnIdentity {
            leaf: chain.first().ok_or(FormatError::Empty)?.clone(),
            key: CertifiedKey::new(ders.collect(), key.clone()),
            key_may_block: !matches!(self.key, None | Some(Key::File(_) | Key::Der(_))),
            chain,
        })
    }

    fn keys_in(
        &self,
        bundle: &Bundle,
        chain: &[Certificate],
        provider: &CryptoProvider,
    ) -> Result<Vec<Arc<dyn SigningKey>>, ConfigError> {
        let ders = bundle.keys();
        let ders = ders.map_err(|cause| FileError::new(self.key_name(), cause))?;
        self.parse_keys(ders, chain, provider)
    }

    /// A key that cannot be used matters only if it may be that of the chain's end entity.
    fn parse_keys(
        &self,
        ders: &[PrivateKeyDer<'static>],
        chain: &[Certificate],
        provider: &CryptoProvider,
    ) -> Result<Vec<Arc<dyn SigningKey>>, ConfigError> {
        let mut keys = Vec::new();
        for der in ders {
            keys.extend(provider.key_provider.load_private_key(der.clone_key()));
        }

        let has_tls_pair = || {
            pairs(Job::Tls, chain, &keys)
                .iter()
                .any(|pair| pair.leaf.is_for_tls())
        };
        if keys.len() == ders.len() || has_tls_pair() {
            return Ok(keys);
        }

        let kind = match chain.first().map(Certificate::key_algorithm) {
            Some(kind) if kind.is_ed448() => {
                format!("{kind}, which needs the feature ed448 and, in TLS, allow_ed448")
            }
            Some(kind) => kind.to_string(),
            None => String::new(),
        };
        Err(self.unusable(format!(
            "it is weak, malformed or of an unsupported kind (the certificate is for {kind})"
        )))
    }

    fn choose<'a>(
        &self,
        job: Job,
        certificates: &'a [Certificate],
        keys: &'a [Arc<dyn SigningKey>],
        warnings: &mut Vec<String>,
    ) -> Result<Pair<'a>, ConfigError> {
        let mut pairs = pairs(job, certificates, keys).into_iter();
        let best = pairs.next().ok_or_else(|| ConfigError::KeyMismatch {
            key: self.key_name(),
            certificate: describe(self.chain_path()),
        })?;

        // A pair for the other job is no rival, and neither is a renewal under the same key.
        let has_rival =
            pairs.any(|other| job.prefers(other.leaf) && !Arc::ptr_eq(other.key, best.key));
        if has_rival {
            warnings.push(format!(
                "{}: holds {} keys; using that of serial {}",
                self.key_name(),
                keys.len(),
                best.leaf.serial()
            ));
        }
        Ok(best)
    }

    fn unusable(&self, cause: impl ToString) -> ConfigError {
        ConfigError::Key {
            key: self.key_name(),
            cause: cause.to_string(),
        }
    }

    fn key_name(&self) -> String {
        match &self.key {
            None => describe(self.chain_path()),
            #[cfg(feature = "pkcs11")]
            Some(Key::Token(uri)) => uri.to_string(),
            Some(_) => describe(self.key_path()),
        }
    }

    fn chain_path(&self) -> Option<&Path> {
        match &self.chain {
            Chain::File(path) => Some(path),
            Chain::Value(_) => None,
        }
    }

    fn key_path(&self) -> Option<&Path> {
        match &self.key {
            Some(Key::File(path)) => Some(path),
            _ => None,
        }
    }
}

/// The text of `name`, if it is meant as a PKCS#11 URI and not as a path.
#[doc(hidden)]
pub fn as_pkcs11_uri(name: &Path) -> Option<&str> {
    let text = name.to_str()?;
    let (scheme, _) = text.split_once(':')?;
    scheme.eq_ignore_ascii_case("pkcs11").then_some(text)
}

fn describe(path: Option<&Path>) -> String {
    path.map_or_else(|| "the identity".into(), |path| path.display().to_string())
}

/// A chain, and the key that belongs to its leaf.
#[derive(Clone)]
pub(crate) struct OwnIdentity {
    pub(crate) leaf: Certificate,
    pub(crate) chain: Vec<Certificate>,
    pub(crate) key: CertifiedKey,
    pub(crate) key_may_block: bool,
}

impl OwnIdentity {
    /// Our own path, as a peer with the same trust would find it.
    pub(crate) fn verify(
        &self,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<VerifiedPath, Refusal> {
        let verify = |purpose| trust.verify(&self.leaf, &self.chain, &[], purpose, now);
        verify(Purpose::Server).or_else(|_| verify(Purpose::Client))
    }
}
