use std::path::{Path, PathBuf};

use ng911_pki::{BlockList, Certificate, FileError, Loader, Profile, Scope, TrustStore};
use rustls::RootCertStore;

use super::identity::{Identity, OwnIdentity};
use super::pairing::Job;
use super::password::PasswordSource;
use super::trust_files::{Certificates, TrustLoader};
use crate::config::Settings;
use crate::error::ConfigError;
use crate::status::CrlFiles;

/// The part of a [`Builder`](crate::Builder) that can be loaded again.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    pub(crate) anchors: Certificates,
    pub(crate) intermediates: Certificates,
    pub(crate) trust_passwords: Vec<PasswordSource>,
    pub(crate) identity: Option<Identity>,
    pub(crate) may_be_anonymous: bool,
    pub(crate) crl_files: Vec<PathBuf>,
    pub(crate) profile: Profile,
    pub(crate) block_list: Option<BlockList>,
    pub(crate) scopes: Vec<Scope>,
    pub(crate) web_roots: bool,
    pub(crate) outside_anchors: Vec<Certificate>,
    /// The settings that came with these and were not applied. Each load warns of them.
    pub(crate) left_out: Vec<&'static str>,
}

/// One consistent reading of [`Sources`].
pub(crate) struct Loaded {
    pub(crate) trust: TrustStore,
    pub(crate) identity: Option<OwnIdentity>,
    pub(crate) crls: CrlFiles,
    pub(crate) warnings: Vec<String>,
}

impl Sources {
    pub(crate) fn load(&self, settings: &Settings) -> Result<Loaded, ConfigError> {
        let mut warnings = Vec::new();
        for name in &self.left_out {
            warnings.push(format!(
                "`{name}` keeps the value that it was built with: `reconfigure` cannot change it"
            ));
        }

        let mut trust = TrustStore::new(settings.algorithms());
        TrustLoader {
            store: &mut trust,
            loader: self.trust_file_loader()?,
            now: settings.time.now(),
            warnings: &mut warnings,
        }
        .load(&self.anchors, &self.intermediates)?;
        trust.set_profile(self.profile);
        trust.allow_ed448_in_tls(settings.allow_ed448);
        trust.set_block_list(self.block_list.clone().unwrap_or_default());
        self.scopes
            .iter()
            .for_each(|scope| trust.add_scope(scope.clone()));
        trust.add_outside_anchors(self.outside_roots()?.roots);

        let identity = match &self.identity {
            Some(identity) => Some(identity.load(Job::Tls, &settings.provider, &mut warnings)?),
            None if self.may_be_anonymous => None,
            None => return Err(ConfigError::NoIdentity),
        };
        if let Some(Err(refusal)) = identity
            .as_ref()
            .map(|own| own.verify(&trust, settings.time.now()))
        {
            warnings.push(format!(
                "a peer with our trust settings would refuse us: {refusal}"
            ));
        }

        let mut crls = CrlFiles::read(&self.crl_files, &settings.limits, &mut warnings);
        if let Some(mistake) = crls.mistake.take() {
            return Err(mistake.into());
        }
        Ok(Loaded {
            trust,
            identity,
            crls,
            warnings,
        })
    }

    /// One password often opens all of a site's keystores, so the identity's is tried too.
    fn trust_file_loader(&self) -> Result<Loader, FileError> {
        let of_identity = self.identity.as_ref().and_then(Identity::password_source);
        let mut passwords = Vec::new();
        for source in self.trust_passwords.iter().chain(of_identity) {
            passwords.push(source.read()?);
        }
        Ok(Loader::new().passwords(passwords).skip_encrypted_keys())
    }

    fn outside_roots(&self) -> Result<RootCertStore, ConfigError> {
        let mut roots = RootCertStore::empty();
        if self.web_roots {
            roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        }
        for anchor in &self.outside_anchors {
            roots
                .add(anchor.der().clone())
                .map_err(|e| ConfigError::setting("outside_anchors", e))?;
        }
        Ok(roots)
    }

    /// Every file that a load reads.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        let mut files = self.anchors.files.clone();
        files.extend_from_slice(&self.intermediates.files);
        files.extend_from_slice(&self.crl_files);
        for password in &self.trust_passwords {
            files.extend(password.path().map(Path::to_owned));
        }
        if let Some(identity) = &self.identity {
            files.extend(identity.files().map(Path::to_owned));
        }
        files
    }
}
