//! What a flow token opens, and for whom. No route here takes INFO, so only a dialog lets it in.

use super::*;

pub(super) const UNKNOWN: &str = "no such dialog";
const HOUR: Duration = Duration::from_secs(3600);

/// The dialog with one character of its tokens changed, `from_end` characters before their end.
fn altered(dialog: &Dialog, from_end: usize, entries: std::ops::Range<usize>) -> Dialog {
    let mut dialog = dialog.clone();
    for route in &mut dialog.routes[entries] {
        let at = route.find('@').unwrap() - from_end;
        let other = if &route[at..=at] == "A" { "B" } else { "A" };
        route.replace_range(at..=at, other);
    }
    dialog
}

#[tokio::test]
async fn a_call_goes_on_at_a_proxy_with_the_same_key_and_at_no_other() {
    let mut site = Site::new().await;
    for tls in [site.esrp(), site.anonymous()] {
        let first = site.start(Mode::Edge).await;
        let Call {
            callers, callees, ..
        } = site.call(&first, &tls).await;
        first.stop().await;

        let second = site.start(Mode::Edge).await;
        let mut caller = Agent::dial(&tls, second.outside).await;
        caller.send(caller.within(&callers, "INFO"));
        let info = answer(&mut caller, "INFO", &mut site.next_upstream().await).await;
        assert_eq!(
            (info.uri(), list(info.headers(), "Route")),
            (&*callers.target, vec![])
        );
        exchange(
            &mut Agent::connect(second.inside).await,
            &callees,
            "INFO",
            &mut caller,
        )
        .await;

        site.key = FlowKey::generate().unwrap();
        let third = site.start(Mode::Edge).await;
        let mut caller = Agent::dial(&site.anonymous(), third.outside).await;
        caller.send(caller.within(&callers, "INFO"));
        caller.refusal(481, UNKNOWN).await;
    }
}

#[tokio::test]
async fn a_token_that_is_altered_or_is_another_calls_opens_nothing() {
    let site = Site::new().await;
    let first = site.start(Mode::Edge).await;
    let call = site.call(&first, &site.esrp()).await;
    let other = site.call(&first, &site.esrp()).await;

    let good = &call.callers;
    let length = good.routes[0].find('@').unwrap() - "<sip:ngf1.".len();
    let mut bad: Vec<_> = (1..=length)
        .map(|from_end| altered(good, from_end, 0..2))
        .collect();
    bad.extend([
        Dialog {
            routes: other.callers.routes.clone(),
            ..good.clone()
        },
        Dialog {
            call_id: "made-up".into(),
            ..good.clone()
        },
        Dialog {
            local: "<sip:caller@localhost>;tag=made-up".into(),
            ..good.clone()
        },
        Dialog {
            local: good.remote.clone(),
            remote: good.local.clone(),
            ..good.clone()
        },
        altered(good, 30, 1..2),
    ]);

    // Neither where the call is known, nor where only the token could speak for it.
    let second = site.start(Mode::Edge).await;
    for proxy in [&first, &second] {
        let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
        let mut callee = site.next_upstream().await;
        for dialog in &bad {
            caller.send(caller.within(dialog, "INFO"));
            caller.refusal(481, UNKNOWN).await;
        }
        exchange(&mut caller, good, "INFO", &mut callee).await;
    }
}

#[tokio::test]
async fn a_to_tag_opens_nothing_even_where_a_route_would() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;

    let remote = format!("<{SOS}>;tag=made-up");
    let other_fork = Dialog {
        remote,
        target: SOS.into(),
        ..call.callers.clone()
    };
    for dialog in [
        Dialog {
            routes: vec![],
            ..other_fork.clone()
        },
        other_fork,
    ] {
        call.caller.send(call.caller.within(&dialog, "INVITE"));
        call.caller.refusal(481, UNKNOWN).await;
    }

    // A peer that ignores Record-Route still has its own dialog.
    let direct = Dialog {
        routes: vec![],
        ..call.callers.clone()
    };
    exchange(&mut call.caller, &direct, "INFO", &mut call.callee).await;
}

#[tokio::test]
async fn a_token_serves_its_peer_and_a_standby_with_the_same_owner_that_meets_the_route() {
    let mut site = Site::new().await;
    site.router = Router::new()
        .route(Route::new().method(Method::MESSAGE), RequireLayer::member())
        .route(
            Route::new().method(Method::INVITE),
            RequireLayer::any_role([Role::ESRP]),
        );
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;

    let other_owner = site.member("esrp.other.test", Role::ESRP, "other.test");
    let other_role = site.member("lis.state.test", Role::LIS, "state.test");
    let mut refused = Vec::new();
    for (tls, is_member) in [
        (other_owner, true),
        (other_role, true),
        (site.anonymous(), false),
    ] {
        let mut peer = Agent::dial(&tls, proxy.outside).await;
        peer.send(peer.within(&call.callers, "INFO"));
        peer.refusal(481, UNKNOWN).await;
        if is_member {
            refused.push((peer, site.next_upstream().await));
        }
    }
    // None of them has drawn the call to itself.
    exchange(&mut call.callee, &call.callees, "INFO", &mut call.caller).await;

    let standby = site.member("esrp-2.state.test", Role::ESRP, "State.test");
    let mut standby = Agent::dial(&standby, proxy.outside).await;
    let info = exchange(
        &mut standby,
        &call.callers,
        "INFO",
        &mut site.next_upstream().await,
    )
    .await;
    assert_eq!(value(info.headers(), "NG911-Id"), "esrp-2.state.test");
    exchange(&mut call.callee, &call.callees, "BYE", &mut standby).await;
}

