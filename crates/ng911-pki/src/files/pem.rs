//! PEM as people save and paste it, which the strict readers of RFC 7468 turn down.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use super::FormatError;
use super::error::damaged;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub(super) struct Block {
    /// `None` for bare base64.
    pub(super) label: Option<String>,
    pub(super) der: Zeroizing<Vec<u8>>,
}

pub(super) fn blocks(bytes: &[u8]) -> Result<Vec<Block>, FormatError> {
    // PEM is ASCII. Dropping all else reads UTF-16, marks and no-break spaces alike, even in
    // files of two encodings that were joined.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len()));
    text.extend(
        bytes
            .iter()
            .filter(|b| matches!(b, 1..=127))
            .map(|&b| char::from(b)),
    );
    if text.trim().is_empty() && bytes.len() < 1024 {
        return Err(FormatError::Empty);
    }

    let mut blocks = Vec::new();
    let mut rest = text.as_str();
    loop {
        let (before, block) = rest
            .split_once("-BEGIN ")
            .map_or((rest, None), |(a, b)| (a, Some(b)));
        let cut = |what| damaged(format!("PEM block {} {what}", blocks.len() + 1));
        let is_marker = |line: &str| {
            let words = line.trim_matches(|c: char| !c.is_ascii_alphabetic());
            matches!(words, "BEGIN CERTIFICATE" | "END CERTIFICATE")
        };
        if before.contains("--END ") || before.contains("--BEGIN") || before.lines().any(is_marker)
        {
            return Err(cut("has a broken BEGIN line"));
        }
        let is_bare = blocks.is_empty() && block.is_none();
        if !is_bare && before.split_ascii_whitespace().any(is_start_of_object) {
            return Err(damaged(
                "it holds base64 outside its PEM blocks; add BEGIN and END lines",
            ));
        }
        let Some(block) = block else { break };
        let (label, block) = block
            .split_once('-')
            .ok_or_else(|| cut("has no END line"))?;
        let (body, after) = block
            .split_once("-END ")
            .ok_or_else(|| cut("has no END line"))?;
        if body.contains("-BEGIN ") {
            return Err(cut("has no END line"));
        }
        if body.contains("Proc-Type:") {
            return Err(FormatError::Unsupported(
                "its key has OpenSSL's old PEM encryption; convert it with `openssl pkcs8 -topk8`",
            ));
        }
        let der = decode(body).ok_or_else(|| cut("is not base64"))?;
        blocks.push(Block {
            label: Some(label.trim().chars().take(40).collect()),
            der,
        });
        rest = after;
    }

    if blocks.is_empty() {
        let der = decode(rest).filter(|der| der.first() == Some(&0x30));
        blocks.push(Block {
            label: None,
            der: der.ok_or(FormatError::Unrecognised)?,
        });
    } else if rest
        .rsplit('\n')
        .next()
        .is_some_and(|end| is_start_of_marker(end.trim()))
    {
        return Err(damaged(format!(
            "PEM block {} is cut short",
            blocks.len() + 1
        )));
    }
    Ok(blocks)
}

/// A DER sequence of over 255 bytes always begins so in base64.
fn is_start_of_object(word: &str) -> bool {
    word.starts_with("MII") && word.len() >= 64 && BASE64.decode(&word.as_bytes()[..64]).is_ok()
}

fn is_start_of_marker(line: &str) -> bool {
    line.len() > "-----".len() && "-----BEGIN".starts_with(line)
}

/// Skips what pasting adds: white space, the markers' dashes, mail quoting, and the quotes and
/// escapes of a string literal.
fn decode(body: &str) -> Option<Zeroizing<Vec<u8>>> {
    let mut clean = Zeroizing::new(Vec::with_capacity(body.len()));
    let mut bytes = body.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => clean.extend(bytes.next().filter(|&escaped| escaped == b'/')),
            b'-' | b'>' | b'"' | 0..=b' ' => {}
            _ => clean.push(byte),
        }
    }
    BASE64.decode(&clean).ok().map(Zeroizing::new)
}
