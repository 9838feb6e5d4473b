//! One spelling for each path, so that the path that is judged is the path that is served.

use std::borrow::Cow;

use http::uri::{PathAndQuery, Uri};
use ng911_tls::Denial;
use percent_encoding::{percent_decode_str, percent_encode_byte};

/// `uri` with its path in normal form, if that is another than it has. The query is left alone.
pub fn normalise_uri(uri: &Uri) -> Result<Option<Uri>, Denial> {
    let Cow::Owned(mut target) = normalise(uri.path()).map_err(Denial::BadPath)? else {
        return Ok(None);
    };
    if target == uri.path() {
        return Ok(None);
    }
    if let Some(query) = uri.query() {
        target.extend(["?", query]);
    }

    let mut parts = uri.clone().into_parts();
    parts.path_and_query = PathAndQuery::try_from(target).ok();
    match parts
        .path_and_query
        .is_some()
        .then(|| Uri::from_parts(parts))
    {
        Some(Ok(normal)) => Ok(Some(normal)),
        _ => Err(Denial::BadPath("it is too long")),
    }
}

/// Decodes unreserved characters and merges slashes. What servers read in differing ways is refused.
pub fn normalise(path: &str) -> Result<Cow<'_, str>, &'static str> {
    let rest = path
        .strip_prefix('/')
        .ok_or("it does not begin with a slash")?;
    if is_plain(path.as_bytes()) {
        return Ok(path.into());
    }

    let mut normal = String::with_capacity(path.len());
    for segment in rest.split('/').filter(|segment| !segment.is_empty()) {
        check(segment)?;
        normal.push('/');
        respell(segment, &mut normal)?;
    }
    if path.ends_with('/') {
        normal.push('/');
    }
    Ok(normal.into())
}

/// Whether a path is normal at first sight, as nearly all are.
fn is_plain(path: &[u8]) -> bool {
    let mut previous = 0;
    for (at, &byte) in path.iter().enumerate() {
        let fits = match (previous, byte) {
            (b'/', b'/') => false,
            // As in `/.well-known`.
            (b'/', b'.') => path.get(at + 1).is_some_and(u8::is_ascii_alphanumeric),
            _ => byte == b'/' || is_literal(byte),
        };
        if !fits {
            return false;
        }
        previous = byte;
    }
    true
}

fn check(segment: &str) -> Result<(), &'static str> {
    let decoded = percent_decode_str(segment)
        .decode_utf8()
        .map_err(|_| "it is not UTF-8")?;
    let is_escape = |bytes: &[u8]| {
        bytes[0] == b'%'
            && (bytes[1] | 0x20 == b'u' || bytes[1..].iter().all(u8::is_ascii_hexdigit))
    };
    if decoded.chars().all(|c| matches!(c, '.' | ' ')) {
        Err("it has a dot segment")
    } else if decoded.contains(['/', '\\']) {
        Err("it has a backslash or an encoded slash")
    } else if decoded.contains(';') {
        Err("it has a `;` parameter")
    } else if decoded.contains(char::is_control) {
        Err("it has a control character")
    } else if decoded.as_bytes().windows(3).any(is_escape) {
        Err("it is percent-encoded twice")
    } else {
        Ok(())
    }
}

fn respell(segment: &str, normal: &mut String) -> Result<(), &'static str> {
    let mut bytes = segment.bytes();
    while let Some(mut byte) = bytes.next() {
        let was_encoded = byte == b'%';
        if was_encoded {
            let mut digit = || char::from(bytes.next()?).to_digit(16);
            let (high, low) = digit()
                .zip(digit())
                .ok_or("it has a broken percent-encoding")?;
            byte = (high * 16 + low) as u8;
        }
        match is_unreserved(byte) || (!was_encoded && is_literal(byte)) {
            true => normal.push(byte.into()),
            false => normal.push_str(percent_encode_byte(byte)),
        }
    }
    Ok(())
}

/// RFC 3986's `pchar`, without `%` and `;`.
fn is_literal(byte: u8) -> bool {
    is_unreserved(byte) || matches!(byte, b'!' | b'$' | b'&'..=b',' | b'=' | b':' | b'@')
}

/// RFC 3986 section 2.3.
fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~')
}
