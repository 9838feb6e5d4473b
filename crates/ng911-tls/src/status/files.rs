//! CRLs from the operator's files. Each file stands alone: one that is broken is a warning.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use ng911_pki::{
    Algorithms, AuthenticCrl, Certificate, Crl, EvidenceError, FileError, Fingerprint, Loader,
    Source,
};
use parking_lot::Mutex;

use crate::config::Limits;

/// One reading of the files.
#[derive(Default)]
pub(crate) struct CrlFiles {
    paths: Vec<PathBuf>,
    pub(super) crls: Vec<FileCrl>,
    /// A file that holds certificates was named by mistake, which no download or copy explains.
    pub(crate) mistake: Option<FileError>,
}

impl CrlFiles {
    pub(crate) fn read(paths: &[PathBuf], limits: &Limits, warnings: &mut Vec<String>) -> Self {
        let loader = Loader::new().max_size(limits.crl_bytes);
        let mut files = Self {
            paths: paths.to_vec(),
            ..Self::default()
        };

        for path in paths {
            if let Err(error) = files.read_one(&loader, path, warnings) {
                warnings.push(format!(
                    "{error}; going on with its last good copy, if there was one"
                ));
            }
        }
        files
    }

    fn read_one(
        &mut self,
        loader: &Loader,
        path: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<(), FileError> {
        let name = path.display();
        let mut bundle = loader.read(path)?;
        for what in bundle.skipped() {
            warnings.push(format!("{name}: skipped {what}"));
        }

        let ders = match bundle.take_crls() {
            Ok(ders) => ders,
            Err(cause) if bundle.certificates().is_ok() => {
                self.mistake.get_or_insert(FileError::new(path, cause));
                return Ok(());
            }
            Err(cause) => return Err(FileError::new(path, cause)),
        };

        for (der, number) in ders.into_iter().zip(1..) {
            match Crl::from_der(der) {
                Ok(crl) => self.crls.push(FileCrl::new(crl, path)),
                Err(why) => warnings.push(format!("{name}: CRL {number} is set aside: {why}")),
            }
        }
        Ok(())
    }

    /// Keeps each CRL of an earlier reading whose file has since lost its CA's CRL, as one does
    /// that is empty, missing or cut short.
    pub(super) fn fill_gaps_from(&mut self, earlier: Self) {
        let key = |crl: &FileCrl| (crl.path.clone(), crl.issuer.clone());
        let present: HashSet<_> = self.crls.iter().map(key).collect();

        for crl in earlier.crls {
            if self.paths.contains(&crl.path) && !present.contains(&key(&crl)) {
                self.crls.push(crl);
            }
        }
    }
}

/// A CRL from a file. Its CA may be known only from a peer's chain, so it is verified when that
/// CA is first seen, and only then gives up its DER.
pub(super) struct FileCrl {
    path: PathBuf,
    issuer: String,
    state: Mutex<State>,
}

enum State {
    Unverified(Crl),
    /// With the name and key of its CA.
    Verified(Fingerprint, AuthenticCrl),
}

impl FileCrl {
    fn new(crl: Crl, path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            issuer: crl.issuer(),
            state: Mutex::new(State::Unverified(crl)),
        }
    }

    pub(super) fn source(&self) -> Source {
        Source::Crl(self.path.display().to_string().into())
    }

    pub(super) fn verify(
        &self,
        issuer: &Certificate,
        algorithms: Algorithms,
    ) -> Result<AuthenticCrl, EvidenceError> {
        let mut state = self.state.lock();
        match &*state {
            State::Verified(id, crl) if *id == issuer.subject_id() => Ok(crl.clone()),
            State::Verified(..) => Err(EvidenceError::WrongIssuer),
            State::Unverified(crl) => {
                let crl = crl.verify(issuer, algorithms)?;
                *state = State::Verified(issuer.subject_id(), crl.clone());
                Ok(crl)
            }
        }
    }
}
