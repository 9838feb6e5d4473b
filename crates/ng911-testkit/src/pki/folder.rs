//! A test PKI on disk: each credential's files, and an index.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use ng911_tls::pki::read_text;

use super::TestPki;
use crate::credential::{certificates_pem, write_file};
use crate::state::State;
use crate::state::index::{Folder, INDEX, write_index};
use crate::{Credential, Error, Kind};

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
        let folder = Folder::new(folder.as_ref().to_owned());
        let state = State::new(folder.address()?, Some(folder));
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

        write_index(folder, self.address(), records)
    }
}
