use std::path::{Path, PathBuf};

use ng911_pki::{BlockList, Certificate, Crl, FileError, Loader, Profile, Scope, TrustStore};
use rustls::RootCertStore;

use super::identity::{Identity, OwnIdentity};
use super::password::PasswordSource;
use super::read::read;
use super::trust_files::{Certificates, TrustLoader};
use crate::config::Settings;
use crate::error::ConfigError;
use crate::status::FileCrl;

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
}

/// One consistent reading of [`Sources`].
pub(crate) struct Loaded {
    pub(crate) trust: TrustStore,
    pub(crate) identity: Option<OwnIdentity>,
    pub(crate) crls: Vec<FileCrl>,
    pub(crate) warnings: Vec<String>,
}

impl Sources {
    pub(crate) fn load(&self, settings: &Settings) -> Result<Loaded, ConfigError> {
        let mut warnings = Vec::new();
        let mut trust = TrustStore::new(settings.algorithms());
        TrustLoader {
            store: &mut trust,
            loader: self.trust_file_loader()?,
            now: settings.time.now(),
            warnings: &mut warnings,
        }
        .load(&self.anchors, &self.intermediates)?;
        trust.set_profile(self.profile);
        trust.set_block_list(self.block_list.clone().unwrap_or_default());
        self.scopes
            .iter()
            .for_each(|scope| trust.add_scope(scope.clone()));
        trust.add_outside_anchors(self.outside_roots()?.roots);

        let identity = match &self.identity {
            Some(identity) => Some(identity.load(&settings.provider, &mut warnings)?),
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
        let crls = self.load_crls(settings, &mut warnings)?;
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

    /// Our CRLs and those of `rejected`, which cannot be used as a whole.
    pub(crate) fn crls_with(
        &self,
        mut rejected: Self,
        settings: &Settings,
    ) -> Option<Vec<FileCrl>> {
        rejected
            .crl_files
            .retain(|path| !self.crl_files.contains(path));
        let load = |sources: &Self| sources.load_crls(settings, &mut Vec::new()).ok();
        Some(
            load(self)?
                .into_iter()
                .chain(load(&rejected).unwrap_or_default())
                .collect(),
        )
    }

    fn load_crls(
        &self,
        settings: &Settings,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<FileCrl>, FileError> {
        let loader = Loader::new().max_size(settings.limits.crl_bytes);
        let mut crls = Vec::new();
        for path in &self.crl_files {
            let ders = read(&loader, path, warnings)?.take_crls();
            for (i, der) in ders
                .map_err(|cause| FileError::new(path, cause))?
                .into_iter()
                .enumerate()
            {
                match Crl::from_der(der) {
                    Ok(crl) => crls.push(FileCrl::new(crl, path)),
                    Err(why) => warnings.push(format!(
                        "{}: CRL {} is set aside: {why}",
                        path.display(),
                        i + 1
                    )),
                }
            }
        }
        Ok(crls)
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
