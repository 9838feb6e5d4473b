use std::fmt;
use std::sync::Arc;

use base64::Engine;
use http::{HeaderValue, Uri};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

/// Windows CAs write their own names, spaces and all, into their URLs.
const UNESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// An absolute `http` or `https` URL without credentials.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Url(Arc<Uri>);

impl Url {
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = utf8_percent_encode(text.trim(), UNESCAPED).to_string();
        let uri: Uri = text.parse().map_err(|_| "it is not a URL")?;
        if !matches!(uri.scheme_str(), Some("http" | "https")) {
            return Err("only http and https URLs are fetched");
        }
        let url = Self(Arc::new(uri));
        let port = url
            .authority()
            .get(url.0.host().unwrap_or_default().len()..);
        if url.authority().contains('@') {
            Err("it holds credentials")
        } else if url.host().is_empty() || (port != Some("") && url.0.port().is_none()) {
            Err("its host or port is malformed")
        } else {
            Ok(url)
        }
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

    /// Resolves the `Location` of a redirect. Dot segments are left to the server.
    pub(crate) fn join(&self, location: &str) -> Result<Self, &'static str> {
        let scheme = self.0.scheme_str().unwrap_or_default();
        let origin = format!("{scheme}://{}", self.authority());
        let has_scheme = location
            .split(['/', '?'])
            .next()
            .is_some_and(|first| first.contains(':'));
        Self::parse(&match location.as_bytes() {
            _ if has_scheme => location.to_owned(),
            [b'/', b'/', ..] => format!("{scheme}:{location}"),
            [b'/', ..] => format!("{origin}{location}"),
            [b'?', ..] => format!("{origin}{}{location}", self.0.path()),
            _ => {
                let folder = self
                    .0
                    .path()
                    .rsplit_once('/')
                    .map_or("", |(folder, _)| folder);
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

pub(crate) struct Proxy {
    pub(crate) url: Url,
    pub(crate) authorization: Option<HeaderValue>,
}

impl Proxy {
    /// An error never repeats `text`, which may hold a password.
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let rest = text
            .strip_prefix("http://")
            .ok_or("it must begin with http://")?;
        let (credentials, address) = rest
            .rsplit_once('@')
            .map_or((None, rest), |(c, a)| (Some(c), a));
        let authorization = credentials.and_then(|credentials| {
            let plain: Vec<u8> = percent_decode_str(credentials).collect();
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
    fn redirects_resolve_against_the_last_url() {
        let base = url("http://ca.test/crl/a.crl");
        for (location, resolved) in [
            ("b.crl", "http://ca.test/crl/b.crl"),
            ("/b.crl?x=a:b", "http://ca.test/b.crl?x=a:b"),
            ("//cdn.test/b", "http://cdn.test/b"),
            ("https://cdn.test/b", "https://cdn.test/b"),
        ] {
            assert_eq!(base.join(location), Ok(url(resolved)));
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
