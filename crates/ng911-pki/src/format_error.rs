use std::io;

/// What is wrong with a file's content.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// It cannot be read at all.
    #[error("cannot be read: {0}")]
    Io(io::Error),
    /// It is larger than this many bytes.
    #[error("it is larger than the limit of {}", size(*.0))]
    TooLarge(usize),
    /// It holds nothing.
    #[error("it is empty")]
    Empty,
    /// It is in no known format.
    #[error("it holds no certificate, key or CRL in PEM, DER, base64, PKCS#7, PKCS#12 or JKS")]
    Unrecognised,
    /// It is in a known format, but cut short or altered, as described.
    #[error("it is damaged or half written: {0}")]
    Damaged(String),
    /// It is in a form that is not supported; the text says how to convert it.
    #[error("{0}")]
    Unsupported(&'static str),
    /// A certificate in it cannot be parsed.
    #[error("malformed certificate: {0}")]
    Certificate(String),
    /// It is encrypted, and no password was given.
    #[error("it is encrypted and needs a password")]
    PasswordNeeded,
    /// The password does not open it.
    #[error("wrong password")]
    WrongPassword,
    /// It lacks what it was given for.
    #[error("it holds no {wanted}{}", instead.map(|found| format!(", only {found}")).unwrap_or_default())]
    #[non_exhaustive]
    Missing {
        /// What it should hold.
        wanted: &'static str,
        /// What it holds instead.
        instead: Option<&'static str>,
    },
    /// It is not text in a known encoding.
    #[error("line {0} is not UTF-8 or UTF-16 text; save the file as UTF-8")]
    Encoding(usize),
    /// It holds more than this many certificates, keys and CRLs.
    #[error("it holds more than the limit of {0} objects")]
    TooMany(usize),
    /// It names a key in a token, and no PIN was given.
    #[error("the token needs its PIN")]
    PinNeeded,
}

impl From<io::Error> for FormatError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

fn size(bytes: usize) -> String {
    match bytes % (1 << 20) {
        0 => format!("{} MiB", bytes >> 20),
        _ => format!("{bytes} bytes"),
    }
}
