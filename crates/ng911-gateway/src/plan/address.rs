use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use http::uri::Authority;
use ng911_tls::Target;

/// `host:port`, looked up anew for each connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address(Authority);

impl Address {
    /// An IPv6 address has no brackets.
    pub(crate) fn host(&self) -> &str {
        self.0.host().trim_matches(['[', ']'])
    }

    /// Parsing has checked that there is one.
    pub(crate) fn port(&self) -> u16 {
        self.0.port_u16().unwrap_or_default()
    }

    pub(crate) fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub(crate) fn authority(&self) -> &Authority {
        &self.0
    }

    /// The name in `target`'s certificate, with its port.
    pub(crate) fn named_by(target: &Target) -> Option<Self> {
        let (name, port) = (target.name(), target.port()?);
        match name.contains(':') {
            true => format!("[{name}]:{port}").parse().ok(),
            false => format!("{name}:{port}").parse().ok(),
        }
    }

    pub(crate) fn is_loopback(&self) -> bool {
        let ip = self.host().parse::<IpAddr>();
        ip.is_ok_and(|ip| ip.is_loopback()) || self.host().eq_ignore_ascii_case("localhost")
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write it as HOST:PORT, with no scheme";

        let authority = text.parse::<Authority>().map_err(|_| ADVICE)?;
        if authority.port().is_none() || authority.host().is_empty() || text.contains('@') {
            return Err(ADVICE);
        }
        Ok(Self(authority))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
