use std::path::{Path, PathBuf};

use crate::FormatError;

/// A file that cannot be used: which one, and why.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    path: PathBuf,
    cause: FormatError,
}

impl FileError {
    /// Blames `cause` on the file at `path`.
    #[doc(hidden)]
    pub fn new(path: impl Into<PathBuf>, cause: impl Into<FormatError>) -> Self {
        Self {
            path: path.into(),
            cause: cause.into(),
        }
    }

    /// The file.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What is wrong with it.
    pub fn cause(&self) -> &FormatError {
        &self.cause
    }
}

pub(super) fn damaged(cause: impl ToString) -> FormatError {
    FormatError::Damaged(cause.to_string())
}

/// Turns a fault in a file's ASN.1 into its error.
pub(super) trait Malformed<T> {
    fn or_damaged(self) -> Result<T, FormatError>;
}

impl<T> Malformed<T> for der::Result<T> {
    fn or_damaged(self) -> Result<T, FormatError> {
        self.map_err(damaged)
    }
}
