//! A stored record, judged as of a past time.

use ng911_tls::BlockList;
use ng911_tls::pki::RevocationReason;

use crate::support::*;

/// Time keeps moving, since a fetch that is just ending plans the next from the time that it sees.
async fn until_revoked(pki: &TestPki, verifier: &Verifier, jws: &str) {
    eventually(async || {
        pki.clock().advance(RECHECK);
        outcome(verifier, jws).await == "revoked"
    })
    .await;
}

#[tokio::test]
async fn the_path_must_have_been_valid_then_under_todays_trust() {
    let pki = TestPki::new().unwrap();
    let (jws, stored) = (signed(&pki.issue(esrp()).unwrap()), pki.clock().timestamp());
    pki.clock().advance(200 * DAY);
    let tls = trust(&pki).build().unwrap();
    let verifier = Verifier::new(&tls);

    // What is learnt for one time must not decide for another.
    for _ in 0..2 {
        // Today's "good" says nothing of a certificate that its CA may have forgotten.
        assert_eq!(outcome(&verifier.as_of(stored), &jws).await, "unchecked");
        assert_eq!(outcome(&verifier, &jws).await, "expired");
        assert_eq!(
            outcome(&verifier.as_of(stored - DAY), &jws).await,
            "not_yet_valid"
        );
    }

    tls.set_block_list(BlockList::new().id("esrp.state.test"));
    assert_eq!(outcome(&verifier.as_of(stored), &jws).await, "blocked");
}

#[tokio::test]
async fn a_crl_of_that_time_confirms_a_signer_that_has_expired() {
    let pki = TestPki::new().unwrap();
    let (jws, stored) = (signed(&pki.issue(esrp()).unwrap()), pki.clock().timestamp());
    let folder = tempfile::tempdir().unwrap();
    let strict = trust(&pki).fetch(false).require_confirmed(true);

    let mut with_crls = strict.clone();
    for ca in ["root", "state"] {
        std::fs::write(folder.path().join(ca), pki.crl(ca).unwrap()).unwrap();
        with_crls = with_crls.crl_file(folder.path().join(ca));
    }
    pki.clock().advance(200 * DAY);

    for (builder, expected) in [(with_crls, "confirmed"), (strict, "unconfirmed")] {
        let verifier = Verifier::new(&builder.build().unwrap()).as_of(stored);
        assert_eq!(outcome(&verifier, &jws).await, expected);
    }
}

#[tokio::test]
async fn a_later_revocation_spares_it_only_if_the_key_is_not_in_doubt() {
    for (reason, before) in [
        ("superseded", "confirmed"),
        ("affiliationChanged", "confirmed"),
        ("cessationOfOperation", "confirmed"),
        ("keyCompromise", "revoked"),
        ("unspecified", "revoked"),
        ("certificateHold", "revoked"),
    ] {
        let pki = TestPki::new().unwrap();
        let credential = pki.issue(esrp()).unwrap();
        let (jws, stored) = (signed(&credential), pki.clock().timestamp());

        pki.clock().advance(2 * DAY);
        pki.revoke_for(
            credential.name(),
            RevocationReason::from_name(reason).unwrap(),
        )
        .unwrap();
        pki.clock().advance(2 * DAY);

        let verifier = verifier(&pki);
        assert_eq!(
            outcome(&verifier.as_of(stored), &jws).await,
            before,
            "{reason}"
        );
        assert_eq!(
            outcome(&verifier.as_of(stored + 3 * DAY), &jws).await,
            "revoked",
            "{reason}"
        );
        assert_eq!(outcome(&verifier, &jws).await, "revoked", "{reason}");
    }
}

#[tokio::test]
async fn a_revocation_stops_sparing_it_once_the_ca_finds_the_key_stolen() {
    for silent in [Channel::Ocsp, Channel::Crl] {
        let pki = TestPki::new().unwrap();
        pki.set_fault(silent, Fault::Down);
        let credential = pki.issue(esrp()).unwrap();
        let jws = signed(&credential);
        let verifier = verifier(&pki).as_of(pki.clock().timestamp());

        pki.clock().advance(DAY);
        pki.revoke_for(credential.name(), RevocationReason::SUPERSEDED)
            .unwrap();
        assert_eq!(outcome(&verifier, &jws).await, "confirmed");

        pki.revoke_for(credential.name(), RevocationReason::KEY_COMPROMISE)
            .unwrap();
        until_revoked(&pki, &verifier, &jws).await;
    }
}

#[tokio::test]
async fn a_theft_is_not_forgotten_when_the_crl_stops_listing_it() {
    let pki = TestPki::new().unwrap();
    pki.set_fault(Channel::Ocsp, Fault::Down);
    let [stolen, witness] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    let (jws, witnesses) = (signed(&stolen), signed(&witness));
    let verifier = verifier(&pki).as_of(pki.clock().timestamp());

    pki.clock().advance(DAY);
    pki.revoke_for(stolen.name(), RevocationReason::SUPERSEDED)
        .unwrap();
    assert_eq!(outcome(&verifier, &jws).await, "confirmed");
    assert_eq!(outcome(&verifier, &witnesses).await, "confirmed");

    pki.revoke_for(stolen.name(), RevocationReason::KEY_COMPROMISE)
        .unwrap();
    until_revoked(&pki, &verifier, &jws).await;

    pki.reinstate(stolen.name()).unwrap();
    pki.revoke(witness.name()).unwrap();
    until_revoked(&pki, &verifier, &witnesses).await;
    assert_eq!(outcome(&verifier, &jws).await, "revoked");
}

#[tokio::test]
async fn todays_evidence_does_not_confirm_a_signer_for_next_week() {
    let pki = TestPki::new().unwrap();
    let jws = signed(&pki.issue(esrp()).unwrap());
    let strict = Verifier::new(&trust(&pki).require_confirmed(true).build().unwrap());

    for (ahead, expected) in [(DAY / 2, "confirmed"), (7 * DAY, "unconfirmed")] {
        let verifier = strict.as_of(pki.clock().timestamp() + ahead);
        assert_eq!(outcome(&verifier, &jws).await, expected);
    }
}
