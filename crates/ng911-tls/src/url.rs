use std::fmt;
use std::sync::Arc;

use base64::Engine;
use http::{HeaderValue, Uri};
use percent_encoding::{
    AsciiSet, CONTROLS, percent_decode_str, percent_encode, utf8_percent_encode,
};

/// What RFC 3986 allows in no path or query. Windows CAs write their own names into their URLs,
/// spaces and all.
const NOT_ALLOWED: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// An absolute `http` or `https` URL without credentials, in the normal form of RFC 3986 section 6.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Url(Arc<Uri>);

impl Url {
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = without_fragment(text.trim());
        let (scheme, rest) = text.split_once("://").ok_or("it is not a URL")?;
        let scheme = scheme.to_ascii_lowercase();
        let default_port = match scheme.as_str() {
            "http" => 80,
            "https" => 443,
            _ => return Err("only http and https URLs are fetched"),
        };

        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (path, query) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
        let authority = normal_authority(authority, default_port)?;
        let target = escape(&(remove_dot_segments(path) + query));

        let uri = format!("{scheme}://{authority}{target}").parse();
        Ok(Self(Arc::new(uri.map_err(|_| "it is not a URL")?)))
    }

    pub(crate) fn is_https(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    /// Without the brackets of an IPv6 address.
    pub(crate) fn host(&self) -> &str {
        self.0.host().unwrap_or_default().trim_matches(['[', ']'])
    }

    pub(crate) fn port(&self) -> u16 {
        self.0
            .port_u16()
            .unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    pub(crate) fn authority(&self) -> &str {
        self.0
            .authority()
            .map_or("", |authority| authority.as_str())
    }

    /// With the port always spelled out, as `CONNECT` needs.
    pub(crate) fn host_and_port(&self) -> String {
        format!("{}:{}", self.0.host().unwrap_or_default(), self.port())
    }

    pub(crate) fn target(&self) -> String {
        let query = self.0.query().map(|query| format!("?{query}"));
        format!("{}{}", self.0.path(), query.unwrap_or_default())
    }

    /// Resolves the `Location` of a redirect (RFC 3986 section 5.2).
    pub(crate) fn join(&self, location: &[u8]) -> Result<Self, &'static str> {
        // Servers send raw UTF-8 here, which browsers take.
        let location = percent_encode(location.trim_ascii(), CONTROLS).to_string();
        let location = without_fragment(&location);

        let scheme = self.0.scheme_str().unwrap_or_default();
        let (origin, path) = (format!("{scheme}://{}", self.authority()), self.0.path());
        let first_segment = location.split(['/', '?']).next().unwrap_or_default();

        Self::parse(&match location.as_bytes() {
            _ if first_segment.contains(':') => location.to_owned(),
            [] => format!("{origin}{}", self.target()),
            [b'/', b'/', ..] => format!("{scheme}:{location}"),
            [b'/', ..] => format!("{origin}{location}"),
            [b'?', ..] => format!("{origin}{path}{location}"),
            _ => {
                let (folder, _file) = path.rsplit_once('/').unwrap_or_default();
                format!("{origin}{folder}/{location}")
            }
        })
    }

    /// Whether this is `prefix` or lies below it, by whole segments and with no way back up.
    pub(crate) fn is_under(&self, prefix: &Self) -> bool {
        let path = percent_decode_str(self.0.path()).decode_utf8_lossy();
        let rest = self
            .0
            .path()
            .strip_prefix(prefix.0.path().trim_end_matches('/'));
        self.is_https() == prefix.is_https()
            && self.host().eq_ignore_ascii_case(prefix.host())
            && self.port() == prefix.port()
            && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
            && !path.contains("..")
            && !path.contains(['\\', '%'])
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.to_string();
        // `Uri` adds a slash to a bare host, which the certificate did not have.
        let is_bare = self.0.path() == "/" && self.0.query().is_none();
        f.write_str(if is_bare {
            text.trim_end_matches('/')
        } else {
            &text
        })
    }
}

/// A fragment is for the client alone, and is never sent (RFC 9110 section 7.1).
fn without_fragment(text: &str) -> &str {
    text.split_once('#').map_or(text, |(before, _)| before)
}

/// The host in lower case, and the port unless it is empty or the default.
fn normal_authority(authority: &str, default_port: u16) -> Result<String, &'static str> {
    const MALFORMED: &str = "its host or port is malformed";

    if authority.contains('@') {
        return Err("it holds credentials");
    }
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => (host, port),
        _ => (authority, ""),
    };
    if host.is_empty() || !port.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(MALFORMED);
    }

    let host = host.to_ascii_lowercase();
    match port.parse::<u16>() {
        Ok(port) if port != default_port => Ok(format!("{host}:{port}")),
        Err(_) if !port.is_empty() => Err(MALFORMED),
        _ => Ok(host),
    }
}

