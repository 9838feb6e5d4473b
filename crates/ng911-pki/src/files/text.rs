use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use zeroize::Zeroizing;

use super::error::FileError;
use crate::FormatError;

pub(super) const MAX_SIZE: usize = 16 << 20;

/// Reads a text file of up to 16 MiB, in UTF-8 or UTF-16, with or without a byte-order mark.
pub fn read_text(path: impl AsRef<Path>) -> Result<String, FileError> {
    let path = path.as_ref();
    let bytes = read_bounded(path, MAX_SIZE).map_err(|cause| FileError::new(path, cause))?;
    decode(&bytes).map_err(|cause| FileError::new(path, cause))
}

pub(super) fn read_bounded(path: &Path, limit: usize) -> Result<Zeroizing<Vec<u8>>, FormatError> {
    let file = File::open(path)?;
    let size = usize::try_from(file.metadata()?.len()).unwrap_or(usize::MAX);
    if size > limit {
        return Err(FormatError::TooLarge(limit));
    }

    // A pipe or a device has no size, so the read is bounded as well.
    let mut bytes = Zeroizing::new(Vec::with_capacity(size + 1));
    file.take((limit as u64).saturating_add(1))
        .read_to_end(&mut bytes)?;
    match bytes.len() > limit {
        true => Err(FormatError::TooLarge(limit)),
        false => Ok(bytes),
    }
}

fn decode(bytes: &[u8]) -> Result<String, FormatError> {
    let mut text = String::with_capacity(bytes.len());
    let is_whole = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => push_utf16(&mut text, bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => push_utf16(&mut text, bytes, u16::from_be_bytes),
        _ => bytes.utf8_chunks().next().is_none_or(|chunk| {
            text.push_str(chunk.valid());
            chunk.invalid().is_empty()
        }),
    };
    if !is_whole || text.contains('\0') {
        let good = text.split('\0').next().unwrap_or_default();
        return Err(FormatError::Encoding(good.matches('\n').count() + 1));
    }
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Ok(text)
}

fn push_utf16(text: &mut String, bytes: &[u8], unit: fn([u8; 2]) -> u16) -> bool {
    let (pairs, odd) = bytes.as_chunks();
    let mut chars = char::decode_utf16(pairs.iter().copied().map(unit));
    chars.all(|c| c.map(|c| text.push(c)).is_ok()) && odd.is_empty()
}

/// The password of a key or a PKCS#12 file. It never prints, and is wiped when dropped.
#[derive(Clone)]
pub struct Password(Zeroizing<String>);

impl Password {
    /// Reads a password from a text file, dropping one line end after it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let text = Zeroizing::new(read_text(path)?);
        let line = text
            .strip_suffix("\r\n")
            .or_else(|| text.strip_suffix('\n'));
        Ok(line.unwrap_or(&text).into())
    }

    /// The password itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Password {
    fn from(password: String) -> Self {
        Self(password.into())
    }
}

impl From<&str> for Password {
    fn from(password: &str) -> Self {
        password.to_owned().into()
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}
