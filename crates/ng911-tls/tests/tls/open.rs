//! Connections that are open when their peer stops belonging.

use tokio::io::AsyncReadExt;

use crate::support::*;

#[tokio::test]
async fn a_revoked_leaf_or_ica_ends_its_connections_and_no_others() {
    for purpose in [Purpose::Client, Purpose::Server] {
        for (revoked, only) in [
            ("leaf", Channel::Ocsp),
            ("leaf", Channel::Crl),
            ("ica", Channel::Ocsp),
            ("ica", Channel::Crl),
        ] {
            let pki = TestPki::new().unwrap();
            pki.add("ica", Some("root"), ica()).unwrap();
            let leaf = pki.add("leaf", Some("ica"), esrp()).unwrap();
            let judge = judge(&pki).build().unwrap();
            // Admitted as unchecked, so that status must be kept fresh with nothing to refresh.
            outage(&pki, Fault::Down);
            let (mut ours, mut theirs) = link(&judge, &holder(&pki, &leaf), purpose).await;
            let mut bystander =
                link(&judge, &holder(&pki, &pki.issue(esrp()).unwrap()), purpose).await;

            pki.revoke(revoked).unwrap();
            pki.set_fault(only, None);
            pki.clock().advance(RECHECK);
            assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
            assert_eq!(ours.peer().unwrap().status(), Status::Revoked);
            assert_open(&mut bystander.0, &mut bystander.1).await;
        }
    }
}

#[tokio::test]
async fn the_watch_outlives_the_last_handle() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    let (mut ours, mut theirs) = link(
        &judge(&pki).build().unwrap(),
        &holder(&pki, &leaf),
        Purpose::Client,
    )
    .await;
    pki.revoke(leaf.name()).unwrap();
    pki.clock().advance(RECHECK);
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
}

#[tokio::test]
async fn many_connections_share_one_watcher() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    let (judge, other) = (judge(&pki).build().unwrap(), holder(&pki, &leaf));
    let mut links = Vec::new();
    for purpose in [Purpose::Client, Purpose::Server].repeat(10) {
        links.push(link(&judge, &other, purpose).await);
    }
    pki.revoke(leaf.name()).unwrap();
    pki.set_fault(Channel::Crl, Fault::Down);
    pki.clock().advance(RECHECK);
    for (ours, theirs) in &mut links {
        assert_eq!(eviction(ours, theirs).await, "revoked");
    }
    assert_eq!(pki.requests(Channel::Ocsp, leaf.name()), 2);
}

#[tokio::test]
async fn expiry_leaves_a_grace_which_a_worse_cause_cuts_short() {
    for expected in ["expired", "blocked"] {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue(esrp().lifetime(2 * HOUR)).unwrap();
        let mut limits = Limits::default();
        limits.expiry_grace = DAY;
        let judge = judge(&pki).limits(limits).build().unwrap();
        let (mut ours, mut theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
        let peer = ours.peer().unwrap().clone();
        assert_eq!(peer.check(&Requirement::anyone()), Ok(()));

        pki.clock().advance(2 * HOUR);
        assert_eq!(peer.check(&Requirement::anyone()), Err(Denial::Lapsed));
        assert_eq!(soon(peer.lapsed()).await.reason().code(), "expired");
        assert_open(&mut ours, &mut theirs).await;

        match expected {
            "expired" => pki.clock().advance(DAY),
            _ => judge.set_block_list(BlockList::new().certificate(leaf.certificate())),
        }
        assert_eq!(eviction(&mut ours, &mut theirs).await, expected);
    }
}

#[tokio::test]
async fn losing_its_anchor_ends_a_connection() {
    let pki = standard_pki(&["esrp", "foreign"]);
    let judge = judge(&pki);
    let both = judge
        .clone()
        .anchors([pki.get("foreign-root").unwrap().certificate().clone()])
        .build()
        .unwrap();
    let mut kept = link(
        &both,
        &holder(&pki, &pki.get("esrp").unwrap()),
        Purpose::Client,
    )
    .await;
    let (mut ours, mut theirs) = link(
        &both,
        &holder(&pki, &pki.get("foreign").unwrap()),
        Purpose::Client,
    )
    .await;
    both.reconfigure(judge).unwrap();
    assert_eq!(eviction(&mut ours, &mut theirs).await, "untrusted_root");
    assert_open(&mut kept.0, &mut kept.1).await;
}

#[tokio::test]
async fn a_member_whose_root_becomes_an_outside_anchor_is_put_out() {
    let (pki, other) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let base = || {
        pki.trust()
            .unwrap()
            .identity(pki.issue(esrp()).unwrap().identity().unwrap())
    };
    let judge = base().anchors([other.anchor().unwrap()]).build().unwrap();
    let (demoted, kept) = (other.issue(esrp()).unwrap(), pki.issue(esrp()).unwrap());
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &demoted), Purpose::Client).await;
    let mut bystander = link(&judge, &holder(&pki, &kept), Purpose::Client).await;

    judge
        .reconfigure(base().outside_anchors([other.anchor().unwrap()]))
        .unwrap();
    assert_eq!(eviction(&mut ours, &mut theirs).await, "requirement");
    let error = ours.read_u8().await.unwrap_err().to_string();
    assert!(error.contains(&Denial::NotMember.to_string()), "{error}");
    assert_open(&mut bystander.0, &mut bystander.1).await;
}

