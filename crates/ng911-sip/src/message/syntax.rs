//! The few productions of RFC 3261 section 25 that framing and gating rest on.

use super::Malformed;

pub(crate) fn is_token(text: &[u8]) -> bool {
    let fits = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(byte);
    !text.is_empty() && text.iter().all(fits)
}

/// Digits only. A number too large to hold is over every limit, and so saturates.
pub(crate) fn number(text: &[u8]) -> Option<usize> {
    let append = |sum: usize, &byte: &u8| {
        byte.is_ascii_digit()
            .then(|| sum.saturating_mul(10).saturating_add((byte - b'0').into()))
    };
    text.iter().try_fold(0, append).filter(|_| !text.is_empty())
}

/// Splits at each `separator` that stands outside quotes and angle brackets.
pub(super) fn split(value: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(value);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_separator(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(&text[..end.unwrap_or(text.len())])
    })
}

/// Tokens make these values long, so this does not go byte by byte.
fn find_separator(text: &[u8], separator: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr3(separator, b'"', b'<', &text[at..])?;
        at += match text[at] {
            b'<' => memchr::memchr(b'>', &text[at..])? + 1,
            b'"' => quoted_length(&text[at..])?,
            _ => return Some(at),
        };
    }
}

/// The length of the quoted string that `text` begins with, if it is closed.
pub(super) fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr2(b'"', b'\\', text.get(at..)?)?;
        if text[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The header parameter `name`. Two of them could be read differently by the next element.
pub(crate) fn parameter<'a>(value: &'a [u8], name: &str) -> Result<Option<&'a [u8]>, Malformed> {
    let mut found = split(value, b';').skip(1).filter_map(|parameter| {
        let (key, value) = parameter.split_at(memchr::memchr(b'=', parameter)?);
        key.trim_ascii()
            .eq_ignore_ascii_case(name.as_bytes())
            .then(|| value[1..].trim_ascii())
    });
    match (found.next(), found.next()) {
        (first, None) => Ok(first),
        _ => Err(Malformed::Repeated("tag")),
    }
}

/// The long form of a header name (RFC 3261 section 7.3.3, and IANA's later additions).
pub(crate) fn long_name(name: &[u8]) -> &[u8] {
    let [letter] = name else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => b"Accept-Contact",
        b'b' => b"Referred-By",
        b'c' => b"Content-Type",
        b'd' => b"Request-Disposition",
        b'e' => b"Content-Encoding",
        b'f' => b"From",
        b'i' => b"Call-ID",
        b'j' => b"Reject-Contact",
        b'k' => b"Supported",
        b'l' => b"Content-Length",
        b'm' => b"Contact",
        b'o' => b"Event",
        b'r' => b"Refer-To",
        b's' => b"Subject",
        b't' => b"To",
        b'u' => b"Allow-Events",
        b'v' => b"Via",
        b'x' => b"Session-Expires",
        b'y' => b"Identity",
        _ => name,
    }
}
