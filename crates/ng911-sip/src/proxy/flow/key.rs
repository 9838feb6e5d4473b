//! The secret that signs flow tokens, and its file.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use aws_lc_rs::{hmac, rand};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ng911_tls::pki::read_text;
use zeroize::Zeroizing;

/// A key file holds this word, its format's version, and the secret in base64.
const FILE_MARK: &str = "ng911-flow-key";
const FILE_VERSION: &str = "1";
const SECRET_BYTES: usize = 32;

/// The secret with which an [`EdgeProxy`](crate::EdgeProxy) signs its flow tokens.
///
/// A proxy carries on the calls of any other that has the same key, such as itself before a
/// restart. Whoever holds the key can get requests past the routes, so guard it as a private key.
///
/// ```
/// use ng911_sip::FlowKey;
///
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("flow.key");
/// FlowKey::open(&path)?;
/// assert!(std::fs::read_to_string(&path)?.starts_with("ng911-flow-key 1\n"));
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct FlowKey(hmac::Key);

impl FlowKey {
    /// A new key, which ends with the process.
    pub fn generate() -> io::Result<Self> {
        Ok(Self::new(&*random_secret()?))
    }

    /// Reads the key in the file at `path`. If there is none, this makes it, for its owner's eyes
    /// only. Processes that do so at once all get the same key.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        if !path.exists() {
            create(path).map_err(|error| {
                let cause = format!("{}: cannot make the flow key: {error}", path.display());
                io::Error::new(error.kind(), cause)
            })?;
        }

        let text = Zeroizing::new(read_text(path).map_err(io::Error::other)?);
        Self::parse(&text).map_err(|cause| {
            io::Error::new(
                io::ErrorKind::InvalidData,
                format!("{}: {cause}", path.display()),
            )
        })
    }

    pub(super) fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    /// The first `N` bytes of the HMAC-SHA-256 of `input`.
    pub(super) fn sign<const N: usize>(&self, input: &Signed) -> [u8; N] {
        let tag = hmac::sign(&self.0, &input.0);
        std::array::from_fn(|index| tag.as_ref()[index])
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        const WRONG_SECRET: &str = "the flow key's secret is not 32 bytes in base64";

        let mut words = text.split_whitespace();
        if words.next() != Some(FILE_MARK) {
            return Err("this is not a flow key; name a file that does not exist, and it is made");
        }
        if words.next() != Some(FILE_VERSION) {
            return Err("this flow key has a format that only a later release reads");
        }

        let (Some(secret), None) = (words.next(), words.next()) else {
            return Err(WRONG_SECRET);
        };
        let secret = Zeroizing::new(STANDARD.decode(secret).map_err(|_| WRONG_SECRET)?);
        match secret.len() {
            SECRET_BYTES => Ok(Self::new(&secret)),
            _ => Err(WRONG_SECRET),
        }
    }
}

impl fmt::Debug for FlowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlowKey").finish_non_exhaustive()
    }
}

/// What a signature covers. Each part goes in with its length, so no two lists read the same.
pub(super) struct Signed(Vec<u8>);

impl Signed {
    /// A signature for one `purpose` is good for no other.
    pub(super) fn new(purpose: &str) -> Self {
        Self(Vec::with_capacity(384)).with(purpose)
    }

    pub(super) fn with(mut self, part: impl AsRef<[u8]>) -> Self {
        let part = part.as_ref();
        self.0.extend_from_slice(&(part.len() as u64).to_be_bytes());
        self.0.extend_from_slice(part);
        self
    }
}

fn random_secret() -> io::Result<Zeroizing<[u8; SECRET_BYTES]>> {
    let mut secret = Zeroizing::new([0; SECRET_BYTES]);
    rand::fill(&mut *secret).map_err(|_| io::Error::other("the system gives no random bytes"))?;
    Ok(secret)
}

fn create(path: &Path) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;

    // A temporary file has mode 0600, and appears under its name only when it is whole.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    let secret = Zeroizing::new(STANDARD.encode(&random_secret()?[..]));
    writeln!(file, "{FILE_MARK} {FILE_VERSION}\n{}", *secret)?;
    file.as_file().sync_all()?;

    match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != io::ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    }
}