/// Returns once `judge` has looked at all of its connections again.
async fn sweep(pki: &TestPki, judge: &Ng911Tls) {
    let long_ago = pki.clock().timestamp() - 30 * DAY;
    let witness = pki
        .issue_under("root", esrp().not_before(long_ago))
        .unwrap();
    let connector = holder(pki, &witness).connector();
    let (theirs, ours) = connect(&connector, &judge.acceptor()).await;

    judge.set_block_list(BlockList::new().certificate(witness.certificate()));
    assert_eq!(
        eviction(&mut ours.unwrap(), &mut theirs.unwrap()).await,
        "blocked"
    );
}

#[tokio::test]
async fn setting_the_clock_back_ends_no_connection_and_revives_no_lapsed_peer() {
    let pki = TestPki::new().unwrap();
    let mut limits = Limits::default();
    limits.expiry_grace = DAY;
    let judge = judge(&pki).limits(limits).build().unwrap();

    let brief = pki.issue(esrp().lifetime(2 * HOUR)).unwrap();
    let (expired, _far) = link(&judge, &holder(&pki, &brief), Purpose::Client).await;
    let expired = expired.peer().unwrap();
    pki.clock().advance(3 * HOUR);
    soon(expired.lapsed()).await;

    let recent = pki
        .issue(esrp().not_before(pki.clock().timestamp()))
        .unwrap();
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &recent), Purpose::Client).await;
    pki.clock().rewind(3 * HOUR);
    sweep(&pki, &judge).await;

    assert_open(&mut ours, &mut theirs).await;
    assert_eq!(ours.peer().unwrap().check(&Requirement::member()), Ok(()));
    assert_eq!(expired.check(&Requirement::member()), Err(Denial::Lapsed));
}

#[tokio::test]
async fn a_peer_is_good_in_the_last_second_of_its_certificate() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    let judge = judge(&pki)
        .fetch(false)
        .clock(leaf.certificate().not_after());
    let (ours, _theirs) = link(
        &judge.build().unwrap(),
        &holder(&pki, &leaf),
        Purpose::Client,
    )
    .await;
    assert_eq!(ours.peer().unwrap().check(&Requirement::member()), Ok(()));
}

#[tokio::test]
async fn an_outage_ends_no_connection_on_a_listener_that_is_only_strict_or_only_lenient() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).build().unwrap();
    let client = holder(&pki, &pki.issue(esrp()).unwrap()).connector();
    let strict = connect(&client, &judge.acceptor().require_confirmed(true)).await;
    let lenient = connect(&client, &judge.acceptor().lenient_certificate(true)).await;

    outage(&pki, Fault::Down);
    pki.clock().advance(2 * DAY);
    sweep(&pki, &judge).await;

    for (theirs, ours) in [strict, lenient] {
        assert_eq!(summary(&ours), "stale");
        assert_open(&mut ours.unwrap(), &mut theirs.unwrap()).await;
    }
}