#[tokio::test]
async fn a_standby_need_not_meet_a_route_that_only_reports() {
    let trial = RequireLayer::any_role([Role::BCF]).report_only(true);
    for router in [
        Router::new().route(Route::new(), trial),
        Router::new().report_only(true),
    ] {
        let mut site = Site::new().await;
        site.router = router;
        let proxy = site.start(Mode::Edge).await;
        let call = site.call(&proxy, &site.esrp()).await;

        let standby = site.member("esrp-2.state.test", Role::ESRP, "state.test");
        let mut standby = Agent::dial(&standby, proxy.outside).await;
        let mut callee = site.next_upstream().await;
        exchange(&mut standby, &call.callers, "INFO", &mut callee).await;

        let other_owner = site.member("esrp.other.test", Role::ESRP, "other.test");
        let mut other_owner = Agent::dial(&other_owner, proxy.outside).await;
        other_owner.send(other_owner.within(&call.callers, "INFO"));
        other_owner.refusal(481, UNKNOWN).await;
    }
}

#[tokio::test]
async fn an_anonymous_callers_token_does_not_serve_a_member() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let call = site.call(&proxy, &site.anonymous()).await;

    let mut member = Agent::dial(&site.esrp(), proxy.outside).await;
    member.send(member.within(&call.callers, "INFO"));
    member.refusal(481, UNKNOWN).await;
}

#[tokio::test]
async fn a_token_expires_but_a_call_that_is_known_outlives_it() {
    let site = Site::new().await;
    let (first, tls) = (site.start(Mode::Edge).await, site.anonymous());
    let mut call = site.call(&first, &tls).await;

    site.pki.clock().advance(11 * HOUR);
    let second = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&tls, second.outside).await;
    caller.send(caller.within(&call.callers, "INFO"));
    answer(&mut caller, "INFO", &mut site.next_upstream().await).await;

    site.pki.clock().advance(2 * HOUR);
    let third = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&tls, third.outside).await;
    caller.send(caller.within(&call.callers, "INFO"));
    caller.refusal(481, UNKNOWN).await;
    let mut callee = Agent::connect(third.inside).await;
    callee.send(callee.within(&call.callees, "INFO"));
    callee.refusal(481, "has expired").await;

    exchange(&mut call.caller, &call.callers, "INFO", &mut call.callee).await;
    exchange(&mut call.callee, &call.callees, "BYE", &mut call.caller).await;
}

#[tokio::test]
async fn the_inside_port_takes_only_requests_with_a_valid_token() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;
    let (good, mut callee) = (&call.callees, Agent::connect(proxy.inside).await);

    callee.send(callee.open("INVITE", &good.target));
    callee.refusal(403, "only requests with a flow token").await;
    for (dialog, cause) in [
        (
            Dialog {
                routes: vec![],
                ..good.clone()
            },
            "only requests with a flow token",
        ),
        (
            Dialog {
                call_id: "another".into(),
                ..good.clone()
            },
            "not valid for this call",
        ),
        (altered(good, 5, 0..2), "not valid for this call"),
    ] {
        callee.send(callee.within(&dialog, "BYE"));
        callee.refusal(403, cause).await;
    }

    let bye = exchange(&mut callee, good, "BYE", &mut call.caller).await;
    assert!(list(bye.headers(), "Via")[0].starts_with("SIP/2.0/TLS edge.test:"));
    assert_eq!(list(bye.headers(), "Route"), [""; 0]);
}

#[tokio::test]
async fn a_token_lets_no_new_request_past_the_routes() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.anonymous()).await;

    let no_to_tag = Dialog {
        remote: format!("<{SOS}>"),
        ..call.callers.clone()
    };
    call.caller.send(call.caller.within(&no_to_tag, "INFO"));
    call.caller.refusal(403, "no route").await;
    exchange(&mut call.caller, &call.callers, "INFO", &mut call.callee).await;
}

#[tokio::test]
async fn an_outsiders_token_serves_it_and_no_other_outsider() {
    let (mut site, web) = (Site::new().await, TestPki::new().unwrap());
    let own = site
        .pki
        .issue(Spec::element("bcf.test", [Role::BCF]))
        .unwrap();
    let tls = site
        .pki
        .tls(&own)
        .unwrap()
        .outside_anchors([web.anchor().unwrap()]);
    site.tls = tls.build().unwrap();
    let [carrier, other] = [(); 2].map(|()| {
        let credential = web.issue(Spec::element("carrier.test", [Role::BCF]));
        site.pki.tls(&credential.unwrap()).unwrap().build().unwrap()
    });

    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &carrier).await;
    let mut other = Agent::dial(&other, proxy.outside).await;
    other.send(other.within(&call.callers, "INFO"));
    other.refusal(481, UNKNOWN).await;
    exchange(&mut call.caller, &call.callers, "INFO", &mut call.callee).await;
}
