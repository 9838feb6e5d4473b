use std::str::FromStr;
use std::time::Duration;

use ng911_tls::pki::{RevocationReason, Timestamp};
use serde::de::{DeserializeOwned, IntoDeserializer};

use crate::issue::DAY;
use crate::state::registry::revocation_reason;
use crate::{Channel, Error, Fault, Flaw, KeyKind, KeyUsage, Kind, Spec};

/// A whole PKI, described in TOML. `certs-test/pki.toml` is the standard one.
///
/// ```
/// let manifest: ng911_testkit::Manifest = r#"
///     version = 1
///
///     [[certificate]]
///     name = "root"
///     kind = "root"
///     id = "pca.test"
/// "#.parse()?;
/// # Ok::<(), ng911_testkit::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Manifest {
    pub(crate) entries: Vec<Entry>,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    version: u32,
    certificate: Vec<Entry>,
}

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) issuer: Option<String>,
    /// The certificate whose name and key this one takes.
    pub(crate) of: Option<String>,
    id: Option<String>,
    #[serde(default)]
    roles: Vec<String>,
    owner: Option<String>,
    quad_id: Option<String>,
    subject: Option<String>,
    pub(crate) key: Option<KeyKind>,
    names: Option<Vec<String>>,
    key_usage: Option<Vec<KeyUsage>>,
    starts_in_days: Option<i32>,
    days: Option<u32>,
    #[serde(default)]
    flaws: Vec<Flaw>,
    #[serde(default)]
    pub(crate) foreign: bool,
    revoked: Option<String>,
    refused: Option<String>,
}

impl Manifest {
    /// Every kind of certificate, ICAs down to tier 5, a root rollover, and named bad cases.
    pub fn standard() -> Result<Self, Error> {
        ng911_certs_test::MANIFEST.parse()
    }

    /// Only the certificates in `names`, and those that they rest on.
    #[must_use]
    pub fn only(mut self, names: &[&str]) -> Self {
        let mut needed: Vec<String> = names.iter().map(|name| (*name).to_owned()).collect();
        for entry in self.entries.iter().rev() {
            if needed.contains(&entry.name) {
                needed.extend(entry.issuer.iter().chain(&entry.of).cloned());
            }
        }
        self.entries.retain(|entry| needed.contains(&entry.name));
        self
    }

    /// The name of each subscriber and, for a bad case, the
    /// [reason](ng911_tls::Reason::code) that it must be refused with.
    pub fn subscribers(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        let entries = self
            .entries
            .iter()
            .filter(|e| !e.kind.is_ca() && e.kind != Kind::Responder);
        entries.map(|entry| (entry.name.as_str(), entry.refused.as_deref()))
    }
}

impl FromStr for Manifest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let document: Document =
            toml::from_str(text).map_err(|error| Error::Invalid(error.to_string()))?;
        match document.version {
            1 => Ok(Self {
                entries: document.certificate,
            }),
            other => Err(Error::Invalid(format!(
                "manifest version {other} is not known; this reads version 1"
            ))),
        }
    }
}

impl Entry {
    pub(crate) fn spec(&self, twin_id: Option<&str>, now: Timestamp) -> Result<Spec, Error> {
        let id = self.id.as_deref().or(twin_id);
        let id = id.ok_or_else(|| Error::Invalid("it needs an `id`, or an `of`".into()))?;
        let days = |count: u32| DAY.checked_mul(count).unwrap_or(Duration::MAX);
        let shifted = |by: i32| {
            if by < 0 {
                now - days(by.unsigned_abs())
            } else {
                now + days(by.unsigned_abs())
            }
        };
        Ok(Spec {
            owner: self.owner.clone(),
            quad_id: self.quad_id.clone(),
            subject: self.subject.clone(),
            names: self.names.clone(),
            key_usage: self.key_usage.clone(),
            not_before: self.starts_in_days.map(shifted),
            lifetime: self.days.map(days),
            flaws: self.flaws.clone(),
            ..Spec::new(self.kind, id).roles(self.roles.iter().map(String::as_str))
        })
    }

    pub(crate) fn revocation(&self) -> Result<Option<RevocationReason>, Error> {
        self.revoked.as_deref().map(revocation_reason).transpose()
    }
}

/// Flags take the same words as a manifest.
macro_rules! from_str_as_in_a_manifest {
    ($($type:ty),*) => {$(
        impl FromStr for $type {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self, Error> {
                from_word(word)
            }
        }
    )*};
}

from_str_as_in_a_manifest!(Channel, Fault, Flaw, KeyKind, KeyUsage, Kind);

fn from_word<T: DeserializeOwned>(word: &str) -> Result<T, Error> {
    T::deserialize(word.into_deserializer())
        .map_err(|e: serde::de::value::Error| Error::Invalid(e.to_string()))
}
