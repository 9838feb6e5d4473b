use std::fmt;
use std::sync::Arc;

use crate::Certificate;

mod check;
mod reason;

pub use check::Check;
pub use reason::Reason;

/// Why a peer is not admitted: which certificate failed, and which check.
///
/// It prints as one line that is safe for a log, such as `esrp1.state.example: revoked
/// 2026-03-02 14:07 UTC (keyCompromise), by OCSP from http://ocsp.state.example`.
#[derive(Clone, Debug)]
pub struct Refusal(Arc<Details>);

#[derive(Debug)]
struct Details {
    reason: Reason,
    certificate: Option<Certificate>,
    chain: Vec<Certificate>,
}

impl Refusal {
    /// A refusal of `chain`, leaf first, because of `certificate`.
    #[doc(hidden)]
    pub fn new(reason: Reason, certificate: &Certificate, chain: &[Certificate]) -> Self {
        let certificate = Some(certificate.clone());
        Self(Arc::new(Details {
            reason,
            certificate,
            chain: chain.to_vec(),
        }))
    }

    /// What is wrong.
    pub fn reason(&self) -> &Reason {
        &self.0.reason
    }

    /// The reason in words, with what only the certificate can add to it.
    #[doc(hidden)]
    pub fn cause(&self) -> String {
        let reason = self.reason();
        if *reason == Reason::CriticalExtension
            && let Some(certificate) = self.certificate()
            && let Some(name) = certificate.unsupported_extension()
        {
            return format!("{reason}: {name}");
        }
        reason.to_string()
    }

    /// The certificate at fault, unless none could be read.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.0.certificate.as_ref()
    }

    /// The peer's chain as far as it could be followed, leaf first. It is not verified.
    pub fn chain(&self) -> &[Certificate] {
        &self.0.chain
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Self(Arc::new(Details {
            reason,
            certificate: None,
            chain: Vec::new(),
        }))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.chain().first(), self.certificate()) {
            (Some(leaf), Some(ca)) if leaf != ca => write!(f, "{leaf}, through CA \"{ca}\": ")?,
            (_, Some(certificate)) => write!(f, "{certificate}: ")?,
            (_, None) => {}
        }
        crate::Escaped(self.cause()).fmt(f)
    }
}

impl std::error::Error for Refusal {}
