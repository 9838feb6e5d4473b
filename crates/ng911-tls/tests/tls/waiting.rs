//! Who waits for status, and who does not. Nothing here is timed: "does not wait" means that the
//! decision is ready on its first poll, or arrives though `wait` is far beyond the test's patience.

use futures_util::FutureExt;
use futures_util::future::join_all;

use crate::support::*;

fn decided_at_once(judge: &Ng911Tls, credential: &Credential) -> Option<Status> {
    judge
        .decide(credential.chain(), Purpose::Client, Requirement::member())
        .now_or_never()?
        .status
}

/// Timers fire in order, so this tells a moment's wait from a whole one on any machine.
async fn decided_within(limit: Duration, judge: &Ng911Tls, credential: &Credential) -> Status {
    decided_at_once(judge, credential);
    let decision = judge.decide(credential.chain(), Purpose::Client, Requirement::member());
    tokio::time::timeout(limit, decision)
        .await
        .unwrap()
        .status
        .unwrap()
}

#[tokio::test]
async fn a_cold_burst_asks_each_source_once() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| habits.slow_delay = Duration::from_millis(200));
    outage(&pki, Fault::Slow);
    let leaf = pki.issue(esrp()).unwrap();
    let (acceptor, connector) = (
        judge(&pki).build().unwrap().acceptor(),
        holder(&pki, &leaf).connector(),
    );
    for (_, ours) in join_all((0..200).map(|_| connect(&connector, &acceptor))).await {
        assert_eq!(summary(&ours), "confirmed");
    }
    let asked = [
        (Channel::Ocsp, leaf.name()),
        (Channel::Ocsp, "state"),
        (Channel::Crl, "state"),
        (Channel::Crl, "root"),
    ];
    assert_eq!(
        asked.map(|(channel, name)| pki.requests(channel, name)),
        [1; 4]
    );
}

#[tokio::test]
async fn in_an_outage_only_the_first_caller_waits() {
    let pki = TestPki::new().unwrap();
    outage(&pki, Fault::Hanging);
    let judge = judge(&pki)
        .wait(Duration::from_millis(500))
        .build()
        .unwrap();
    let [first, second] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    assert_eq!(decided_at_once(&judge, &first), None);
    assert_eq!(outcome(&pki, &judge, &first).await, "unchecked");
    assert_eq!(decided_at_once(&judge, &first), Some(Status::Unchecked));
    assert_eq!(
        decided_within(Duration::from_millis(150), &judge, &second).await,
        Status::Unchecked
    );

    // The fetches went on, and their answers count.
    outage(&pki, None);
    eventually(async || decided_at_once(&judge, &first) == Some(Status::Confirmed)).await;
}

#[tokio::test]
async fn a_crl_keeps_downloading_after_admission_has_stopped_waiting() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp().flaw(Flaw::NoOcspUrl)).unwrap();
    pki.revoke(leaf.name()).unwrap();
    pki.set_fault(Channel::Crl, Fault::Hanging);
    let judge = judge(&pki).wait(Duration::from_millis(50)).build().unwrap();
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
    assert_eq!(ours.peer().unwrap().status(), Status::Unchecked);
    pki.set_fault(Channel::Crl, None);
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
    assert_eq!(pki.requests(Channel::Crl, "state"), 1);
}

#[tokio::test]
async fn a_peer_that_must_be_confirmed_waits_for_its_own_answer() {
    let pki = TestPki::new().unwrap();
    pki.set_fault_for("state", Channel::Ocsp, Fault::Hanging);
    let judge = judge(&pki)
        .wait(Duration::from_secs(2))
        .require_confirmed(true)
        .build()
        .unwrap();
    let [first, second] = [(); 2].map(|()| pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap());
    assert_eq!(outcome(&pki, &judge, &first).await, "unconfirmed");

    // Longer than any other peer would wait for a responder that has been silent.
    pki.set_habits(|habits| habits.slow_delay = Duration::from_millis(500));
    pki.set_fault_for("state", Channel::Ocsp, Fault::Slow);
    assert_eq!(outcome(&pki, &judge, &second).await, "confirmed");
}

#[tokio::test]
async fn a_peer_with_cached_status_never_waits() {
    let pki = TestPki::new().unwrap();
    let (judge, leaf) = (judge(&pki).build().unwrap(), pki.issue(esrp()).unwrap());
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
    outage(&pki, Fault::Hanging);
    pki.clock().advance(RECHECK);
    assert_eq!(decided_at_once(&judge, &leaf), Some(Status::Confirmed));
    pki.clock().advance(DAY);
    assert_eq!(decided_at_once(&judge, &leaf), Some(Status::Stale));
}

