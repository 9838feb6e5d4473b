//! A test PKI on disk: each credential's files, and `index.toml` with what they do not say.

use std::fs::File;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ng911_tls::pki::{FileError, Loader, Timestamp, read_text};
use parking_lot::Mutex;

use super::{Record, Registry, State, TestPki};
use crate::credential::{certificates_pem, write_file};
use crate::manifest::revocation_reason;
use crate::{Credential, Error, Key, Kind};

const INDEX: &str = "index.toml";
const VERSION: u32 = 1;

#[derive(serde::Serialize, serde::Deserialize)]
struct Index {
    version: u32,
    address: SocketAddr,
    #[serde(default)]
    certificate: Vec<Listing>,
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Listing {
    name: String,
    kind: Kind,
    authority: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    foreign: bool,
    revoked: Option<Revoked>,
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Revoked {
    time: i64,
    reason: String,
}

/// The folder that an opened PKI follows.
pub(crate) struct Folder {
    path: PathBuf,
    last_index: Mutex<String>,
}

/// On disk.
impl TestPki {
    /// Writes every credential as [`Credential::write`] does, with `anchors.pem` (the roots that
    /// are not foreign), `intermediates.pem` and `index.toml`. No file is overwritten.
    pub fn save(&self, folder: impl AsRef<Path>, pfx_password: Option<&str>) -> Result<(), Error> {
        let folder = folder.as_ref();
        let shared = [INDEX, "anchors.pem", "intermediates.pem"].map(|name| folder.join(name));
        if let Some(path) = shared.iter().find(|path| path.exists()) {
            return Err(Error::Exists(path.display().to_string()));
        }
        self.write(folder, 0, |credential| {
            credential.write(folder, pfx_password)
        })
    }

    /// As [`save`](Self::save), over whatever has the same names.
    pub fn overwrite(
        &self,
        folder: impl AsRef<Path>,
        pfx_password: Option<&str>,
    ) -> Result<(), Error> {
        let folder = folder.as_ref();
        self.write(folder, 0, |credential| {
            credential.overwrite(folder, pfx_password)
        })
    }

    /// Reads a saved PKI. Once it [serves](Self::serve), it also sees what [`edit`](Self::edit)
    /// does to the folder. What is issued or revoked through it stays in memory.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let path = folder.as_ref().to_owned();
        let address = parse(&read_text(path.join(INDEX))?, &path)?.address;
        let state = State::new(
            address,
            Some(Folder {
                path,
                last_index: Mutex::default(),
            }),
        );
        state.follow_folder()?;
        let issued = state.registry.read().records().len().into();
        Ok(Self {
            state: Arc::new(state),
            key_kind: None,
            issued,
            service: None,
        })
    }

    /// Opens a saved PKI, lets `change` issue and revoke, and saves that. Processes take turns.
    pub fn edit<T>(
        folder: impl AsRef<Path>,
        pfx_password: Option<&str>,
        change: impl FnOnce(&Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let folder = folder.as_ref();
        // Says so if this is no PKI, before a lock file is left in it.
        read_text(folder.join(INDEX))?;
        let path = folder.join(".lock");
        let lock = File::create(&path).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.map_err(|error| Error::Write(path, error))?;

        let pki = Self::open(folder)?;
        let known = pki.state.registry.read().records().len();
        let outcome = change(&pki)?;
        pki.write(folder, known, |credential| {
            credential.write(folder, pfx_password)
        })?;
        Ok(outcome)
    }

    /// The index goes last, so that it never lists what is not there.
    fn write(
        &self,
        folder: &Path,
        skip: usize,
        write: impl Fn(&Credential) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let registry = self.state.registry.read();
        let records = registry.records();
        records
            .iter()
            .skip(skip)
            .try_for_each(|record| write(&record.credential))?;

        let trusted = records
            .iter()
            .filter(|record| record.kind.is_ca() && !record.credential.is_foreign);
        let (roots, others): (Vec<_>, Vec<_>) =
            trusted.partition(|record| record.kind == Kind::Root);
        for (name, records) in [("anchors.pem", roots), ("intermediates.pem", others)] {
            let pem =
                certificates_pem(records.iter().map(|record| record.credential.certificate()));
            write_file(&folder.join(name), pem.as_bytes(), 0o644)?;
        }

        let certificate = records.iter().map(|record| Listing {
            name: record.credential.name.clone(),
            kind: record.kind,
            authority: record.authority.clone(),
            foreign: record.credential.is_foreign,
            revoked: record.revoked.map(|(time, reason)| Revoked {
                time: time.unix(),
                reason: reason.to_string(),
            }),
        });
        let index = Index {
            version: VERSION,
            address: self.address(),
            certificate: certificate.collect(),
        };
        write_file(
            &folder.join(INDEX),
            toml::to_string(&index).map_err(Error::encoding)?.as_bytes(),
            0o644,
        )
    }
}

impl State {
    /// Takes in what has been issued and revoked in the folder since the last look.
    pub(crate) fn follow_folder(&self) -> Result<(), Error> {
        let Some(Folder { path, last_index }) = &self.folder else {
            return Ok(());
        };
        let mut last_index = last_index.lock();
        let text = read_text(path.join(INDEX))?;
        if *last_index != text {
            let mut registry = self.registry.write();
            parse(&text, path)?
                .certificate
                .into_iter()
                .try_for_each(|listing| listing.apply(path, &mut registry))?;
            *last_index = text;
        }
        Ok(())
    }
}

impl Listing {
    fn apply(self, folder: &Path, registry: &mut Registry) -> Result<(), Error> {
        let revoked = self
            .revoked
            .map(|r| revocation_reason(&r.reason).map(|why| (Timestamp::from_unix(r.time), why)));
        let revoked = revoked.transpose()?;
        if let Ok(record) = registry.get_mut(&self.name) {
            record.revoked = revoked;
            return Ok(());
        }
        registry.check_unused(&self.name)?;

        let [chain_path, key_path] =
            ["pem", "key"].map(|end| folder.join(format!("{}.{end}", self.name)));
        let bundle = Loader::new().read(&chain_path)?;
        let chain = bundle
            .certificates()
            .map_err(|cause| FileError::new(chain_path, cause))?
            .to_vec();
        let mut key = None;
        if key_path.exists() {
            let bundle = Loader::new().read(&key_path)?;
            key = Some(Key::from_der(
                &bundle
                    .keys()
                    .map_err(|cause| FileError::new(key_path, cause))?[0],
            )?);
        }
        let mut credential = Credential::new(self.name, chain, key);
        credential.is_foreign = self.foreign;
        registry.add(Record {
            credential,
            kind: self.kind,
            authority: self.authority,
            revoked,
        })
    }
}

fn parse(text: &str, folder: &Path) -> Result<Index, Error> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: u32,
    }
    let invalid = |cause: &dyn std::fmt::Display| {
        Error::Invalid(format!("{}: {cause}", folder.join(INDEX).display()))
    };
    match toml::from_str::<Versioned>(text)
        .map_err(|error| invalid(&error))?
        .version
    {
        VERSION => toml::from_str(text).map_err(|error| invalid(&error)),
        other => Err(invalid(&format!(
            "it has format version {other}, and this release reads {VERSION}"
        ))),
    }
}
