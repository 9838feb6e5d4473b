//! CRLs as real CAs publish them: with deltas, dated ahead, renumbered, and in files that break.

use std::fs;

use crate::support::*;

fn crl_only() -> Spec {
    esrp().flaw(Flaw::NoOcspUrl)
}

#[tokio::test]
async fn a_revocation_that_only_the_delta_lists_refuses_at_once_and_after_a_restart() {
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    pki.set_habits(|habits| habits.delta_crls = true);
    let [good, revoked, later] = [(); 3].map(|()| pki.issue(crl_only()).unwrap());
    pki.revoke(revoked.name()).unwrap();

    let builder = judge(&pki).cache_dir(cache.path());
    let judge = builder.clone().build().unwrap();
    assert_eq!(outcome(&pki, &judge, &revoked).await, "revoked");
    assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");

    // The delta is fetched again even while the complete CRL cannot be.
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &later), Purpose::Client).await;
    pki.set_fault(Channel::Crl, Fault::Down);
    pki.revoke(later.name()).unwrap();
    pki.clock().advance(RECHECK);
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");

    pki.set_fault(Channel::DeltaCrl, Fault::ServerError);
    drop((ours, judge));
    let restarted = builder.build().unwrap();
    assert_eq!(outcome(&pki, &restarted, &later).await, "revoked");
    assert_eq!(outcome(&pki, &restarted, &good).await, "confirmed");
    let problems = problems(&restarted, &good).await;
    assert!(
        problems.contains("state+.crl: HTTP status 500"),
        "{problems}"
    );
}

#[tokio::test]
async fn a_delta_is_also_found_through_the_certificate_or_a_crl_file() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| habits.delta_crls = true);

    let freshest = freshest_crl(&pki, "state");
    let bare = || crl_only().flaw(Flaw::NoCrlUrl);
    let [pointing, silent] = [bare().extension("2.5.29.46", true, freshest), bare()].map(|spec| {
        let leaf = pki.issue(spec).unwrap();
        pki.revoke(leaf.name()).unwrap();
        leaf
    });

    let plain = || judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &plain(), &pointing).await, "revoked");
    assert_eq!(outcome(&pki, &plain(), &silent).await, "unchecked");

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pki.crl("state").unwrap()).unwrap();
    let with_file = judge(&pki).crl_file(file.path());
    let online = with_file.clone().build().unwrap();
    assert_eq!(outcome(&pki, &online, &silent).await, "revoked");

    let asked = pki.requests(Channel::DeltaCrl, "state");
    let offline = with_file.fetch(false).build().unwrap();
    assert_eq!(outcome(&pki, &offline, &silent).await, "unchecked");
    assert_eq!(pki.requests(Channel::DeltaCrl, "state"), asked);
}

#[tokio::test]
async fn a_hold_on_a_delta_ends_when_the_ca_goes_back_to_complete_crls_without_it() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| habits.delta_crls = true);
    let held = pki.issue(crl_only()).unwrap();
    pki.revoke_for(held.name(), RevocationReason::CERTIFICATE_HOLD)
        .unwrap();
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &held).await, "revoked");

    pki.set_habits(|habits| habits.delta_crls = false);
    pki.set_fault(Channel::DeltaCrl, Fault::Unknown);
    pki.reinstate(held.name()).unwrap();
    pki.clock().advance(RECHECK);
    eventually(async || outcome(&pki, &judge, &held).await == "confirmed").await;
}

#[tokio::test]
async fn the_current_crl_holds_until_one_that_is_dated_ahead_is_valid() {
    let pki = TestPki::new().unwrap();
    let good = pki.issue(crl_only()).unwrap();
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");

    // More of them than are kept. What they revoke counts at once.
    pki.set_fault_for("state", Channel::Crl, Fault::DatedAhead);
    for _ in 0..6 {
        let revoked = pki.issue(crl_only()).unwrap();
        pki.revoke(revoked.name()).unwrap();
        eventually(async || {
            pki.clock().advance(RECHECK / 15);
            outcome(&pki, &judge, &revoked).await == "revoked"
        })
        .await;
        assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");
    }

    // The first has now expired, and only a successor can confirm.
    pki.set_fault_for("state", Channel::Crl, Fault::Down);
    pki.clock().advance(DAY);
    eventually(async || outcome(&pki, &judge, &good).await == "confirmed").await;
}

#[tokio::test]
async fn a_crl_file_that_is_dated_ahead_does_not_displace_the_current_one() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let leaf = pki.issue_under("root", crl_only()).unwrap();
    let [current, next] = ["current", "next"].map(|name| folder.path().join(name));
    fs::write(&current, pki.crl("root").unwrap()).unwrap();
    pki.set_habits(|habits| habits.clock_ahead = DAY / 2);
    fs::write(&next, pki.crl("root").unwrap()).unwrap();

    for files in [[&current, &next], [&next, &current]] {
        let clock = pki.clock().follower();
        let builder = judge(&pki).fetch(false).clock(clock.clone());
        let judge = builder.crl_file(files[0]).crl_file(files[1]);
        let judge = judge.build().unwrap();

        for expected in ["confirmed", "confirmed", "stale"] {
            assert_eq!(outcome(&pki, &judge, &leaf).await, expected);
            clock.advance(DAY);
        }
    }
}

