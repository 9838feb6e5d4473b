//! The parts of a SIP URI that routes and proxies go by (RFC 3261 section 19.1).

use percent_encoding::percent_decode_str;

use super::syntax;

pub(crate) struct SipUri<'a> {
    pub(crate) is_sips: bool,
    pub(crate) user: Option<&'a str>,
    /// An IPv6 address keeps its brackets.
    pub(crate) host: &'a str,
    pub(crate) port: Option<u16>,
    /// From the host on.
    tail: &'a str,
}

impl<'a> SipUri<'a> {
    pub(crate) fn parse(uri: &'a str) -> Option<Self> {
        let (scheme, rest) = uri.split_once(':')?;
        let is_sips = scheme.eq_ignore_ascii_case("sips");
        if !is_sips && !scheme.eq_ignore_ascii_case("sip") {
            return None;
        }

        let (user, tail) = match rest.split_once('@') {
            Some((user, tail)) => (user.split([':', ';']).next(), tail),
            None => (None, rest),
        };
        let place = without_parameters(tail);
        let (host, port) = match place.rsplit_once(':') {
            Some((host, port)) if !place.ends_with(']') => (host, port.parse().ok()),
            _ => (place, None),
        };

        Some(Self {
            is_sips,
            user,
            host: host.trim_end_matches('.'),
            port,
            tail,
        })
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&'a str> {
        let mut parameters = self.tail.split('?').next()?.split(';').skip(1);
        parameters.find_map(|parameter| {
            let (key, value) = parameter.split_once('=')?;
            key.eq_ignore_ascii_case(name).then_some(value)
        })
    }

    /// Whether `other` is this URI, or one of those that it stands for with no user or no port.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let folded = |user| percent_decode_str(user).map(|byte| byte.to_ascii_lowercase());
        let has_user = match (self.user, other.user) {
            (Some(own), Some(user)) => folded(own).eq(folded(user)),
            (own, _) => own.is_none(),
        };
        let has_port = self.port.is_none() || self.port == other.port;

        has_user && has_port && self.host.eq_ignore_ascii_case(other.host)
    }
}

pub(crate) fn without_parameters(text: &str) -> &str {
    text.split([';', '?']).next().unwrap_or(text)
}

/// The URI in one entry of `Contact`, `Route` or `Record-Route`.
pub(crate) fn uri_in(entry: &[u8]) -> Option<&str> {
    let address = syntax::split(entry, b';').next()?.trim_ascii();
    let uri = match address.strip_suffix(b">") {
        // A display name may hold a `<`, and a URI may not.
        Some(rest) => &rest[memchr::memrchr(b'<', rest)? + 1..],
        None => address,
    };
    str::from_utf8(uri).ok()
}
