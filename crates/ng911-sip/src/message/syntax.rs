//! The few productions of RFC 3261 section 25 that framing and gating rest on.

use std::ops::Range;

use super::{Malformed, Method, StatusCode};

pub(crate) fn is_token(text: &[u8]) -> bool {
    let fits = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(byte);
    !text.is_empty() && text.iter().all(fits)
}

pub(super) enum StartLine {
    Request(Method, Range<usize>),
    Response(StatusCode),
}

impl StartLine {
    pub(super) fn parse(line: &[u8]) -> Option<Self> {
        let is_version = |word: &[u8]| word.eq_ignore_ascii_case(b"SIP/2.0");
        let mut words = line.splitn(3, |&byte| byte == b' ');
        let (first, second, rest) = (words.next()?, words.next()?, words.next());
        if is_version(first) {
            let code = number(second).filter(|_| second.len() == 3)?;
            return StatusCode::new(code.try_into().ok()?).map(Self::Response);
        }
        // Without a scheme, `l :0 SIP/2.0` would be a Content-Length to some framers.
        let is_uri = second.first().is_some_and(u8::is_ascii_alphabetic)
            && second.contains(&b':')
            && second.iter().all(u8::is_ascii_graphic);
        let method = str::from_utf8(first).ok()?.parse().ok()?;
        let uri = first.len() + 1..first.len() + 1 + second.len();
        (is_uri && is_version(rest?.trim_ascii_end())).then_some(Self::Request(method, uri))
    }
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
