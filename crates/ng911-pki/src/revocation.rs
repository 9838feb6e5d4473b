use std::fmt;
use std::sync::Arc;

use crate::{Escaped, Timestamp};

/// When and why a certificate was revoked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revocation {
    /// The time that the CA gives.
    pub time: Timestamp,
    /// The reason that the CA gives.
    pub reason: RevocationReason,
}

impl Revocation {
    /// Whether nothing can undo it (CP 4.9.13). Only a `certificateHold` can be lifted.
    pub fn is_final(&self) -> bool {
        self.reason != RevocationReason::CERTIFICATE_HOLD
    }

    /// Whether what the key signed until `time` still stands: this came later, and for a reason
    /// that casts no doubt on the key. A theft is always found out after it happened.
    #[doc(hidden)]
    pub fn spares(&self, time: Timestamp) -> bool {
        time < self.time && !self.doubts_key()
    }

    /// Which of two revocations counts: a final one, and then one that casts doubt on the key. A CA
    /// may learn of a theft after it has revoked a certificate for another reason.
    #[doc(hidden)]
    pub fn gravity(&self) -> impl Ord + use<> {
        (self.is_final(), self.doubts_key())
    }

    /// Whether no other revocation could count for more.
    #[doc(hidden)]
    pub fn is_gravest(&self) -> bool {
        self.is_final() && self.doubts_key()
    }

    fn doubts_key(&self) -> bool {
        let harmless = [
            RevocationReason::AFFILIATION_CHANGED,
            RevocationReason::SUPERSEDED,
            RevocationReason::CESSATION_OF_OPERATION,
        ];
        !harmless.contains(&self.reason)
    }

    /// Whether this is how a responder says that the CA never issued the certificate: a hold
    /// since the start of 1970 (RFC 6960 section 2.2).
    #[doc(hidden)]
    pub fn is_never_issued(&self) -> bool {
        !self.is_final() && self.time.unix() == 0
    }
}

/// A `CRLReason` of RFC 5280 section 5.3.1. It prints and parses by its name there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct RevocationReason(pub(crate) u8);

impl RevocationReason {
    /// No reason given.
    pub const UNSPECIFIED: Self = Self(0);
    /// The holder's key is compromised.
    pub const KEY_COMPROMISE: Self = Self(1);
    /// The CA's key is compromised.
    pub const CA_COMPROMISE: Self = Self(2);
    /// A newer certificate replaces it.
    pub const SUPERSEDED: Self = Self(4);
    /// Suspended. The PCA never does this, but other PKIs do.
    pub const CERTIFICATE_HOLD: Self = Self(6);
    const AFFILIATION_CHANGED: Self = Self(3);
    const CESSATION_OF_OPERATION: Self = Self(5);
    pub(crate) const REMOVE_FROM_CRL: Self = Self(8);

    const NAMES: [(u8, &str); 10] = [
        (0, "unspecified"),
        (1, "keyCompromise"),
        (2, "cACompromise"),
        (3, "affiliationChanged"),
        (4, "superseded"),
        (5, "cessationOfOperation"),
        (6, "certificateHold"),
        (8, "removeFromCRL"),
        (9, "privilegeWithdrawn"),
        (10, "aACompromise"),
    ];

    /// The reason with this name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let known = Self::NAMES
            .iter()
            .find(|(_, known)| known.eq_ignore_ascii_case(name));
        known.map(|&(code, _)| Self(code))
    }

    /// Reads a `CRLReason`. One that is unreadable must not soften the revocation.
    pub(crate) fn from_der(der: &[u8]) -> Self {
        match *der {
            [tag, 1, code] if tag == der::Tag::Enumerated.octet() => Self(code),
            _ => Self::UNSPECIFIED,
        }
    }

    /// Its number on the wire.
    pub fn code(self) -> u8 {
        self.0
    }
}

impl fmt::Display for RevocationReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(code, _)| *code == self.0) {
            Some((_, name)) => f.write_str(name),
            None => write!(f, "reason {}", self.0),
        }
    }
}

/// Where a piece of evidence came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// The OCSP responder at this URL.
    Ocsp(Arc<str>),
    /// An OCSP response that a server stapled to its handshake.
    Staple,
    /// The CRL at this URL or path.
    Crl(Arc<str>),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ocsp(url) => write!(f, "OCSP from {}", Escaped(url)),
            Self::Staple => f.write_str("a stapled OCSP response"),
            Self::Crl(origin) => write!(f, "CRL from {}", Escaped(origin)),
        }
    }
}

/// Why an OCSP response or a CRL counts as no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EvidenceError {
    /// The bytes are not what was asked for.
    #[error("it is malformed: {0}")]
    Malformed(String),
    /// The responder is not working: `tryLater` or `internalError`.
    #[error("the responder answered {0}")]
    Unavailable(&'static str),
    /// The responder turned this request down, as with `unauthorized`.
    #[error("the responder answered {0}")]
    Rejected(&'static str),
    /// The responder does not know the certificate.
    #[error("the responder answered unknown")]
    Unknown,
    /// The response is about other certificates.
    #[error("it answers for another certificate")]
    WrongCertificate,
    /// The CRL is another CA's.
    #[error("it is from another CA")]
    WrongIssuer,
    /// The signature is not the CA's, or its responder's.
    #[error("its signature does not verify")]
    BadSignature,
    /// The signature algorithm is weak or unknown.
    #[error("it is signed with {0}, which is not accepted")]
    Algorithm(String),
    /// The signature is good, but its maker has no authority, for the reason given.
    #[error("its signer {0}")]
    Signer(&'static str),
    /// It is past its `nextUpdate`.
    #[error("it expired {0}")]
    Expired(Timestamp),
    /// It is dated further ahead than clocks plausibly differ.
    #[error("it is dated {0}, which is in the future")]
    NotYetValid(Timestamp),
    /// It cannot be understood without the feature named.
    #[error("it uses {0}, which is not supported")]
    Unsupported(String),
}

impl EvidenceError {
    pub(crate) fn critical_extension(oid: impl fmt::Display) -> Self {
        Self::Unsupported(format!("the critical extension {oid}"))
    }
}

#[doc(hidden)] // For `?` in this crate; `der` is not part of its API.
impl From<der::Error> for EvidenceError {
    fn from(error: der::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}

/// How far ahead of our clock a CA's may run.
pub(crate) const CLOCK_SKEW: std::time::Duration = std::time::Duration::from_secs(15 * 60);
