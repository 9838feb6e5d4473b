use std::fmt;
use std::str::FromStr;

use http::Uri;

use crate::Error;

/// An endpoint and the request to make of it: `https://host:port/path` or `sips:host:port`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Target {
    pub(crate) is_sip: bool,
    host: String,
    port: u16,
    name: Option<String>,
    pub(crate) method: String,
    /// The path, or the Request-URI.
    pub(crate) resource: String,
    pub(crate) event: Option<String>,
    /// A signed record to post.
    pub(crate) record: Option<String>,
}

impl Target {
    /// The name that the server is known by, if that is not the host.
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// The request's method, in place of GET or OPTIONS.
    pub fn with_method(self, method: impl Into<String>) -> Self {
        Self {
            method: method.into(),
            ..self
        }
    }

    /// The SIP Request-URI, in place of `sip:host`.
    pub fn with_uri(self, uri: impl Into<String>) -> Self {
        Self {
            resource: uri.into(),
            ..self
        }
    }

    /// The SIP event package.
    pub fn with_event(self, package: impl Into<String>) -> Self {
        Self {
            event: Some(package.into()),
            ..self
        }
    }

    /// Whether it speaks SIP.
    pub fn is_sip(&self) -> bool {
        self.is_sip
    }

    /// `host:port`.
    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    /// The name that the server is known by.
    pub fn name(&self) -> &str {
        self.name
            .as_deref()
            .unwrap_or(&self.host)
            .trim_matches(['[', ']'])
    }

    pub(crate) fn posting(&self, record: String) -> Self {
        Self {
            method: "POST".into(),
            record: Some(record),
            ..self.clone()
        }
    }

    pub(crate) fn alpn(&self) -> Vec<Vec<u8>> {
        if self.is_sip {
            Vec::new()
        } else {
            vec![b"http/1.1".into()]
        }
    }
}

/// A bare `host:port` is HTTPS, unless the port is 5061.
impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let invalid = || {
            Error::Setting(format!(
                "{text:?} is not https://HOST:PORT/PATH or sips:HOST:PORT"
            ))
        };
        let sip = ["sips:", "sip:"]
            .iter()
            .find_map(|scheme| text.strip_prefix(scheme));
        // `sip:5061` is a host called sip.
        let sip = sip.filter(|rest| rest.parse::<u16>().is_err());
        let rest = sip
            .map(|rest| rest.trim_start_matches("//"))
            .or(text.strip_prefix("https://"));
        if rest.is_none() && text.contains("://") {
            return Err(invalid());
        }
        let uri: Uri = format!("https://{}", rest.unwrap_or(text))
            .parse()
            .map_err(|_| invalid())?;
        let (authority, host) = uri.authority().zip(uri.host()).ok_or_else(invalid)?;
        if host.is_empty() || (uri.port().is_none() && !authority.as_str().ends_with(host)) {
            return Err(invalid());
        }
        let is_sip = sip.is_some() || (rest.is_none() && uri.port_u16() == Some(5061));
        let (method, port, resource) = match is_sip {
            true => ("OPTIONS", 5061, format!("sip:{host}")),
            false => (
                "GET",
                443,
                uri.path_and_query()
                    .map_or("/", |path| path.as_str())
                    .into(),
            ),
        };
        let (host, port, method) = (host.into(), uri.port_u16().unwrap_or(port), method.into());
        Ok(Self {
            is_sip,
            host,
            port,
            name: None,
            method,
            resource,
            event: None,
            record: None,
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_sip {
            true => write!(f, "sips:{}", self.address()),
            false => write!(f, "https://{}{}", self.address(), self.resource),
        }
    }
}
