use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::TestPki;
use crate::manifest::Entry;
use crate::{Error, Key, KeyKind, Manifest};

/// How to build a [`TestPki`] from a [`Manifest`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    key_kind: Option<KeyKind>,
    address: SocketAddr,
    serves: bool,
}

/// Making one.
impl TestPki {
    /// A `root` and an ICA named `state`, with P-256 keys throughout, in a few milliseconds.
    pub fn new() -> Result<Self, Error> {
        Self::options()
            .key_kind(KeyKind::P256)
            .build(&Manifest::standard()?.only(&["state"]))
    }

    /// For any other PKI, such as [`Manifest::standard`] with the policy's RSA keys.
    pub fn options() -> Options {
        Options::default()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            key_kind: None,
            address: (Ipv4Addr::LOCALHOST, 0).into(),
            serves: true,
        }
    }
}

impl Options {
    /// Makes keys of this kind wherever none is asked for, in place of the policy's slow RSA.
    pub fn key_kind(self, kind: KeyKind) -> Self {
        Self {
            key_kind: Some(kind),
            ..self
        }
    }

    /// The address that certificates name for their status. Default: a free port on loopback.
    pub fn address(self, address: SocketAddr) -> Self {
        Self { address, ..self }
    }

    /// Does not start the status service. The address then needs a port.
    pub fn without_service(self) -> Self {
        Self {
            serves: false,
            ..self
        }
    }

    /// Issues everything in `manifest`.
    pub fn build(self, manifest: &Manifest) -> Result<TestPki, Error> {
        let pki = TestPki::empty(self.address, self.key_kind, self.serves)?;
        let keys = self.generate_keys(&manifest.entries);
        for (entry, key) in manifest.entries.iter().zip(keys) {
            add(&pki, entry, key.into_inner().transpose()?).map_err(|error| {
                Error::Invalid(format!("certificate {:?}: {error}", entry.name))
            })?;
        }
        Ok(pki)
    }

    /// RSA keys are nearly all of the work, so every core makes them.
    fn generate_keys(&self, entries: &[Entry]) -> Vec<Mutex<Option<Result<Key, Error>>>> {
        let keys: Vec<_> = entries.iter().map(|_| Mutex::new(None)).collect();
        let next = AtomicUsize::new(0);
        let work = || {
            while let Some((entry, slot)) = entries
                .iter()
                .zip(&keys)
                .nth(next.fetch_add(1, Ordering::Relaxed))
            {
                let kind = entry.key.or(self.key_kind).unwrap_or(entry.kind.key_kind());
                *slot.lock() = entry.of.is_none().then(|| Key::generate(kind));
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..std::thread::available_parallelism().map_or(1, NonZero::get) {
                scope.spawn(work);
            }
        });
        keys
    }
}

fn add(pki: &TestPki, entry: &Entry, key: Option<Key>) -> Result<(), Error> {
    let twin = entry.of.as_deref().map(|name| pki.get(name)).transpose()?;
    let twin_id = twin
        .as_ref()
        .and_then(|twin| Some(twin.certificate().quad_id()?.id()));
    let mut spec = entry.spec(twin_id, pki.clock().timestamp())?;
    if let Some(twin) = &twin {
        spec = spec.twin_of(twin);
    } else if let Some(key) = &key {
        spec = spec.key(key);
    }
    pki.add(&entry.name, entry.issuer.as_deref(), spec)?;
    pki.state
        .registry
        .write()
        .get_mut(&entry.name)?
        .credential
        .is_foreign = entry.foreign;
    entry
        .revocation()?
        .map_or(Ok(()), |reason| pki.revoke_for(&entry.name, reason))
}
