//! PEM as people save and paste it, which the strict readers of RFC 7468 turn down.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use super::error::damaged;
use super::jks;
use crate::FormatError;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub(super) struct Block {
    /// `None` for bare base64.
    pub(super) label: Option<String>,
    pub(super) body: Body,
}

pub(super) enum Body {
    Plain(Zeroizing<Vec<u8>>),
    /// Under the headers of RFC 1421 section 4.6.1, as `openssl rsa -traditional` writes a key.
    Encrypted {
        cipher: String,
        iv: Vec<u8>,
        data: Zeroizing<Vec<u8>>,
    },
    /// Not ASN.1, with its name.
    Foreign(&'static str),
}

pub(super) fn each_block(
    bytes: &[u8],
    mut add: impl FnMut(Block) -> Result<(), FormatError>,
) -> Result<(), FormatError> {
    // PEM is ASCII. Dropping all else reads UTF-16, marks and no-break spaces alike, even in
    // files of two encodings that were joined.
    let mut text = Zeroizing::new(String::with_capacity(bytes.len()));
    let ascii = bytes.iter().filter(|byte| matches!(byte, 1..=127));
    text.extend(ascii.map(|&byte| char::from(byte)));
    if text.trim().is_empty() && bytes.len() < 1024 {
        return Err(FormatError::Empty);
    }

    let mut rest = text.as_str();
    let mut number = 1;
    loop {
        let broken = |what| damaged(format!("PEM block {number} {what}"));
        let (before, block) = match rest.split_once("-BEGIN ") {
            Some((before, block)) => (before, Some(block)),
            None => (rest, None),
        };
        if has_stray_marker(before) {
            return Err(broken("has a broken BEGIN line"));
        }
        if number == 1 && block.is_none() {
            return add(bare(before)?);
        }
        if before.split_ascii_whitespace().any(is_start_of_object) {
            return Err(damaged(
                "it holds base64 outside its PEM blocks; add BEGIN and END lines",
            ));
        }

        let Some(block) = block else {
            let last_line = before.rsplit('\n').next().unwrap_or_default();
            return match is_start_of_marker(last_line.trim()) {
                true => Err(broken("is cut short")),
                false => Ok(()),
            };
        };
        let (block, after) = labelled(block).map_err(broken)?;
        add(block)?;

        rest = after;
        number += 1;
    }
}

/// What a block that holds no certificate, key or CRL of ours is, by its label.
pub(super) fn meaning_of(label: &str) -> Option<&'static str> {
    match label {
        "PUBLIC KEY" | "RSA PUBLIC KEY" => Some("a public key"),
        "DSA PRIVATE KEY" => Some("a DSA key, which TLS cannot use here"),
        "TSS2 PRIVATE KEY" => Some("a TPM's key; reach it through the TPM's PKCS#11 module"),
        _ => None,
    }
}

fn bare(text: &str) -> Result<Block, FormatError> {
    let bytes =
        decode(text).filter(|bytes| bytes.first() == Some(&0x30) || jks::is_keystore(bytes));
    Ok(Block {
        label: None,
        body: Body::Plain(bytes.ok_or(FormatError::Unrecognised)?),
    })
}

/// Reads the block whose label `text` begins with, and gives the text after it.
fn labelled(text: &str) -> Result<(Block, &str), &'static str> {
    const NO_END: &str = "has no END line";

    let (label, text) = text.split_once('-').ok_or(NO_END)?;
    let (body, after) = text.split_once("-END ").ok_or(NO_END)?;
    if body.contains("-BEGIN ") {
        return Err(NO_END);
    }

    let label: String = label.trim().chars().take(40).collect();
    let body = if label == "OPENSSH PRIVATE KEY" {
        Body::Foreign("an OpenSSH key; convert it with `ssh-keygen -p -m PKCS8`")
    } else if label.starts_with("PGP ") {
        Body::Foreign("an OpenPGP block")
    } else if let Some((_, rest)) = body.split_once("DEK-Info:") {
        encrypted(rest).ok_or("has a broken DEK-Info line, or is not base64")?
    } else {
        Body::Plain(decode(body).ok_or("is not base64")?)
    };

    let label = Some(label);
    Ok((Block { label, body }, after))
}

/// `text` follows `DEK-Info:`, and begins like `AES-256-CBC,0F3A…`.
fn encrypted(text: &str) -> Option<Body> {
    let (cipher, text) = text.split_once(',')?;
    let text = text.trim_start();
    let (iv, data) = text.split_at(text.find(|c: char| !c.is_ascii_hexdigit())?);
    Some(Body::Encrypted {
        cipher: cipher.trim().to_ascii_uppercase(),
        iv: hex::decode(iv).ok()?,
        data: decode(data)?,
    })
}

fn has_stray_marker(text: &str) -> bool {
    let is_marker = |line: &str| {
        let words = line.trim_matches(|c: char| !c.is_ascii_alphabetic());
        matches!(words, "BEGIN CERTIFICATE" | "END CERTIFICATE")
    };
    text.contains("--END ") || text.contains("--BEGIN") || text.lines().any(is_marker)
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
