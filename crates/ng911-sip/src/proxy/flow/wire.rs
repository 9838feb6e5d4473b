//! How a token is written: a version, and then its fields and their signature in base64url.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::key::{FlowKey, Signed};

/// The version. A change in any token's fields needs a new one, and this one must still be read,
/// since calls are in progress during an upgrade.
const PREFIX: &str = "ngf1.";
const SIGNATURE_BYTES: usize = 16;
/// Above the longest that we write.
const MAX_TEXT_BYTES: usize = 256;

/// Whether `text` claims to be one of our tokens.
pub(in crate::proxy) fn is_token(text: &str) -> bool {
    text.starts_with(PREFIX)
}

/// `fields`, signed together with the `context` in which alone they hold.
pub(super) fn seal(key: &FlowKey, context: Signed, mut fields: Vec<u8>) -> String {
    let signature: [u8; SIGNATURE_BYTES] = key.sign(&context.with(&fields));
    fields.extend_from_slice(&signature);

    let mut text = String::with_capacity(MAX_TEXT_BYTES);
    text.push_str(PREFIX);
    URL_SAFE_NO_PAD.encode_string(fields, &mut text);
    text
}

/// The fields in `text`, if we signed them for `context`.
pub(super) fn open(key: &FlowKey, context: Signed, text: &[u8]) -> Option<Vec<u8>> {
    let encoded = text
        .strip_prefix(PREFIX.as_bytes())
        .filter(|_| text.len() <= MAX_TEXT_BYTES)?;
    let mut bytes = URL_SAFE_NO_PAD.decode(encoded).ok()?;
    let (fields, signature) = bytes.split_last_chunk::<SIGNATURE_BYTES>()?;

    let expected: [u8; SIGNATURE_BYTES] = key.sign(&context.with(fields));
    verify_slices_are_equal(&expected, signature).ok()?;
    bytes.truncate(bytes.len() - SIGNATURE_BYTES);
    Some(bytes)
}

pub(super) struct Writer(pub(super) Vec<u8>);

impl Writer {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(MAX_TEXT_BYTES))
    }

    pub(super) fn bytes(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.extend_from_slice(bytes.as_ref());
    }

    pub(super) fn flag(&mut self, flag: bool) {
        self.0.push(flag.into());
    }

    pub(super) fn optional(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        self.flag(bytes.is_some());
        if let Some(bytes) = bytes {
            self.bytes(bytes);
        }
    }
}

pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*bytes)
    }

    pub(super) fn flag(&mut self) -> Option<bool> {
        match self.bytes()? {
            [0] => Some(false),
            [1] => Some(true),
            _ => None,
        }
    }

    /// The outer `None` is an error.
    pub(super) fn optional<const N: usize>(&mut self) -> Option<Option<[u8; N]>> {
        match self.flag()? {
            true => self.bytes().map(Some),
            false => Some(None),
        }
    }

    pub(super) fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }
}
