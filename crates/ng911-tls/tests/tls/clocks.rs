//! Our own clock is wrong, while the CA's is right.

use crate::support::*;

/// Valid for long enough, both ways, that only its status is in question.
fn lasting(pki: &TestPki, only: Flaw) -> Credential {
    let start = pki.clock().timestamp() - 10 * DAY;
    let spec = esrp().flaw(only).not_before(start);
    pki.issue_under("root", spec).unwrap()
}

async fn status(judge: &Ng911Tls, credential: &Credential) -> &'static str {
    let decision = judge.decide(credential.chain(), Purpose::Client, Requirement::member());
    match decision.await {
        Decision {
            refusal: Some(refusal),
            ..
        } => refusal.reason().code(),
        Decision { status, .. } => status.unwrap().as_str(),
    }
}

#[tokio::test]
async fn a_cached_revocation_holds_when_the_clock_is_behind_at_start_up() {
    for only in [Flaw::NoCrlUrl, Flaw::NoOcspUrl] {
        let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
        let responder = Spec::new(Kind::Responder, "ocsp.test");
        pki.issue_under("root", responder).unwrap();
        let [good, revoked] = [(); 2].map(|()| lasting(&pki, only));
        pki.revoke(revoked.name()).unwrap();

        let clock = pki.clock().follower();
        let builder = judge(&pki).cache_dir(cache.path()).clock(clock.clone());
        let first = builder.clone().build().unwrap();
        assert_eq!(status(&first, &good).await, "confirmed");
        assert_eq!(status(&first, &revoked).await, "revoked");
        drop(first);

        outage(&pki, Fault::Down);
        clock.rewind(2 * DAY);
        let restarted = builder.build().unwrap();
        assert_eq!(status(&restarted, &revoked).await, "revoked");
        assert_eq!(status(&restarted, &good).await, "unchecked");

        clock.advance(2 * DAY);
        assert_eq!(status(&restarted, &good).await, "confirmed");
    }
}

#[tokio::test]
async fn a_cached_revocation_holds_when_the_clock_is_years_ahead_at_start_up() {
    for only in [Flaw::NoCrlUrl, Flaw::NoOcspUrl] {
        let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
        let revoked = lasting(&pki, only);
        pki.revoke(revoked.name()).unwrap();

        let clock = pki.clock().follower();
        let builder = judge(&pki).cache_dir(cache.path()).clock(clock.clone());
        let first = builder.clone().build().unwrap();
        assert_eq!(status(&first, &revoked).await, "revoked");
        drop(first);

        outage(&pki, Fault::Down);
        clock.advance(7000 * DAY);
        let restarted = builder.build().unwrap();
        clock.rewind(7000 * DAY);
        assert_eq!(status(&restarted, &revoked).await, "revoked");
    }
}

#[tokio::test]
async fn status_is_judged_again_when_the_clock_comes_back() {
    for (only, while_ahead) in [(Flaw::NoOcspUrl, "stale"), (Flaw::NoCrlUrl, "unchecked")] {
        let pki = TestPki::new().unwrap();
        pki.set_habits(|habits| habits.lifetime = 4 * HOUR);
        let (leaf, clock) = (lasting(&pki, only), pki.clock().follower());
        let judge = judge(&pki).clock(clock.clone()).build().unwrap();
        assert_eq!(status(&judge, &leaf).await, "confirmed");

        outage(&pki, Fault::Down);
        clock.advance(5 * HOUR);
        assert_eq!(status(&judge, &leaf).await, while_ahead);
        clock.rewind(5 * HOUR);
        assert_eq!(status(&judge, &leaf).await, "confirmed");
    }
}

#[tokio::test]
async fn setting_the_clock_back_a_little_does_not_put_off_a_retry() {
    for fault in [Fault::Down, Fault::ServerError] {
        let pki = TestPki::new().unwrap();
        let (leaf, clock) = (lasting(&pki, Flaw::NoOcspUrl), pki.clock().follower());
        let judge = judge(&pki).clock(clock.clone()).build().unwrap();
        outage(&pki, fault);
        assert_eq!(status(&judge, &leaf).await, "unchecked");

        outage(&pki, None);
        clock.rewind(RECHECK / 2);
        eventually(async || status(&judge, &leaf).await == "confirmed").await;
    }
}

#[tokio::test]
async fn a_crl_file_that_was_displaced_while_the_clock_was_ahead_comes_back() {
    let (pki, file) = (
        TestPki::new().unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    let current = pki.crl("root").unwrap();
    pki.set_habits(|habits| habits.clock_ahead = 4 * HOUR);
    std::fs::write(&file, [current, pki.crl("root").unwrap()].concat()).unwrap();

    let (leaf, clock) = (lasting(&pki, Flaw::NoOcspUrl), pki.clock().follower());
    clock.advance(5 * HOUR);
    let judge = judge(&pki).fetch(false).clock(clock.clone());
    let judge = judge.crl_file(file.path()).build().unwrap();
    assert_eq!(status(&judge, &leaf).await, "confirmed");

    clock.rewind(5 * HOUR);
    eventually(async || status(&judge, &leaf).await == "confirmed").await;
}
