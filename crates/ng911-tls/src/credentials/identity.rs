use std::path::{Path, PathBuf};
use std::sync::Arc;

use ng911_pki::{
    Bundle, Certificate, FileError, FormatError, Loader, Password, Purpose, Refusal, Timestamp,
    TrustStore, VerifiedPath,
};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::{CertifiedKey, SigningKey};

use super::read::read;
use crate::error::ConfigError;

/// Where our own certificate, its chain and its key come from.
///
/// ```
/// # use ng911_tls::Identity;
/// Identity::file("psap.pfx").password_file("/run/secrets/psap");
/// Identity::file("chain.pem").key_file("key.pem");
/// ```
#[derive(Clone, Debug)]
pub struct Identity {
    chain: Origin<Vec<Certificate>>,
    key: Option<Key>,
    password: Option<Origin<Password>>,
}

#[derive(Clone, Debug)]
enum Origin<T> {
    File(PathBuf),
    Value(T),
}

#[derive(Clone, Debug)]
enum Key {
    File(PathBuf),
    Der(Arc<PrivateKeyDer<'static>>),
    Signer(Arc<dyn SigningKey>),
}

impl Identity {
    /// The certificates in a file, in any order. The key is looked for there too, unless given.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self {
            chain: Origin::File(path.into()),
            key: None,
            password: None,
        }
    }

    /// These certificates, leaf first, to be sent as they are. The key must be given.
    pub fn chain(certificates: impl IntoIterator<Item = Certificate>) -> Self {
        Self {
            chain: Origin::Value(certificates.into_iter().collect()),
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
    #[must_use]
    pub fn signing_key(self, key: Arc<dyn SigningKey>) -> Self {
        Self {
            key: Some(Key::Signer(key)),
            ..self
        }
    }

    /// Opens encrypted files with `password`.
    #[must_use]
    pub fn password(self, password: impl Into<Password>) -> Self {
        Self {
            password: Some(Origin::Value(password.into())),
            ..self
        }
    }

    /// Opens encrypted files with the password in a file, less one line end.
    #[must_use]
    pub fn password_file(self, path: impl Into<PathBuf>) -> Self {
        Self {
            password: Some(Origin::File(path.into())),
            ..self
        }
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &Path> {
        let key = if let Some(Key::File(path)) = &self.key {
            Some(path.as_path())
        } else {
            None
        };
        [
            self.chain.path(),
            key,
            self.password.as_ref().and_then(Origin::path),
        ]
        .into_iter()
        .flatten()
    }

    pub(super) fn load(
        &self,
        provider: &CryptoProvider,
        warnings: &mut Vec<String>,
    ) -> Result<OwnIdentity, ConfigError> {
        let loader = match &self.password {
            Some(Origin::File(path)) => Loader::new().password(Password::from_file(path)?),
            Some(Origin::Value(password)) => Loader::new().password(password.clone()),
            None => Loader::new(),
        };
        let (chain, bundle) = match &self.chain {
            Origin::Value(chain) => (chain.clone(), None),
            Origin::File(path) => {
                let bundle = read(&loader, path, warnings)?;
                (
                    bundle
                        .chain()
                        .map_err(|cause| FileError::new(path, cause))?,
                    Some(bundle),
                )
            }
        };

        let key_path = if let Some(Key::File(path)) = &self.key {
            Some(&**path)
        } else {
            None
        };
        let key_name = describe(if self.key.is_none() {
            self.chain.path()
        } else {
            key_path
        });
        let unusable = |cause| ConfigError::Key {
            key: key_name.clone(),
            cause,
        };
        let parse =
            |der: &PrivateKeyDer<'_>| {
                provider.key_provider.load_private_key(der.clone_key()).map_err(|_| {
                let kind = chain.first().map(|leaf| leaf.key_algorithm().to_string());
                unusable(format!(
                    "it is damaged, weak or of an unsupported kind (the certificate is for {})",
                    kind.unwrap_or_default()
                ))
            })
            };
        let parse_all = |bundle: &Bundle, path: &Path| -> Result<Vec<_>, ConfigError> {
            bundle
                .keys()
                .map_err(|cause| FileError::new(path, cause))?
                .iter()
                .map(parse)
                .collect()
        };
        let keys = match (&self.key, bundle.as_ref().zip(self.chain.path())) {
            (Some(Key::Signer(key)), _) => vec![key.clone()],
            (Some(Key::Der(der)), _) => vec![parse(der)?],
            (Some(Key::File(path)), _) => parse_all(&read(&loader, path, warnings)?, path)?,
            (None, Some((bundle, path))) => parse_all(bundle, path)?,
            (None, None) => return Err(unusable("none was given".into())),
        };

        // A file may hold both certificates of a pair; a chain given as values begins with ours.
        let leaves = if bundle.is_some() {
            &chain[..]
        } else {
            chain.get(..1).unwrap_or_default()
        };
        let pairs = leaves
            .iter()
            .flat_map(|leaf| keys.iter().map(move |key| (leaf, key)));
        let (leaf, key) = pairs
            .filter(|(leaf, key)| {
                key.public_key()
                    .is_none_or(|spki| *spki == *leaf.public_key())
            })
            .min_by_key(|(leaf, _)| (leaf.is_ca(), std::cmp::Reverse(leaf.not_after())))
            .ok_or_else(|| ConfigError::KeyMismatch {
                key: key_name.clone(),
                certificate: describe(self.chain.path()),
            })?;
        if keys.len() > 1 {
            warnings.push(format!(
                "{key_name}: holds {} keys; using that of serial {}",
                keys.len(),
                leaf.serial()
            ));
        }
        let chain = bundle.map_or_else(|| chain.clone(), |bundle| bundle.chain_from(leaf));
        OwnIdentity::new(chain, key.clone()).map_err(Into::into)
    }
}

impl<T> Origin<T> {
    fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Value(_) => None,
        }
    }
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
}

impl OwnIdentity {
    fn new(chain: Vec<Certificate>, key: Arc<dyn SigningKey>) -> Result<Self, FormatError> {
        let leaf = chain.first().ok_or(FormatError::Empty)?.clone();
        let key = CertifiedKey::new(chain.iter().map(|c| c.der().clone()).collect(), key);
        Ok(Self { leaf, chain, key })
    }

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
