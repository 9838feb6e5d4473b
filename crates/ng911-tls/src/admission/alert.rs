use std::sync::Arc;

use ng911_pki::{Check, Reason, Refusal};
use rustls::{CertificateError, OtherError};

/// Picks the error, and so the TLS alert, that fits.
pub(super) fn certificate_error(refusal: Refusal) -> CertificateError {
    match refusal.reason() {
        Reason::Expired { not_after, now } => CertificateError::ExpiredContext {
            time: (*now).into(),
            not_after: (*not_after).into(),
        },
        Reason::NotYetValid { not_before, now } => CertificateError::NotValidYetContext {
            time: (*now).into(),
            not_before: (*not_before).into(),
        },
        Reason::Revoked(..) => CertificateError::Revoked,
        Reason::UnknownIssuer(_) | Reason::UntrustedRoot => CertificateError::UnknownIssuer,
        Reason::BadSignature | Reason::Possession => CertificateError::BadSignature,
        Reason::CriticalExtension => CertificateError::UnhandledCriticalExtension,
        Reason::Name { .. } => CertificateError::NotValidForName,
        Reason::Malformed(_) | Reason::QuadId(_) | Reason::Version(_) => {
            CertificateError::BadEncoding
        }
        reason => match reason.check() {
            // The only error that gives `unsupported_certificate`.
            Check::Algorithms | Check::Usage => CertificateError::InvalidPurpose,
            Check::QuadId | Check::Policy | Check::Containment | Check::Requirement => {
                CertificateError::ApplicationVerificationFailure
            }
            _ => whole_refusal(refusal),
        },
    }
}

/// The one error that can hold our reason. Its alert is `certificate_unknown`.
pub(super) fn whole_refusal(refusal: Refusal) -> CertificateError {
    CertificateError::Other(OtherError(Arc::new(refusal)))
}
