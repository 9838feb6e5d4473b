//! What lifts a `certificateHold`, and what does not.

use tempfile::NamedTempFile;

use crate::support::*;

const MINUTE: Duration = Duration::from_secs(60);

fn hold(pki: &TestPki, credential: &Credential) {
    pki.revoke_for(credential.name(), RevocationReason::CERTIFICATE_HOLD)
        .unwrap();
}

/// The root's CRL as of now.
fn crl_file(pki: &TestPki) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, pki.crl("root").unwrap()).unwrap();
    file
}

/// The outcome for a peer that OCSP has on hold, beside CRLs that do not list it. Each CRL is in a
/// series of its own, and is dated so many minutes after that answer.
async fn held_by_ocsp(crl_dates: &[i64]) -> &'static str {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue_under("root", esrp()).unwrap();
    pki.set_fault(Channel::Crl, Fault::Down);
    pki.clock().advance(HOUR);
    let now = pki.clock().timestamp();

    let mut files = Vec::new();
    for (series, minutes) in crl_dates.iter().enumerate() {
        pki.set_habits(|habits| habits.issuing_distribution_point = series == 1);
        set_clock(&pki, now.unix() + 60 * minutes);
        files.push(crl_file(&pki));
    }
    set_clock(&pki, now.unix());
    hold(&pki, &leaf);

    let judge = files
        .iter()
        .fold(judge(&pki), |judge, file| judge.crl_file(file.path()));
    outcome(&pki, &judge.build().unwrap(), &leaf).await
}

fn set_clock(pki: &TestPki, unix: i64) {
    let difference = unix - pki.clock().timestamp().unix();
    let by = Duration::from_secs(difference.unsigned_abs());
    match difference > 0 {
        true => pki.clock().advance(by),
        false => pki.clock().rewind(by),
    }
}

#[tokio::test]
async fn only_a_later_crl_whose_time_has_come_lifts_a_hold_from_ocsp() {
    for (crl_dates, expected) in [
        (&[5][..], "confirmed"),
        (&[-5], "revoked"),
        (&[600], "revoked"),
        (&[-5, 5], "confirmed"),
        (&[5, -5], "confirmed"),
    ] {
        assert_eq!(held_by_ocsp(crl_dates).await, expected, "{crl_dates:?}");
    }
}

#[tokio::test]
async fn a_delta_lifts_a_hold_only_by_naming_it_and_in_time_for_the_first_call() {
    let pki = TestPki::new().unwrap();
    let bare = || esrp().flaw(Flaw::NoOcspUrl).flaw(Flaw::NoCrlUrl);
    let spec = || bare().extension("2.5.29.46", false, freshest_crl(&pki, "root"));
    let [released, left_out] = [(); 2].map(|()| pki.issue_under("root", spec()).unwrap());
    hold(&pki, &released);
    hold(&pki, &left_out);
    let base = crl_file(&pki);

    pki.clock().advance(MINUTE);
    pki.set_habits(|habits| habits.delta_crls = true);
    let removal = RevocationReason::from_name("removeFromCRL").unwrap();
    pki.revoke_for(released.name(), removal).unwrap();
    pki.reinstate(left_out.name()).unwrap();

    pki.set_habits(|habits| habits.slow_delay = Duration::from_millis(300));
    pki.set_fault(Channel::DeltaCrl, Fault::Slow);
    let judge = judge(&pki).crl_file(base.path()).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &released).await, "confirmed");
    assert_eq!(outcome(&pki, &judge, &left_out).await, "revoked");
}
