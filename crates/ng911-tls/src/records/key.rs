use std::sync::Arc;

use ng911_pki::{Certificate, Escaped};
use rustls::crypto::CryptoProvider;
use rustls::sign::SigningKey;

use crate::credentials::{Identity, Job, OwnIdentity};
use crate::error::ConfigError;
use crate::tls::Ng911Tls;

/// The default provider, with Ed448 if this build has it.
pub fn provider() -> CryptoProvider {
    crate::config::with_ed448(rustls::crypto::aws_lc_rs::default_provider())
}

/// A key to sign records with, and its chain.
#[derive(Clone, Debug)]
pub struct RecordKey {
    pub leaf: Certificate,
    /// Leaf first.
    pub chain: Vec<Certificate>,
    pub key: Arc<dyn SigningKey>,
}

impl RecordKey {
    /// Of several pairs in one file, this takes the Signing pair.
    pub fn load(identity: &Identity) -> Result<Self, ConfigError> {
        let provider = provider();
        let mut warnings = Vec::new();
        let own = identity.load(Job::Records, &provider, &mut warnings)?;

        for warning in warnings {
            tracing::warn!(target: "ng911::config", "{}", Escaped(warning));
        }
        Ok(Self::new(own))
    }

    /// The key that `tls` uses now.
    pub fn of(tls: &Ng911Tls) -> Result<Self, ConfigError> {
        let own = tls.credentials.own.identity();
        own.map(Self::new).ok_or(ConfigError::NoIdentity)
    }

    fn new(own: OwnIdentity) -> Self {
        Self {
            leaf: own.leaf,
            chain: own.chain,
            key: own.key.key,
        }
    }
}
