//! The types of single values in the file.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::str::FromStr;
use std::time::Duration;

use ng911_tls::identity::reading::List;
use serde::de::value::{SeqAccessDeserializer, StrDeserializer};
use serde::de::{Error, SeqAccess, Visitor};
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

/// One string, or a list of them.
pub(super) struct OneOrMore<T>(pub(super) Vec<Parsed<T>>);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for OneOrMore<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(Vec::new()))
    }
}

impl<'de, T: FromStr<Err: Display>> Visitor<'de> for OneOrMore<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a list of strings")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self, E> {
        Ok(Self(vec![Parsed::deserialize(StrDeserializer::new(text))?]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        Ok(Self(
            List::deserialize(SeqAccessDeserializer::new(items))?.0,
        ))
    }
}

/// `IP` or `IP:PORT`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct NameServer(pub(super) SocketAddr);

impl FromStr for NameServer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const DNS_PORT: u16 = 53;

        let address = text
            .parse()
            .or_else(|_| text.parse().map(|ip| SocketAddr::new(ip, DNS_PORT)));
        address.map(Self).map_err(|_| "write it as IP or IP:PORT")
    }
}

pub(super) type Listen = Parsed<SocketAddr>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ClientCertificate {
    #[default]
    Required,
    Optional,
    Lenient,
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
