//! From `confirmed` down to `unchecked` and back, and what a revocation outlasts.

use crate::support::*;

#[tokio::test]
async fn status_falls_in_an_outage_and_rises_after_it() {
    let pki = TestPki::new().unwrap();
    let (judge, leaf) = (judge(&pki).build().unwrap(), pki.issue(esrp()).unwrap());
    outage(&pki, Fault::Down);
    let (ours, _theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
    let peer = ours.peer().unwrap();
    assert_eq!(peer.status(), Status::Unchecked);
    assert_eq!(
        peer.check(&Requirement::confirmed()),
        Err(Denial::Unconfirmed(Status::Unchecked))
    );

    outage(&pki, None);
    pki.clock().advance(RECHECK);
    eventually(async || {
        peer.evidence()
            .iter()
            .all(|evidence| evidence.problems.is_empty())
    })
    .await;
    assert_eq!(peer.status(), Status::Confirmed);

    outage(&pki, Fault::Down);
    pki.clock().advance(DAY / 2);
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
    pki.clock().advance(DAY);
    assert_eq!(peer.status(), Status::Stale);
    assert_eq!(outcome(&pki, &judge, &leaf).await, "stale");
}

#[tokio::test]
async fn the_peer_has_the_worst_status_on_its_path_and_a_listener_can_demand_the_best() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    let strict = judge(&pki).require_confirmed(true);
    expect_everywhere(&pki, &strict, &leaf, "confirmed").await;

    pki.set_fault_for("root", Channel::Ocsp, Fault::Down);
    pki.set_fault_for("root", Channel::Crl, Fault::Down);
    expect_everywhere(&pki, &strict, &leaf, "unconfirmed").await;
    let lenient = strict.build().unwrap().acceptor().require_confirmed(false);
    assert_eq!(
        summary(&connect(&holder(&pki, &leaf).connector(), &lenient).await.1),
        "unchecked"
    );
}

#[tokio::test]
async fn an_open_connection_on_a_strict_listener_is_denied_while_unconfirmed() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).require_confirmed(true).build().unwrap();
    let (ours, _theirs) = link(
        &judge,
        &holder(&pki, &pki.issue(esrp()).unwrap()),
        Purpose::Client,
    )
    .await;
    assert_eq!(ours.peer().unwrap().check(&Requirement::member()), Ok(()));
    outage(&pki, Fault::Down);
    pki.clock().advance(2 * DAY);
    assert_eq!(
        ours.peer().unwrap().check(&Requirement::member()),
        Err(Denial::Unconfirmed(Status::Stale))
    );
}

#[tokio::test]
async fn the_crl_is_fetched_while_ocsp_works_and_decides_later() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).build().unwrap();
    let [first, good, revoked] = [(); 3].map(|()| pki.issue(esrp()).unwrap());
    pki.revoke(revoked.name()).unwrap();
    assert_eq!(outcome(&pki, &judge, &first).await, "confirmed");
    outage(&pki, Fault::Down);
    assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");
    assert_eq!(outcome(&pki, &judge, &revoked).await, "revoked");
}

#[tokio::test]
async fn a_new_peer_is_asked_about_even_when_a_cached_crl_does_not_list_it() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).build().unwrap();
    let [first, second] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    assert_eq!(outcome(&pki, &judge, &first).await, "confirmed");
    pki.revoke(second.name()).unwrap();
    assert_eq!(outcome(&pki, &judge, &second).await, "revoked");
}

#[tokio::test]
async fn a_revocation_is_final_even_for_a_peer_not_yet_seen() {
    for fault in [None, Some(Fault::RolledBack)] {
        let pki = TestPki::new().unwrap();
        let judge = judge(&pki).build().unwrap();
        let [good, seen, unseen] = [(); 3].map(|()| pki.issue(esrp()).unwrap());
        [&seen, &unseen]
            .into_iter()
            .for_each(|credential| pki.revoke(credential.name()).unwrap());
        assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");
        assert_eq!(outcome(&pki, &judge, &seen).await, "revoked");

        [&seen, &unseen]
            .into_iter()
            .for_each(|credential| pki.reinstate(credential.name()).unwrap());
        outage(&pki, fault);
        next_crl(&pki, &judge, &good, RECHECK).await;
        for (credential, expected) in [
            (&good, "confirmed"),
            (&seen, "revoked"),
            (&unseen, "revoked"),
        ] {
            assert_eq!(outcome(&pki, &judge, credential).await, expected);
        }
    }
}