/// RFC 3986 section 5.2.4, for a path that is empty or absolute.
fn remove_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => _ = kept.pop(),
            _ => kept.push(segment),
        }
    }

    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

/// Escapes what is not allowed in a URL, including a `%` that begins no escape.
fn escape(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut escaped = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let digits = piece.as_bytes().first_chunk::<2>();
        let is_escape = digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit));
        escaped += if is_escape { "%" } else { "%25" };
        escaped += piece;
    }
    utf8_percent_encode(&escaped, NOT_ALLOWED).to_string()
}

pub(crate) struct Proxy {
    pub(crate) url: Url,
    pub(crate) authorization: Option<HeaderValue>,
}

impl Proxy {
    /// An error never repeats `text`, which may hold a password.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let rest = match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => rest,
            _ => return Err("it must begin with http://"),
        };
        let (credentials, address) = rest
            .rsplit_once('@')
            .map_or((None, rest), |(c, a)| (Some(c), a));
        let authorization = credentials.and_then(|credentials| {
            let mut plain: Vec<u8> = percent_decode_str(credentials).collect();
            // The colon is sent even with no password (RFC 7617 section 2).
            if !credentials.contains(':') {
                plain.push(b':');
            }
            let encoded = base64::engine::general_purpose::STANDARD.encode(plain);
            HeaderValue::try_from(format!("Basic {encoded}")).ok()
        });
        Ok(Self {
            url: Url::parse(&format!("http://{address}"))?,
            authorization,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(text: &str) -> Url {
        Url::parse(text).unwrap()
    }

    #[test]
    fn only_plain_web_urls_are_taken() {
        assert_eq!(
            url("HTTP://ca.test/My CA.crl").to_string(),
            "http://ca.test/My%20CA.crl"
        );
        assert_eq!(url("http://[::1]:8080?a").target(), "/?a");
        for (text, why) in [
            (
                "ldap://ca.test/cn=x",
                "only http and https URLs are fetched",
            ),
            ("http://ca.test@evil.test/", "it holds credentials"),
            ("http://ca.test:99999/", "its host or port is malformed"),
            ("", "it is not a URL"),
        ] {
            assert_eq!(Url::parse(text), Err(why), "{text}");
        }
    }

    #[test]
    fn urls_are_normalised_and_escaped() {
        for (text, normal) in [
            ("http://CA.test:80/a#part", "http://ca.test/a"),
            ("https://ca.test:/a", "https://ca.test/a"),
            ("http://[::1]/a/./b/../c", "http://[::1]/a/c"),
            ("http://ca.test/CA(1)+.crl", "http://ca.test/CA(1)+.crl"),
            (
                "http://ca.test/100% {\u{e9}}%20|.crl",
                "http://ca.test/100%25%20%7B%C3%A9%7D%20%7C.crl",
            ),
        ] {
            assert_eq!(url(text).to_string(), normal);
        }
    }

    /// The base and most rows are those of RFC 3986 section 5.4.
    #[test]
    fn redirects_resolve_against_the_last_url() {
        let base = url("http://a/b/c/d;p?q");
        for (location, resolved) in [
            ("g", "http://a/b/c/g"),
            ("./g", "http://a/b/c/g"),
            ("g/", "http://a/b/c/g/"),
            ("/g?x=a:b", "http://a/g?x=a:b"),
            ("//g/h", "http://g/h"),
            ("https://g/h", "https://g/h"),
            ("?y", "http://a/b/c/d;p?y"),
            ("#s:t", "http://a/b/c/d;p?q"),
            ("g?y#s", "http://a/b/c/g?y"),
            (".", "http://a/b/c/"),
            ("..", "http://a/b/"),
            ("../../../g", "http://a/g"),
            ("g/../h", "http://a/b/c/h"),
            ("g..", "http://a/b/c/g.."),
            ("g?y/../x", "http://a/b/c/g?y/../x"),
            ("\u{e9}.crl", "http://a/b/c/%C3%A9.crl"),
        ] {
            let joined = base.join(location.as_bytes()).unwrap();
            assert_eq!(joined.to_string(), resolved);
        }
    }

    #[test]
    fn a_prefix_cannot_be_left() {
        let prefix = url("http://ca.test/repo");
        assert!(url("http://CA.test:80/repo/ica.cer").is_under(&prefix));
        for outside in [
            "http://ca.test/repository",
            "http://ca.test/repo/../admin",
            "http://ca.test/repo/%2e%2E/admin",
            "http://ca.test/repo/%252e%252e/admin",
            "http://ca.test.evil.test/repo/a",
            "http://ca.test:81/repo/a",
            "https://ca.test:80/repo/a",
        ] {
            assert!(!url(outside).is_under(&prefix), "{outside}");
        }
    }
}