#[tokio::test]
async fn a_ca_whose_crl_numbers_start_again_is_followed_and_its_revocations_stay() {
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    let [good, forgotten, held] = [(); 3].map(|()| pki.issue(crl_only()).unwrap());
    pki.revoke(forgotten.name()).unwrap();
    pki.revoke_for(held.name(), RevocationReason::CERTIFICATE_HOLD)
        .unwrap();
    let builder = judge(&pki).cache_dir(cache.path());
    let judge = builder.clone().build().unwrap();
    assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");

    // While the CRL with the higher number is current, a lower one lifts no hold.
    pki.reinstate(forgotten.name()).unwrap();
    pki.reinstate(held.name()).unwrap();
    pki.set_fault_for("state", Channel::Crl, Fault::Renumbered);
    next_crl(&pki, &judge, &good, RECHECK).await;
    eventually(async || {
        problems(&judge, &good)
            .await
            .contains("a later CRL has a lower number")
    })
    .await;
    assert_eq!(outcome(&pki, &judge, &held).await, "revoked");

    pki.clock().advance(2 * DAY);
    eventually(async || outcome(&pki, &judge, &good).await == "confirmed").await;
    assert_eq!(outcome(&pki, &judge, &held).await, "confirmed");

    drop(judge);
    outage(&pki, Fault::Down);
    let restarted = builder.build().unwrap();
    assert_eq!(outcome(&pki, &restarted, &good).await, "confirmed");
    assert_eq!(outcome(&pki, &restarted, &forgotten).await, "revoked");
}

#[tokio::test]
async fn a_broken_crl_file_warns_keeps_its_last_good_copy_and_holds_back_no_other() {
    type Damage = fn(&std::path::Path);
    let damages: [Damage; 4] = [
        |path| fs::write(path, "").unwrap(),
        |path| fs::write(path, "<html>Not found</html>").unwrap(),
        |path| fs::write(path, &fs::read(path).unwrap()[..100]).unwrap(),
        |path| fs::remove_file(path).unwrap(),
    ];

    for damage in damages {
        let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
        let [state_file, root_file] = ["state.crl", "root.crl"].map(|n| folder.path().join(n));
        let [good, revoked] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
        let later = pki.issue_under("root", esrp()).unwrap();
        pki.revoke(revoked.name()).unwrap();
        fs::write(&state_file, pki.crl("state").unwrap()).unwrap();
        fs::write(&root_file, pki.crl("root").unwrap()).unwrap();

        let builder = judge(&pki).fetch(false).watch_files(false);
        let builder = builder.crl_file(&state_file).crl_file(&root_file);
        let judge = builder.clone().build().unwrap();
        assert_eq!(judge.warnings(), [""; 0]);

        // No peer of that CA has been seen yet, so its CRL has not even been verified.
        damage(&state_file);
        pki.revoke(later.name()).unwrap();
        fs::write(&root_file, pki.crl("root").unwrap()).unwrap();
        judge.reload().unwrap();
        assert!(judge.warnings().concat().contains("state.crl"));
        assert_eq!(outcome(&pki, &judge, &later).await, "revoked");
        assert_eq!(outcome(&pki, &judge, &revoked).await, "revoked");
        assert_eq!(outcome(&pki, &judge, &good).await, "confirmed");

        let started_broken = builder.build().unwrap();
        assert!(started_broken.warnings().concat().contains("state.crl"));
        assert_eq!(outcome(&pki, &started_broken, &later).await, "revoked");
        assert_eq!(outcome(&pki, &started_broken, &good).await, "unchecked");
    }
}

#[tokio::test]
async fn an_unchanged_crl_is_not_downloaded_again() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| (habits.http_caching, habits.redirects) = (true, 1));
    let leaf = pki.issue(crl_only()).unwrap();
    let judge = judge(&pki).build().unwrap();
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;

    for _ in 0..3 {
        next_crl(&pki, &judge, &leaf, RECHECK).await;
    }
    assert_eq!(pki.crl_downloads("state"), 1);
    assert_eq!(problems(&judge, &leaf).await, "");

    pki.revoke(leaf.name()).unwrap();
    pki.clock().advance(RECHECK);
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
    assert_eq!(pki.crl_downloads("state"), 2);
}

#[tokio::test]
async fn of_two_series_that_cover_a_peer_the_current_one_confirms_though_it_is_older() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let leaf = pki.issue_under("root", crl_only()).unwrap();
    let [lasting, brief] = ["lasting", "brief"].map(|name| folder.path().join(name));
    fs::write(&lasting, pki.crl("root").unwrap()).unwrap();

    pki.clock().advance(HOUR);
    pki.set_habits(|habits| (habits.issuing_distribution_point, habits.lifetime) = (true, HOUR));
    fs::write(&brief, pki.crl("root").unwrap()).unwrap();
    pki.clock().advance(2 * HOUR);

    for (files, expected) in [
        (&[&brief][..], "stale"),
        (&[&brief, &lasting], "confirmed"),
        (&[&lasting, &brief], "confirmed"),
    ] {
        let judge = files
            .iter()
            .fold(judge(&pki).fetch(false), Builder::crl_file);
        assert_eq!(
            outcome(&pki, &judge.build().unwrap(), &leaf).await,
            expected
        );
    }
}
