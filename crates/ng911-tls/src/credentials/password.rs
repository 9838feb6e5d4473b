use std::path::{Path, PathBuf};

use ng911_pki::{FileError, Password};

/// A password, or the file to read it from at each load.
#[derive(Clone, Debug)]
pub(crate) enum PasswordSource {
    File(PathBuf),
    Value(Password),
}

impl PasswordSource {
    pub(super) fn read(&self) -> Result<Password, FileError> {
        match self {
            Self::File(path) => Password::from_file(path),
            Self::Value(password) => Ok(password.clone()),
        }
    }

    pub(super) fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Value(_) => None,
        }
    }
}