#[tokio::test]
async fn a_hanging_responder_does_not_keep_the_crl_from_deciding() {
    let pki = standard_pki(&["revoked"]);
    pki.set_fault(Channel::Ocsp, Fault::Hanging);
    let mut limits = Limits::default();
    (limits.fetch_timeout, limits.fetches) = (HOUR, 1);
    let judge = judge(&pki).wait(HOUR).limits(limits).build().unwrap();
    assert_eq!(
        outcome(&pki, &judge, &pki.get("revoked").unwrap()).await,
        "revoked"
    );
}

#[tokio::test(flavor = "current_thread")]
async fn a_stalled_responder_delays_no_other_peer() {
    let pki = TestPki::new().unwrap();
    pki.add("stalled", Some("root"), ica()).unwrap();
    pki.set_fault_for("stalled", Channel::Ocsp, Fault::Hanging);
    pki.set_fault_for("stalled", Channel::Crl, Fault::Hanging);
    let mut limits = Limits::default();
    limits.fetch_timeout = HOUR;
    let judge = judge(&pki).wait(HOUR).limits(limits).build().unwrap();
    let (stuck, free) = (
        pki.issue_under("stalled", esrp()).unwrap(),
        pki.issue(esrp()).unwrap(),
    );

    let other_peer = async {
        eventually(async || pki.requests(Channel::Ocsp, stuck.name()) == 1).await;
        outcome(&pki, &judge, &free).await
    };
    tokio::select! {
        early = outcome(&pki, &judge, &stuck) => panic!("it did not wait: {early}"),
        status = other_peer => assert_eq!(status, "confirmed"),
    }
}

#[tokio::test]
async fn backoff_is_by_url_and_one_unknown_certificate_causes_none() {
    let pki = TestPki::new().unwrap();
    pki.add("down", Some("root"), ica()).unwrap();
    pki.set_fault_for("down", Channel::Ocsp, Fault::Hanging);
    let mut limits = Limits::default();
    limits.fetch_timeout = Duration::from_secs(2);
    let judge = judge(&pki).limits(limits).build().unwrap();
    let issue = |ca| pki.issue_under(ca, esrp().flaw(Flaw::NoCrlUrl)).unwrap();
    let [first, second] = ["down"; 2].map(issue);
    assert_eq!(outcome(&pki, &judge, &first).await, "unchecked");
    assert_eq!(decided_at_once(&judge, &second), Some(Status::Unchecked));
    assert_eq!(pki.requests(Channel::Ocsp, second.name()), 0);

    pki.set_fault_for("state", Channel::Ocsp, Fault::Unknown);
    assert_eq!(outcome(&pki, &judge, &issue("state")).await, "unchecked");
    pki.set_fault_for("state", Channel::Ocsp, None);
    assert_eq!(outcome(&pki, &judge, &issue("state")).await, "confirmed");
}

#[tokio::test]
async fn a_fetch_over_the_cap_is_refused_by_the_limits_name() {
    let pki = TestPki::new().unwrap();
    pki.set_fault(Channel::Ocsp, Fault::Hanging);
    let mut limits = Limits::default();
    (limits.fetch_timeout, limits.fetches) = (HOUR, 1);
    let judge = judge(&pki)
        .wait(Duration::from_millis(50))
        .limits(limits)
        .build()
        .unwrap();
    let [first, second] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    decided_at_once(&judge, &first);
    assert!(problems(&judge, &second).await.contains("(limit: fetches)"));
    assert_eq!(pki.requests(Channel::Ocsp, second.name()), 0);
}

#[tokio::test]
async fn a_new_peer_does_not_slip_in_just_after_an_outage() {
    let pki = standard_pki(&["esrp", "revoked"]);
    outage(&pki, Fault::Down);
    let judge = judge(&pki).build().unwrap();
    assert_eq!(
        outcome(&pki, &judge, &pki.get("esrp").unwrap()).await,
        "unchecked"
    );
    outage(&pki, None);
    pki.clock().advance(Duration::from_secs(1));
    assert_eq!(
        outcome(&pki, &judge, &pki.get("revoked").unwrap()).await,
        "revoked"
    );
}

#[tokio::test]
async fn a_stale_peer_that_must_be_confirmed_waits_for_the_fetch_that_is_under_way() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).require_confirmed(true).build().unwrap();
    let leaf = pki.issue(esrp().flaw(Flaw::NoOcspUrl)).unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");

    pki.set_habits(|habits| habits.slow_delay = Duration::from_millis(300));
    outage(&pki, Fault::Slow);
    pki.clock().advance(2 * DAY);
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
}
