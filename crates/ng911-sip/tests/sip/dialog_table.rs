//! Which dialogs are forgotten to make room, and which are not.

use crate::support::*;

fn endpoint(per_peer: usize, in_all: usize) -> Endpoint {
    let mut limits = Limits::default();
    (limits.dialogs_per_peer, limits.dialogs) = (per_peer, in_all);
    Endpoint::with_limits(limits)
}

/// Has the far end place these calls, and answers them.
async fn answer(wire: &mut Wire, calls: std::ops::Range<usize>) {
    for call in calls {
        let invite = within("INVITE", &call.to_string(), ("them", ""));
        wire.receive(invite.clone()).await;
        wire.1.send(tagged(&invite, 200, "us")).await.unwrap();
    }
}

/// How many of these calls are known.
async fn known(wire: &mut Wire, calls: std::ops::Range<usize>) -> usize {
    let mut count = 0;
    for call in calls {
        let info = within("INFO", &call.to_string(), ("them", "us"));
        count += usize::from(wire.receive(info).await);
    }
    count
}

#[tokio::test]
async fn non_members_have_half_of_the_table_and_get_it_back_when_a_link_ends() {
    let endpoint = endpoint(1000, 60);

    for _ in 0..2 {
        let mut wire = Wire::to(&endpoint);
        answer(&mut wire, 0..40).await;
        assert_eq!(known(&mut wire, 0..40).await, 30);
        wire.close().await;
    }
}

#[tokio::test]
async fn with_no_room_for_any_no_dialog_is_known() {
    for per_peer in [0, 1] {
        let mut wire = Wire::to(&endpoint(per_peer, 1000));
        answer(&mut wire, 0..1).await;
        assert_eq!(known(&mut wire, 0..1).await, per_peer);
    }
}

#[tokio::test]
async fn a_call_that_has_ended_makes_room_before_a_live_one() {
    let mut wire = Wire::to(&endpoint(2, 1000));
    answer(&mut wire, 0..2).await;
    wire.receive(within("BYE", "1", ("them", "us"))).await;

    answer(&mut wire, 2..3).await;
    assert_eq!(known(&mut wire, 0..3).await, 2);
}

#[tokio::test]
async fn a_call_that_was_refused_makes_room_before_one_that_rings() {
    let mut wire = Wire::to(&endpoint(2, 1000));
    for (call, status) in [("0", 180), ("1", 486)] {
        let invite = within("INVITE", call, ("them", ""));
        wire.receive(invite.clone()).await;
        wire.1.send(tagged(&invite, status, "us")).await.unwrap();
    }

    answer(&mut wire, 2..3).await;
    assert_eq!(known(&mut wire, 0..3).await, 2);
}

#[tokio::test]
async fn a_sweep_keeps_a_member_that_has_a_link_or_a_call_even_in_a_full_table() {
    let mut limits = Limits::default();
    limits.dialogs = 2;
    let mut server = Server::start(border(), limits).await;
    let member = server.pki.element([Role::LIS]).unwrap();

    // A new member's link sets off the sweep.
    let link = dial(&member, server.address).await;
    ask(&link, request("CANCEL", SOS)).await;
    server.passed.recv().await.unwrap();
    skip(Duration::from_secs(61)).await;
    ask(&server.caller(Role::LIS).await, request("CANCEL", SOS)).await;
    server.passed.recv().await.unwrap();

    let tag = call(&link, "one").await;
    link.close();
    let invite = server.passed.recv().await.unwrap();
    soon(invite.link().unwrap().closed()).await;
    drop(invite);
    skip(Duration::from_secs(61)).await;

    let link = dial(&member, server.address).await;
    assert_eq!(status(&link, within("INFO", "one", ("a", &tag))).await, 200);
}
