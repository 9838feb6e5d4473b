//! What `--key` names: a file, or a key in a token.

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::Result;

pub(crate) enum KeyLocation {
    File(PathBuf),
    #[cfg(feature = "pkcs11")]
    Token(ng911_tls::Pkcs11Uri),
}

impl KeyLocation {
    /// Not left to clap, whose errors quote the argument, and with it a PIN that was put there.
    pub(crate) fn new(argument: &Path) -> Result<Self> {
        match ng911_tls::as_pkcs11_uri(argument) {
            None => Ok(Self::File(argument.into())),
            #[cfg(feature = "pkcs11")]
            Some(uri) => Ok(Self::Token(uri.parse()?)),
            #[cfg(not(feature = "pkcs11"))]
            Some(_) => anyhow::bail!("this build of ng911 lacks the feature pkcs11"),
        }
    }
}

impl fmt::Display for KeyLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            #[cfg(feature = "pkcs11")]
            Self::Token(uri) => uri.fmt(f),
        }
    }
}
