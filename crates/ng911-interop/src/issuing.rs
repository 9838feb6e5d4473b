//! The certificates of one run, all under an ICA of its own.

use std::sync::atomic::{AtomicUsize, Ordering};

use ng911_testkit::{Credential, Key, KeyKind, Kind, Spec, TestPki};
use ng911_tls::Role;

use crate::Error;

pub(crate) struct Issuing<'a> {
    pub(crate) pki: &'a TestPki,
    pub(crate) ica: Credential,
    pub(crate) role: Role,
    /// What a server's certificate must be for.
    pub(crate) name: String,
    ca_key: KeyKind,
    /// Leaves share it, since RSA keys are slow to make.
    leaf_key: Key,
    run: u32,
    count: AtomicUsize,
}

impl<'a> Issuing<'a> {
    pub(crate) fn new(pki: &'a TestPki, role: Role, name: &str) -> Result<Self, Error> {
        let root = pki.root()?;
        let is_rsa = matches!(
            root.certificate().key_algorithm(),
            ng911_tls::pki::KeyAlgorithm::Rsa(_)
        );
        let (ca_key, leaf_key) = if is_rsa {
            (KeyKind::Rsa3072, KeyKind::Rsa2048)
        } else {
            (KeyKind::P256, KeyKind::P256)
        };
        let (run, count, leaf_key) = (fastrand::u32(..), 0.into(), Key::generate(leaf_key)?);
        let mut issuing = Self {
            pki,
            ica: root,
            role,
            name: name.into(),
            ca_key,
            leaf_key,
            run,
            count,
        };
        issuing.ica = issuing.new_ica()?;
        Ok(issuing)
    }

    /// A good subscriber with the right role.
    pub(crate) fn spec(&self, kind: Kind) -> Spec {
        match kind {
            Kind::Agent => self.spec_for(kind, &format!("agent@{}", self.id())),
            _ => self.spec_for(kind, &self.id()),
        }
    }

    pub(crate) fn spec_for(&self, kind: Kind, id: &str) -> Spec {
        let spec = Spec::new(kind, id).roles([&self.role]).key(&self.leaf_key);
        match kind {
            Kind::Agent => spec,
            _ => spec.names([id, &self.name]),
        }
    }

    pub(crate) fn element(&self) -> Spec {
        self.spec(Kind::Element)
    }

    pub(crate) fn authority(&self, kind: Kind) -> Spec {
        Spec::new(kind, self.id()).key_kind(self.ca_key)
    }

    pub(crate) fn issue(&self, spec: Spec) -> Result<Credential, Error> {
        self.issue_under(&self.ica, spec)
    }

    pub(crate) fn issue_under(&self, ca: &Credential, spec: Spec) -> Result<Credential, Error> {
        Ok(self.pki.add(&self.id(), Some(ca.name()), spec)?)
    }

    pub(crate) fn new_ica(&self) -> Result<Credential, Error> {
        self.issue(self.authority(Kind::Ica))
    }

    /// An ICA under a new root, whose key the first root has signed (CP 5.6).
    pub(crate) fn rolled_over_ica(&self) -> Result<Credential, Error> {
        let old = self.pki.root()?;
        let id = old
            .certificate()
            .quad_id()
            .map_or("pca.test", |quad_id| quad_id.id());
        let new = self.pki.add(
            &self.id(),
            None,
            Spec::new(Kind::Root, id).key_kind(self.ca_key),
        )?;
        let link = self.issue_under(&old, Spec::new(Kind::Rollover, id).twin_of(&new))?;
        self.issue_under(&link, self.authority(Kind::Ica))
    }

    pub(crate) fn other_key(&self) -> Result<Key, Error> {
        Ok(Key::generate(if self.ca_key == KeyKind::P256 {
            KeyKind::P256
        } else {
            KeyKind::Rsa2048
        })?)
    }

    /// One that no certificate has had.
    pub(crate) fn id(&self) -> String {
        format!(
            "n{}-{:08x}.interop.test",
            self.count.fetch_add(1, Ordering::Relaxed),
            self.run
        )
    }
}
