//! Anchors and intermediates, from their files into a [`TrustStore`].

use std::path::{Path, PathBuf};

use ng911_pki::{Certificate, FileError, FormatError, Loader, Purpose, Timestamp, TrustStore};

use super::read::read;
use crate::error::ConfigError;

/// A handshake may compare its chain with each of them.
const MAX_ANCHORS: usize = 10_000;

#[derive(Clone, Debug, Default)]
pub(crate) struct Certificates {
    pub(crate) files: Vec<PathBuf>,
    pub(crate) values: Vec<Certificate>,
}

pub(super) struct TrustLoader<'a> {
    pub(super) store: &'a mut TrustStore,
    pub(super) loader: Loader,
    pub(super) now: Timestamp,
    pub(super) warnings: &'a mut Vec<String>,
}

impl TrustLoader<'_> {
    pub(super) fn load(
        mut self,
        anchors: &Certificates,
        intermediates: &Certificates,
    ) -> Result<(), ConfigError> {
        self.add_anchors(anchors)?;

        let mut found = intermediates.values.clone();
        let loader = self.loader.clone().skip_malformed_certificates();
        for path in &intermediates.files {
            found.extend(self.read(&loader, path)?);
        }
        for intermediate in found {
            self.store.add_intermediate(intermediate);
        }

        self.store.demote_issued_anchors(self.now);
        for anchor in self.store.anchors() {
            if !anchor.names_issuer(anchor) {
                self.warnings.push(format!(
                    "the anchor {anchor} is not a root, and its revocation is not checked"
                ));
            }
        }
        Ok(())
    }

    fn add_anchors(&mut self, anchors: &Certificates) -> Result<(), ConfigError> {
        for anchor in &anchors.values {
            self.add_anchor(anchor.clone())?;
        }

        let loader = self.loader.clone();
        for path in &anchors.files {
            for anchor in self.read(&loader, path)? {
                self.add_anchor(anchor)
                    .map_err(|cause| FileError::new(path, cause))?;
            }
        }

        // A file is never empty, so each certificate in it was rejected.
        match (self.store.anchors(), anchors.files.first()) {
            ([], Some(path)) => Err(FileError::new(
                path,
                FormatError::Unsupported(
                    "its trust settings reject every certificate in it for TLS, so there is no anchor",
                ),
            )
            .into()),
            ([], None) => Err(ConfigError::NoAnchors),
            _ => Ok(()),
        }
    }

    fn add_anchor(&mut self, anchor: Certificate) -> Result<(), FormatError> {
        let (from, to) = (anchor.not_before(), anchor.not_after());
        if !(from..=to).contains(&self.now) {
            self.warnings.push(format!(
                "the anchor {anchor} is valid only from {from} to {to}"
            ));
        }

        self.store.add_anchor(anchor)?;
        match self.store.anchors().len() > MAX_ANCHORS {
            true => Err(FormatError::Unsupported(
                "it takes the anchors past the limit of 10,000; give ICAs as intermediates",
            )),
            false => Ok(()),
        }
    }

    /// The certificates of a file, less those that it rejects for both ends of TLS.
    fn read(&mut self, loader: &Loader, path: &Path) -> Result<Vec<Certificate>, FileError> {
        let bundle = read(loader, path, self.warnings)?;
        let all = bundle
            .certificates()
            .map_err(|cause| FileError::new(path, cause))?;

        let mut usable = Vec::new();
        for certificate in all {
            let mut rejected = Vec::new();
            for purpose in [Purpose::Client, Purpose::Server] {
                if bundle.rejects(certificate, purpose) {
                    self.store.reject(certificate, purpose);
                    rejected.push(purpose.to_string());
                }
            }

            if !rejected.is_empty() {
                self.warnings.push(format!(
                    "{}: its trust settings reject {certificate} for {}",
                    path.display(),
                    rejected.join(" and ")
                ));
            }
            if rejected.len() < 2 {
                usable.push(certificate.clone());
            }
        }
        Ok(usable)
    }
}
