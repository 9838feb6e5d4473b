use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use rustls::pki_types::{DnsName, ServerName};

/// A place to dial, written `host:port` or `host`, and the name that its certificate must hold.
///
/// ```
/// use ng911_tls::Target;
///
/// let target = "192.0.2.7:5061".parse::<Target>()?.named("esrp.state.example")?;
/// assert_eq!((target.host(), target.port()), ("192.0.2.7", Some(5061)));
/// assert_eq!(target.name(), "esrp.state.example");
/// # Ok::<(), ng911_tls::InvalidTarget>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    host: String,
    port: Option<u16>,
    name: Option<String>,
}

impl Target {
    /// Expects `name` in the certificate, in place of the host.
    pub fn named(self, name: &str) -> Result<Self, InvalidTarget> {
        let name = name.trim_matches(['[', ']']);
        ServerName::try_from(name).map_err(|_| InvalidTarget)?;

        let name = Some(name.to_owned());
        Ok(Self { name, ..self })
    }

    /// The same host, at `port`.
    #[must_use]
    pub fn with_port(self, port: u16) -> Self {
        let port = Some(port);
        Self { port, ..self }
    }

    /// The DNS name or the IP address, with no brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, if one was given.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    /// The name that the certificate must hold.
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.host)
    }
}

impl From<SocketAddr> for Target {
    fn from(address: SocketAddr) -> Self {
        Self {
            host: address.ip().to_string(),
            port: Some(address.port()),
            name: None,
        }
    }
}

impl FromStr for Target {
    type Err = InvalidTarget;

    fn from_str(text: &str) -> Result<Self, InvalidTarget> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => {
                (host, Some(port.parse().map_err(|_| InvalidTarget)?))
            }
            _ => (text, None),
        };

        let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let is_valid = match bracketed {
            // A link-local address names its interface after a percent sign.
            Some(inner) => inner.split('%').next().is_some_and(is_ipv6),
            None => matches!(host.parse(), Ok(IpAddr::V4(_))) || DnsName::try_from(host).is_ok(),
        };
        if !is_valid {
            return Err(InvalidTarget);
        }

        Ok(Self {
            host: bracketed.unwrap_or(host).to_owned(),
            port,
            name: None,
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]", self.host)?,
            false => f.write_str(&self.host)?,
        }
        match self.port {
            Some(port) => write!(f, ":{port}"),
            None => Ok(()),
        }
    }
}

/// A text is not a [`Target`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("write it as HOST:PORT or HOST, with no scheme, and an IPv6 address in brackets")]
#[non_exhaustive]
pub struct InvalidTarget;

fn is_ipv6(text: &str) -> bool {
    text.parse::<Ipv6Addr>().is_ok()
}
