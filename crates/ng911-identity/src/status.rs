use std::fmt;
use std::str::FromStr;

/// What is known about the revocation of a certificate, ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "lowercase"))]
#[non_exhaustive]
pub enum Status {
    /// A current OCSP response or CRL says that it is good.
    Confirmed,
    /// There is nothing current, and a CRL past its `nextUpdate` does not list it.
    Stale,
    /// There is no evidence either way.
    Unchecked,
    /// An authentic OCSP response or CRL says that it is revoked.
    Revoked,
}

impl Status {
    /// The name used in logs, metrics and the `NG911-Status` header.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Stale => "stale",
            Self::Unchecked => "unchecked",
            Self::Revoked => "revoked",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Reads what [`Status::as_str`] gives.
impl FromStr for Status {
    type Err = UnknownStatus;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        [Self::Confirmed, Self::Stale, Self::Unchecked, Self::Revoked]
            .into_iter()
            .find(|status| status.as_str() == text)
            .ok_or(UnknownStatus)
    }
}

/// The text names no [`Status`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a status is confirmed, stale, unchecked or revoked")]
#[non_exhaustive]
pub struct UnknownStatus;
