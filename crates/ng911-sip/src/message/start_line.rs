//! A request line or a status line (RFC 3261 sections 7.1 and 7.2).

use std::ops::Range;

use super::method::Method;
use super::status::StatusCode;
use super::syntax::number;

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