#[tokio::test]
async fn a_hold_refuses_while_it_is_listed_and_a_replay_does_not_lift_it() {
    for only in [Flaw::NoOcspUrl, Flaw::NoCrlUrl] {
        let pki = TestPki::new().unwrap();
        let judge = judge(&pki).build().unwrap();
        let held = pki.issue(esrp().flaw(only)).unwrap();
        pki.revoke_for(held.name(), RevocationReason::CERTIFICATE_HOLD)
            .unwrap();
        assert_eq!(outcome(&pki, &judge, &held).await, "revoked");

        outage(&pki, Fault::RolledBack);
        pki.clock().advance(RECHECK);
        problems(&judge, &held).await;
        assert_eq!(outcome(&pki, &judge, &held).await, "revoked");

        outage(&pki, None);
        pki.reinstate(held.name()).unwrap();
        pki.clock().advance(RECHECK);
        eventually(async || outcome(&pki, &judge, &held).await == "confirmed").await;
    }
}

#[tokio::test]
async fn evidence_is_fetched_again_before_it_runs_out() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| habits.lifetime = HOUR);
    let (judge, leaf) = (
        judge(&pki).recheck(DAY).build().unwrap(),
        pki.issue(esrp()).unwrap(),
    );
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
    assert_eq!(problems(&judge, &leaf).await, "");

    pki.clock().advance(HOUR - Duration::from_secs(120));
    eventually(async || {
        pki.requests(Channel::Ocsp, leaf.name()) == 2 && pki.requests(Channel::Crl, "state") == 2
    })
    .await;
}

#[tokio::test]
async fn nothing_is_fetched_for_a_chain_that_does_not_verify_and_ldap_is_skipped() {
    let pki = standard_pki(&["foreign", "bad-signature"]);
    let judge = judge(&pki).build().unwrap();
    assert_eq!(
        outcome(&pki, &judge, &pki.get("foreign").unwrap()).await,
        "untrusted_root"
    );
    assert_eq!(
        outcome(&pki, &judge, &pki.get("bad-signature").unwrap()).await,
        "bad_signature"
    );

    let urls = [
        "ldap://directory.test/cn=crl".to_owned(),
        pki.url(Channel::Crl, "state"),
    ];
    let leaf = pki
        .issue(esrp().flaw(Flaw::NoOcspUrl).crl_urls(urls))
        .unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
    assert_eq!(problems(&judge, &leaf).await, "");
    assert_eq!(
        ["foreign", "bad-signature"].map(|name| pki.requests(Channel::Ocsp, name)),
        [0, 0]
    );
    assert_eq!(
        pki.requests(Channel::CaIssuers, "foreign-root")
            + pki.requests(Channel::Crl, "foreign-root"),
        0
    );
}

#[tokio::test]
async fn a_revocation_beats_a_good_that_is_dated_later() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap();
    let judge = judge(&pki).recheck(RECHECK / 15).build().unwrap();
    pki.set_habits(|habits| habits.clock_ahead = RECHECK / 2);
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
    assert_eq!(ours.peer().unwrap().status(), Status::Confirmed);

    pki.set_habits(|habits| habits.clock_ahead = Duration::ZERO);
    pki.revoke(leaf.name()).unwrap();
    pki.clock().advance(RECHECK / 15);
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
}

#[tokio::test]
async fn a_good_stops_counting_once_its_signer_is_revoked() {
    let (pki, file) = (
        TestPki::new().unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    let leaf = pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap();
    let signer = pki.issue(Spec::new(Kind::Responder, "ocsp.test").flaw(Flaw::NoOcspNoCheck));
    let publish = || std::fs::write(&file, pki.crl("state").unwrap()).unwrap();
    publish();
    let judge = judge(&pki)
        .crl_file(file.path())
        .watch_files(false)
        .build()
        .unwrap();
    let (ours, _theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
    let source = || ours.peer().unwrap().evidence().remove(0).source;
    eventually(async || matches!(source(), Some(Source::Ocsp(_)))).await;

    pki.revoke(signer.unwrap().name()).unwrap();
    publish();
    judge.reload().unwrap();
    assert!(matches!(source(), Some(Source::Crl(_))));
}
