use std::path::Path;

use crate::FormatError;

mod ber;
mod bundle;
mod chain;
mod encryption;
mod error;
mod item;
mod jks;
mod pem;
mod pkcs12;
mod reader;
mod sniff;
mod text;
mod trust_settings;

pub use bundle::Bundle;
pub use chain::Issuers;
pub use error::FileError;
use reader::{Options, Reader};
use text::{MAX_SIZE, read_bounded};
pub use text::{Password, read_text};

/// Reads certificates, keys and CRLs, telling the format by content and never by name.
///
/// It takes PEM, DER, BER, bare base64, PKCS#7, PKCS#12 and Java's JKS, and keys as PKCS#1, SEC1
/// and PKCS#8, encrypted or not. Text may be UTF-16, indented, quoted, or surrounded by other text.
///
/// ```
/// # let psap = ng911_testkit::TestPki::new()?.issue(ng911_testkit::Spec::element("psap.example", ["PSAP"]))?;
/// # let pfx = psap.pfx("secret")?;
/// let bundle = ng911_pki::Loader::new().password("secret").parse(&pfx)?;
/// assert_eq!(bundle.chain()?[0].to_string(), "psap.example");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Loader {
    max_size: usize,
    options: Options,
}

impl Loader {
    /// A loader with no password, for files of up to 16 MiB.
    pub fn new() -> Self {
        Self {
            max_size: MAX_SIZE,
            options: Options::default(),
        }
    }

    /// A loader for what a server sent. It derives no key, so it turns down PKCS#12 and JKS even
    /// if they have no password, and it takes at most 256 objects.
    ///
    /// ```
    /// # let psap = ng911_testkit::TestPki::new()?.issue(ng911_testkit::Spec::element("psap.example", ["PSAP"]))?;
    /// let loader = ng911_pki::Loader::for_network();
    /// assert!(loader.parse(psap.chain_pem().as_bytes()).is_ok());
    /// assert!(loader.parse(&psap.pfx("")?).is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn for_network() -> Self {
        let mut loader = Self::new().skip_encrypted_keys();
        loader.options.is_from_network = true;
        loader
    }

    /// Opens what is encrypted with `password`.
    #[must_use]
    pub fn password(mut self, password: impl Into<Password>) -> Self {
        self.options.passwords = vec![password.into()];
        self
    }

    /// Tries each of `passwords` in turn, in place of any that was given before.
    #[doc(hidden)]
    #[must_use]
    pub fn passwords(mut self, passwords: impl IntoIterator<Item = Password>) -> Self {
        self.options.passwords = passwords.into_iter().collect();
        self
    }

    /// Takes files of up to `bytes`, as CRLs need.
    #[must_use]
    pub fn max_size(mut self, bytes: usize) -> Self {
        self.max_size = bytes;
        self
    }

    /// Leaves encrypted keys unopened, for a caller that wants only the certificates.
    #[must_use]
    pub fn skip_encrypted_keys(mut self) -> Self {
        self.options.skip_encrypted_keys = true;
        self
    }

    /// Lists a certificate that cannot be parsed as [skipped](Bundle::skipped), for a bundle in
    /// which one bad entry should not cost the others.
    #[must_use]
    pub fn skip_malformed_certificates(mut self) -> Self {
        self.options.skip_malformed = true;
        self
    }

    /// Reads the file at `path`.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Bundle, FileError> {
        let path = path.as_ref();
        read_bounded(path, self.max_size)
            .and_then(|bytes| self.parse(&bytes))
            .map_err(|cause| FileError::new(path, cause))
    }

    /// Reads a file's content.
    pub fn parse(&self, bytes: &[u8]) -> Result<Bundle, FormatError> {
        if bytes.len() > self.max_size {
            return Err(FormatError::TooLarge(self.max_size));
        }

        Reader::new(&self.options).read(bytes)
    }
}

impl Default for Loader {
    fn default() -> Self {
        Self::new()
    }
}
