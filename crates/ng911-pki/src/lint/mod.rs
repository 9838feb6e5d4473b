//! Where a certificate or a CRL departs from the Certificate Policy.
//!
//! Admission asks little, so that no call is turned away over a formality. Lint asks the rest.
//! It checks no signature and reads no clock: a clean report does not make a certificate trusted.
//!
//! ```
//! use ng911_pki::lint::{self, Severity};
//!
//! let report = lint::crl(b"<html>Please sign in</html>");
//! assert_eq!(report.findings[0].rule.id, "malformed");
//! assert_eq!(report.findings[0].rule.severity, Severity::Error);
//! ```
//!
//! "VP" is the PCA's *Certificate Validation Guidelines*, version 1.0. `docs/lint.md` lists the
//! rules, and how the CP is read where it contradicts itself.

use x509_parser::prelude::{FromDer, X509Certificate};

use crate::Certificate;

mod attributes;
mod crl;
mod extensions;
mod fields;
mod hierarchy;
mod identity;
mod keys;
mod names;
mod pointers;
mod profile;
mod report;
mod rules;
mod usage;
mod validity;

use profile::Target;
use report::Findings;
pub use report::{Finding, Report, Rule, Severity};

/// Lints a certificate against the profile that it appears to have.
///
/// Without `issuer`, the rules that need it go by what the issuer's name shows, or are skipped.
pub fn certificate(certificate: &Certificate, issuer: Option<&Certificate>) -> Report {
    let mut findings = Findings::default();
    let x509 = match X509Certificate::from_der(certificate.der()) {
        Ok((_, x509)) => x509,
        Err(error) => {
            findings.add(
                &rules::MALFORMED,
                format!("it is not a certificate: {error}"),
            );
            return findings.into_report("certificate");
        }
    };

    let target = Target::new(certificate, x509, issuer);
    fields::check(&target, &mut findings);
    keys::check(&target, &mut findings);
    validity::check(&target, &mut findings);
    names::check(&target, &mut findings);
    hierarchy::check(&target, &mut findings);
    extensions::check(&target, &mut findings);
    usage::check(&target, &mut findings);
    pointers::check(&target, &mut findings);
    identity::check(&target, &mut findings);
    findings.into_report(target.profile.name())
}

/// Applies the rules on what a request decides to a certificate that stands in for it.
pub(crate) fn request(stand_in: &Certificate, has_key: bool) -> Report {
    let Ok((_, x509)) = X509Certificate::from_der(stand_in.der()) else {
        return certificate(stand_in, None);
    };

    let (target, mut findings) = (Target::new(stand_in, x509, None), Findings::default());
    if has_key {
        keys::check_strength(&target, &mut findings);
    }
    names::check(&target, &mut findings);
    identity::check(&target, &mut findings);
    findings.into_report(target.profile.name())
}

/// Lints a DER CRL, even one that [`Crl`](crate::Crl) would set aside.
///
/// A rule that many entries break is reported once, with their number.
pub fn crl(der: &[u8]) -> Report {
    let mut findings = Findings::default();
    if let Err(error) = crl::check(der, &mut findings) {
        findings.add(
            &rules::MALFORMED,
            format!("it is not a well-formed DER CRL: {error}"),
        );
    }
    findings.into_report("CRL")
}

/// Every rule, in the order of the manual.
pub fn rules() -> &'static [Rule] {
    rules::ALL
}
