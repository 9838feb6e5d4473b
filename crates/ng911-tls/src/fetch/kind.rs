use std::time::Duration;

use crate::config::Limits;

/// What is fetched. Each kind has its own slots, so that a hanging responder cannot starve the
/// CRLs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Ocsp,
    Crl,
    CaIssuers,
    /// The certificates of a record's signer.
    X5u,
}

impl Kind {
    pub(super) const COUNT: usize = 4;

    /// Its name in logs and metrics.
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Ocsp => "ocsp",
            Self::Crl => "crl",
            Self::CaIssuers => "ca_issuers",
            Self::X5u => "x5u",
        }
    }

    /// The name and the value of the limit on a whole fetch.
    pub(super) fn timeout(self, limits: &Limits) -> (&'static str, Duration) {
        match self {
            Self::Crl => ("crl_timeout", limits.crl_timeout),
            Self::Ocsp | Self::CaIssuers | Self::X5u => ("fetch_timeout", limits.fetch_timeout),
        }
    }

    /// The name and the value of the limit on an answer's size.
    pub(super) fn max_bytes(self, limits: &Limits) -> (&'static str, usize) {
        match self {
            Self::Crl => ("crl_bytes", limits.crl_bytes),
            Self::Ocsp | Self::CaIssuers | Self::X5u => ("ocsp_bytes", limits.ocsp_bytes),
        }
    }
}
