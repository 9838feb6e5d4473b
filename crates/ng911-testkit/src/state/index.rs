//! `index.toml`, which holds what the files of a saved PKI do not say.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use ng911_tls::pki::{FileError, Loader, Timestamp, read_text};
use parking_lot::{Mutex, RwLock};

use super::registry::{Record, Registry, revocation_reason};
use crate::credential::write_file;
use crate::{Credential, Error, Key, Kind};

pub(crate) const INDEX: &str = "index.toml";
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

impl Folder {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self {
            path,
            last_index: Mutex::default(),
        }
    }

    /// The address of the status service, which the certificates name.
    pub(crate) fn address(&self) -> Result<SocketAddr, Error> {
        Ok(parse(&read_text(self.path.join(INDEX))?, &self.path)?.address)
    }

    /// Takes in what has been issued and revoked since the last look.
    pub(crate) fn follow(&self, registry: &RwLock<Registry>) -> Result<(), Error> {
        let mut last_index = self.last_index.lock();
        let text = read_text(self.path.join(INDEX))?;
        if *last_index == text {
            return Ok(());
        }

        let mut registry = registry.write();
        for listing in parse(&text, &self.path)?.certificate {
            listing.apply(&self.path, &mut registry)?;
        }
        *last_index = text;
        Ok(())
    }
}

pub(crate) fn write_index(
    folder: &Path,
    address: SocketAddr,
    records: &[Record],
) -> Result<(), Error> {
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
        address,
        certificate: certificate.collect(),
    };
    write_file(
        &folder.join(INDEX),
        toml::to_string(&index).map_err(Error::encoding)?.as_bytes(),
        0o644,
    )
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
