use std::time::Duration;

use ng911_identity::Status;
use ng911_pki::{AuthenticCrl, Crl, Serial, lint};
use x509_parser::prelude::{CertificateRevocationList, FromDer, ReasonCode};

use crate::authority::{AUTHORITY, CREDULOUS, REAL};
use crate::text::{assert_one_line, assert_printable};

/// No CRL passes without its CA's signature. With it, every entry that another parser sees is
/// found, and nothing is confirmed outside the CRL's dates.
pub fn crl(input: &[u8]) {
    assert_printable(&lint::crl(input));
    let crl = match Crl::from_der(input) {
        Ok(crl) => crl,
        Err(error) => return assert_one_line(error),
    };
    _ = crl.issuer();
    assert_one_line(
        crl.verify(&AUTHORITY.ca, *REAL)
            .expect_err("a forgery passes"),
    );
    let Ok(authentic) = crl.verify(&AUTHORITY.ca, CREDULOUS) else {
        return;
    };

    assert!(!authentic.is_newer_than(&authentic));
    assert_eq!(authentic.revocations_missing_from(&authentic).count(), 0);
    assert!(
        crl.next_update()
            .is_none_or(|next_update| next_update == authentic.expires())
    );
    for now in [
        authentic.valid_from() - Duration::from_secs(1),
        authentic.expires(),
    ] {
        assert_ne!(authentic.status(&AUTHORITY.leaf, now), Status::Confirmed);
    }
    if let Ok((_, other)) = CertificateRevocationList::from_der(input) {
        assert!(crl.entry_count() <= other.iter_revoked_certificates().count());
        assert_lists(&authentic, &other);
    }
}

fn assert_lists(ours: &AuthenticCrl, other: &CertificateRevocationList<'_>) {
    for entry in other.iter_revoked_certificates() {
        let found = ours.revocation(&Serial::from_bytes(entry.raw_serial()));
        match entry.reason_code().map(|(_, reason)| reason) {
            Some(ReasonCode::RemoveFromCRL) => {}
            Some(ReasonCode::CertificateHold) => assert!(found.is_some(), "a hold is lost"),
            _ => assert!(
                found.is_some_and(|found| found.is_final()),
                "a revocation is lost"
            ),
        }
    }
}
