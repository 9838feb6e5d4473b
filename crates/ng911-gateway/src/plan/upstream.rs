use std::fmt;
#[cfg(unix)]
use std::os::unix::net::SocketAddr;
use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;

use super::address::Address;

/// The element behind an HTTP listener.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Upstream {
    pub(crate) place: Place,
    pub(crate) protocol: Protocol,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Protocol {
    #[default]
    Http1,
    /// In plain text, with prior knowledge (RFC 9113 section 3.3).
    Http2,
}

/// Where an upstream listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Tcp(Address),
    #[cfg(unix)]
    Unix(std::path::PathBuf),
}

impl Place {
    /// Starts a relative path at `folder`.
    pub(crate) fn within(&self, folder: &Path) -> Result<Self, String> {
        match self {
            Self::Tcp(_) => Ok(self.clone()),
            #[cfg(unix)]
            Self::Unix(path) => {
                let path = folder.join(path);
                match SocketAddr::from_pathname(&path) {
                    Ok(_) => Ok(Self::Unix(path)),
                    Err(_) => Err(format!(
                        "{path:?} cannot be a socket's path, which has about 100 bytes at most"
                    )),
                }
            }
        }
    }

    pub(crate) fn tcp(&self) -> Option<&Address> {
        match self {
            Self::Tcp(address) => Some(address),
            #[cfg(unix)]
            Self::Unix(_) => None,
        }
    }

    pub(crate) fn is_local(&self) -> bool {
        self.tcp().is_none_or(Address::is_loopback)
    }
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // `unix:8080` is a host and a port, as it always was.
        let tcp = text.parse().map(Self::Tcp);
        match text.strip_prefix("unix:") {
            Some("") => Err("write it as unix:PATH"),
            #[cfg(unix)]
            Some(path) if tcp.is_err() => Ok(Self::Unix(path.into())),
            _ => tcp,
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            #[cfg(unix)]
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
