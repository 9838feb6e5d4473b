//! Whether `Via` and `To` have a shape that the next hop can parse.
//!
//! Kamailio closes its connection over one that it cannot, and every call that rings there fails.
//! Only what no parser could read is refused, since a call must not be lost over a formality.

use super::syntax::{is_token, quoted_length, split};
use super::{Headers, Malformed, Via};

impl Headers {
    pub(crate) fn check_shapes(&self) -> Result<(), Malformed> {
        if !self.entries("Via").all(is_via) {
            return Err(Malformed::Value("Via"));
        }
        match self.raw("To").is_none_or(is_address) {
            true => Ok(()),
            false => Err(Malformed::Value("To")),
        }
    }
}

/// `SIP/2.0/transport host[:port]`, and parameters (RFC 3261 section 20.42).
fn is_via(entry: &[u8]) -> bool {
    let head = split(entry, b';').next().unwrap_or_default();
    let mut protocol = head.splitn(3, |&byte| byte == b'/').map(<[u8]>::trim_ascii);
    let is_sip = protocol
        .next()
        .is_some_and(|name| name.eq_ignore_ascii_case(b"SIP"));
    if !is_sip || protocol.next() != Some(b"2.0") {
        return false;
    }

    let sent_by = Via(entry).sent_by();
    let after_host = match sent_by.strip_prefix('[') {
        Some(ipv6) => ipv6.split_once(']').map(|(_, rest)| rest),
        None => Some(&sent_by[sent_by.find(':').unwrap_or(sent_by.len())..]),
    };
    let is_port = |text: &str| {
        text.strip_prefix(':')
            .is_some_and(|port| port.parse::<u16>().is_ok())
    };
    let has_place = after_host
        .is_some_and(|rest| rest.len() < sent_by.len() && (rest.is_empty() || is_port(rest)));

    has_place && has_parameters(entry)
}

/// A URI, alone or in angle brackets after a name, and parameters (RFC 3261 section 20.10).
fn is_address(value: &[u8]) -> bool {
    let address = split(value, b';').next().unwrap_or_default().trim_ascii();
    let (name, uri) = match address.strip_suffix(b">") {
        Some(rest) => match memchr::memrchr(b'<', rest) {
            Some(start) => (rest[..start].trim_ascii(), rest[start + 1..].trim_ascii()),
            None => return false,
        },
        None => (&[][..], address),
    };

    let is_name = is_quoted(name) || !name.iter().any(|byte| b"\"<>".contains(byte));
    !uri.is_empty() && is_word(uri) && is_name && has_parameters(value)
}

fn has_parameters(value: &[u8]) -> bool {
    split(value, b';')
        .skip(1)
        .map(<[u8]>::trim_ascii)
        .all(|parameter| match memchr::memchr(b'=', parameter) {
            Some(at) => {
                let value = parameter[at + 1..].trim_ascii();
                is_token(parameter[..at].trim_ascii()) && (is_quoted(value) || is_word(value))
            }
            None => is_word(parameter),
        })
}

fn is_word(text: &[u8]) -> bool {
    let is_apart = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\r' | b'\n' | b'"' | b'<' | b'>');
    // With no early exit, the compiler checks many bytes at a time.
    !text
        .iter()
        .fold(false, |found, byte| found | is_apart(byte))
}

/// Exactly one quoted string.
fn is_quoted(text: &[u8]) -> bool {
    text.starts_with(b"\"") && quoted_length(text) == Some(text.len())
}
