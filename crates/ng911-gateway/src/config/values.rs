//! The types of single values in the file.

use std::fmt::{self, Display};
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// A value that is written as a string.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Parsed<T>(pub(super) T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse()
            .map(Self)
            .map_err(|cause| D::Error::custom(format!("{text:?}: {cause}")))
    }
}

pub(super) type Time = Option<Parsed<humantime::Duration>>;

pub(super) fn duration(time: &Time) -> Option<Duration> {
    time.as_ref().map(|time| *time.0)
}

/// A list that must not be empty, since that would mean "none" to some and "any" to others.
#[derive(Debug)]
pub(super) struct List<T>(pub(super) Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Vec::deserialize(deserializer)? {
            items if items.is_empty() => Err(D::Error::custom("an empty list matches nothing")),
            items => Ok(Self(items)),
        }
    }
}

/// `host:port`, looked up anew for each connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address(http::uri::Authority);

impl Address {
    pub(crate) fn host(&self) -> &str {
        self.0.host()
    }

    pub(crate) fn as_str(&self) -> &str {
        self.0.as_str()
    }

    pub(super) fn with_host(&self, host: &str) -> Result<Self, &'static str> {
        format!("{host}:{}", self.0.port_u16().unwrap_or_default()).parse()
    }

    pub(crate) fn authority(&self) -> &http::uri::Authority {
        &self.0
    }

    pub(super) fn is_loopback(&self) -> bool {
        let ip = self.host().trim_matches(['[', ']']).parse::<IpAddr>();
        ip.is_ok_and(|ip| ip.is_loopback()) || self.host().eq_ignore_ascii_case("localhost")
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let authority = text.parse::<http::uri::Authority>().ok();
        let is_whole = |a: &http::uri::Authority| a.port().is_some() && !a.host().is_empty();
        let authority = authority.filter(|authority| is_whole(authority) && !text.contains('@'));
        authority
            .map(Self)
            .ok_or("write it as HOST:PORT, with no scheme")
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub(super) type Listen = Parsed<SocketAddr>;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Allow {
    Anyone,
    Member,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ClientCertificate {
    #[default]
    Required,
    Optional,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
pub(super) enum TlsVersion {
    #[serde(rename = "1.2")]
    V12,
    #[serde(rename = "1.3")]
    V13,
}
