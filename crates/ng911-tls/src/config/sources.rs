use std::path::{Path, PathBuf};
use std::time::SystemTime;

use ng911_pki::{
    BlockList, Bundle, Certificate, Crl, FileError, Loader, Profile, Purpose, Refusal, Scope,
    Timestamp, TrustStore, VerifiedPath,
};
use rustls::RootCertStore;

use super::{Identity, OwnIdentity, Settings};
use crate::ConfigError;
use crate::status::FileCrl;

/// The part of a [`Builder`](super::Builder) that can be loaded again.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    pub(super) anchors: Certificates,
    pub(super) intermediates: Certificates,
    pub(super) identity: Option<Identity>,
    pub(super) may_be_anonymous: bool,
    pub(super) crl_files: Vec<PathBuf>,
    pub(super) profile: Profile,
    pub(crate) block_list: Option<BlockList>,
    pub(super) scopes: Vec<Scope>,
    pub(super) web_roots: bool,
    pub(super) outside_anchors: Vec<Certificate>,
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
        for (path, anchor) in self.anchors.load(Loader::new(), &mut warnings)? {
            if !(anchor.not_before()..=anchor.not_after()).contains(&settings.time.now()) {
                let (from, to) = (anchor.not_before(), anchor.not_after());
                warnings.push(format!(
                    "the anchor {anchor} is valid only from {from} to {to}"
                ));
            }
            trust.add_anchor(anchor).map_err(|cause| match path {
                Some(path) => ConfigError::File(FileError::new(path, cause)),
                None => cause.into(),
            })?;
        }
        if trust.anchors().is_empty() {
            return Err(ConfigError::NoAnchors);
        }
        for (_, intermediate) in self
            .intermediates
            .load(Loader::new().skip_malformed_certificates(), &mut warnings)?
        {
            trust.add_intermediate(intermediate);
        }
        trust.demote_issued_anchors(settings.time.now());
        for ica in trust
            .anchors()
            .iter()
            .filter(|anchor| !anchor.names_issuer(anchor))
        {
            warnings.push(format!(
                "the anchor {ica} is not a root, and its revocation is not checked"
            ));
        }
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

    /// Changes when any of the files does.
    pub(crate) fn stamp(&self) -> Stamp {
        let lists = [
            &self.anchors.files,
            &self.intermediates.files,
            &self.crl_files,
        ];
        let paths = lists.into_iter().flatten().map(PathBuf::as_path);
        Stamp(
            paths
                .chain(self.identity.iter().flat_map(Identity::files))
                .map(FileStamp::of)
                .collect(),
        )
    }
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

#[derive(Clone, Debug, Default)]
pub(super) struct Certificates {
    pub(super) files: Vec<PathBuf>,
    pub(super) values: Vec<Certificate>,
}

impl Certificates {
    fn load(
        &self,
        loader: Loader,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<(Option<&Path>, Certificate)>, FileError> {
        let mut all: Vec<_> = self
            .values
            .iter()
            .map(|value| (None, value.clone()))
            .collect();
        let loader = loader.skip_encrypted_keys();
        for path in &self.files {
            let bundle = read(&loader, path, warnings)?;
            let certificates = bundle
                .certificates()
                .map_err(|cause| FileError::new(path, cause))?;
            all.extend(
                certificates
                    .iter()
                    .map(|c| (Some(path.as_path()), c.clone())),
            );
        }
        Ok(all)
    }
}

pub(super) fn read(
    loader: &Loader,
    path: &Path,
    warnings: &mut Vec<String>,
) -> Result<Bundle, FileError> {
    let bundle = loader.read(path)?;
    warnings.extend(
        bundle
            .skipped()
            .iter()
            .map(|what| format!("{}: skipped {what}", path.display())),
    );
    Ok(bundle)
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(Vec<Option<FileStamp>>);

/// Follows symbolic links, so that swapping one is seen.
#[derive(Clone, Debug, PartialEq, Eq)]
struct FileStamp {
    size: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time, which differ even when a copy keeps size and date.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl FileStamp {
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;

        let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
        Some(Self {
            size: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}
