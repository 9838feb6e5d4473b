use std::time::Duration;

use der::Decode;
use ng911_pki::{OcspAnswer, OcspEntry, OcspResponse, OcspSigner, OcspStatus, Serial, Timestamp};
use x509_ocsp::{BasicOcspResponse, CertStatus};

use crate::authority::{AUTHORITY, BY_PARITY, KEY_HASH, REAL};
use crate::text::{assert_one_line, replace};

const SKEW: Duration = Duration::from_secs(15 * 60);

/// No response passes without its CA's signature. With it, an answer is one that the response
/// gives, and a "good" is current and hides no "revoked".
pub fn ocsp(input: &[u8]) {
    let der = replace(input, KEY_HASH, AUTHORITY.id.issuer_key_hash.as_bytes());
    let response = match OcspResponse::from_der(&der) {
        Ok(response) => response,
        Err(error) => return assert_one_line(error),
    };
    let entries: Vec<_> = response.entries().collect();
    let revoked = revoked_serials(&der).unwrap_or_default();
    for (
        index,
        OcspEntry {
            serial,
            this_update,
            next_update,
            ..
        },
    ) in entries.iter().enumerate().take(3)
    {
        let verify = |now, algorithms| response.verify(&AUTHORITY.ca, serial, &[], now, algorithms);
        assert!(
            index > 0 || verify(*this_update, *REAL).is_err(),
            "a forgery passes"
        );
        for now in [
            *this_update,
            *this_update - SKEW * 2,
            next_update.unwrap_or(Timestamp::MAX),
        ] {
            match verify(now, BY_PARITY) {
                Ok(answer) => {
                    assert!(answer.revocation.is_some() || !revoked.contains(serial));
                    assert!(
                        entries
                            .iter()
                            .any(|e| e.serial == *serial && gives(e, &answer))
                    );
                    assert_current(&answer, now);
                }
                Err(error) => assert_one_line(error),
            }
        }
    }
}

fn gives(entry: &OcspEntry, answer: &OcspAnswer) -> bool {
    entry.status
        == answer
            .revocation
            .map_or(OcspStatus::Good, OcspStatus::Revoked)
        && entry.this_update == answer.this_update
        && entry
            .next_update
            .is_none_or(|next_update| answer.expires <= next_update)
}

fn assert_current(answer: &OcspAnswer, now: Timestamp) {
    if answer.revocation.is_none() {
        assert!(answer.this_update <= now + SKEW && now < answer.expires);
    }
    match &answer.signer {
        OcspSigner::Issuer => {}
        OcspSigner::Delegate { certificate, .. } => {
            assert_eq!(certificate.issuer(), AUTHORITY.ca.subject());
            let latest = now.max(answer.revocation.map_or(now, |_| answer.this_update));
            assert!(certificate.not_before() <= latest + SKEW && now <= certificate.not_after());
            assert!(answer.expires <= certificate.not_after());
        }
        other => panic!("nobody else is trusted, yet the signer is {other:?}"),
    }
}

/// What a reading of the whole response finds revoked under the CA.
fn revoked_serials(der: &[u8]) -> Option<Vec<Serial>> {
    let bytes = x509_ocsp::OcspResponse::from_der(der)
        .ok()?
        .response_bytes?;
    let basic = BasicOcspResponse::from_der(bytes.response.as_bytes()).ok()?;
    let ours = &AUTHORITY.id;
    let revoked = basic
        .tbs_response_data
        .responses
        .into_iter()
        .filter(|single| {
            matches!(single.cert_status, CertStatus::Revoked(_))
                && single.cert_id.hash_algorithm.oid == ours.hash_algorithm.oid
                && single.cert_id.issuer_name_hash == ours.issuer_name_hash
                && single.cert_id.issuer_key_hash == ours.issuer_key_hash
        });
    Some(
        revoked
            .map(|one| Serial::from_bytes(one.cert_id.serial_number.as_bytes()))
            .collect(),
    )
}
