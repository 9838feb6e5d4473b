use ng911_pki::{FileError, FormatError};

use crate::error::ConfigError;

/// Why a token's key cannot be used. It never holds a PIN.
#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("cannot load the PKCS#11 module: {0}")]
    Module(cryptoki::error::Error),
    #[error("no token matches; the module has {0:?}")]
    NoToken(Vec<String>),
    #[error("{0} tokens match; name one with token= or serial=")]
    ManyTokens(usize),
    #[error("the token needs its PIN")]
    PinNeeded,
    #[error("wrong PIN; it is not tried again, since that would lock the token")]
    WrongPin,
    #[error("one more wrong PIN would lock the token; log in once with the token's own tool")]
    LastTry,
    #[error("the token has no such private key")]
    NoKey,
    #[error("several private keys match; name one with object= or id=")]
    ManyKeys,
    #[error("the token already has such a key")]
    KeyExists,
    #[error("a new key needs a name: give object=")]
    NoLabel,
    #[error("a key in a token must be RSA of 2048 to 8192 bits, P-256, P-384 or P-521")]
    Kind,
    #[error("the token has no mechanism for SHA-2 signatures with this key")]
    NoMechanism,
    #[error("the token's signature fits neither a public key that it shows nor a certificate")]
    BadSignature,
    #[error("the token failed: {0}")]
    Token(#[from] cryptoki::error::Error),
    #[error("the token's answer is malformed: {0}")]
    Encoding(#[from] der::Error),
}

impl Cause {
    /// A missing PIN is reported as a missing password is, so that a program can ask for either.
    pub(super) fn about(self, uri: &impl ToString) -> ConfigError {
        match self {
            Self::PinNeeded => FileError::new(uri.to_string(), FormatError::PinNeeded).into(),
            cause => ConfigError::Key {
                key: uri.to_string(),
                cause: cause.to_string(),
            },
        }
    }
}
