//! What an edge proxy writes into a message, and what it takes out.

use super::*;

#[tokio::test]
async fn each_side_sees_a_via_and_a_route_with_its_own_transport() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    let vias = "SIP/2.0/TLS esrp.test;received=192.0.2.1;rport;branch=z9hG4bK1 , SIP/2.0/UDP first.test;branch=z9hG4bK0";
    let invite = caller.open("INVITE", SOS).remove("Via").prepend("v", vias);
    let invite = invite.header("Record-Route", "<sips:esrp.test;lr>");
    caller.send(invite.body("application/x", &b"\0\r\n\r\n\xff"[..]));

    let invite = callee.request("INVITE").await;
    let (vias, routes) = (
        list(invite.headers(), "Via"),
        list(invite.headers(), "Record-Route"),
    );
    assert!(vias[0].starts_with(&format!("SIP/2.0/TCP {};branch=z9hG4bK", proxy.inside)));
    assert!(vias[1].starts_with("SIP/2.0/TLS esrp.test;branch=z9hG4bK1;received=127.0.0.1;rport="));
    assert_eq!(vias[2..], ["SIP/2.0/UDP first.test;branch=z9hG4bK0"]);
    assert!(routes[0].starts_with("<sip:ngf1.") && routes[1].starts_with("<sip:ngf1."));
    assert!(routes[0].ends_with(&format!("@{};transport=tcp;lr>", proxy.inside)));
    assert!(routes[1].ends_with(&format!(
        "@edge.test:{};transport=tls;lr>",
        proxy.outside.port()
    )));
    assert_eq!(routes[2..], ["<sips:esrp.test;lr>"]);
    assert_eq!(value(invite.headers(), "NG911-Id"), "esrp.state.test");
    assert_eq!(invite.body(), b"\0\r\n\r\n\xff");

    // Some software joins all Vias on one line.
    callee.send_reply(
        callee
            .draft_reply(&invite, 200)
            .remove("Via")
            .prepend("Via", vias.join(",")),
    );
    let answer = caller.response(200).await;
    assert_eq!(list(answer.headers(), "Via"), vias[1..]);
    assert_eq!(list(answer.headers(), "Record-Route"), routes);
}

#[tokio::test]
async fn in_a_sips_call_only_the_outer_route_is_sips() {
    let mut site = Site::new().await;
    site.router = Router::new().route(Route::new(), RequireLayer::member());
    let proxy = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    caller.send(caller.open("INVITE", "sips:sos@psap.test"));
    caller.send(
        caller
            .open("INVITE", SOS)
            .header("Route", "<sips:edge.test;lr>"),
    );
    for _ in 0..2 {
        let routes = list(callee.request("INVITE").await.headers(), "Record-Route");
        assert!(routes[0].starts_with("<sip:") && routes[0].ends_with(";transport=tcp;lr>"));
        assert!(routes[1].starts_with("<sips:") && !routes[1].contains("transport"));
    }
}

#[tokio::test]
async fn max_forwards_counts_down_to_483() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;
    let invite = |caller: &Agent| caller.open("INVITE", SOS).remove("Max-Forwards");

    for (hops, status, cause) in [
        ("0", 483, "has run out"),
        ("-1", 400, "Max-Forwards is not valid"),
    ] {
        caller.send(invite(&caller).header("Max-Forwards", hops));
        caller.refusal(status, cause).await;
    }
    for (hops, left) in [(Some("1"), "0"), (Some("0070"), "69"), (None, "70")] {
        caller.send(
            hops.into_iter()
                .fold(invite(&caller), |i, hops| i.header("Max-Forwards", hops)),
        );
        assert_eq!(
            list(callee.request("INVITE").await.headers(), "Max-Forwards"),
            [left]
        );
    }
}

#[tokio::test]
async fn a_cancel_and_the_ack_for_a_refusal_have_the_branch_of_their_invite() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    let mut branches = Vec::new();
    for via in [
        "a.test;branch=z9hG4bK1",
        "a.test;branch=z9hG4bK2",
        "b.test;branch=z9hG4bK1",
        "a.test",
    ] {
        let invite = caller
            .open("INVITE", SOS)
            .remove("Via")
            .prepend("Via", format!("SIP/2.0/TLS {via}"));
        let sent = caller.send(
            invite
                .remove("Call-ID")
                .header("Call-ID", "one")
                .remove("CSeq")
                .header("CSeq", "1 INVITE"),
        );
        let invite = callee.request("INVITE").await;

        caller.send(same_transaction(&sent, None));
        let cancel = answer(&mut caller, "CANCEL", &mut callee).await;
        callee.reply(&invite, 487);
        let refusal = caller.response(487).await;
        caller.send(same_transaction(&sent, Some(&refusal)));
        let ack = callee.request("ACK").await;

        let branch = invite.headers().branch().unwrap().to_owned();
        assert_eq!(
            [cancel.headers().branch(), ack.headers().branch()],
            [Some(&*branch); 2]
        );
        assert!(!branches.contains(&branch), "{via}");
        branches.push(branch);
    }
}

#[tokio::test]
async fn preloaded_routes_that_name_us_are_consumed_and_no_others() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    let port = proxy.outside.port();
    for (route, is_ours) in [
        (format!("<sip:EDGE.test:{port};transport=tls;lr>"), true),
        (format!("\"A, <b>\" <sips:queue@localhost:{port};lr>"), true),
        (format!("<sip:{};lr>", proxy.outside), true),
        ("<sip:queue@edge.test;lr>".into(), true),
        (format!("<sip:other.test:{port};lr>"), false),
        ("<sip:edge.test:5060;lr>".into(), false),
        // As a proxy behind us, on this machine, names itself.
        ("<sip:127.0.0.1;transport=tcp;lr>".into(), false),
    ] {
        caller.send(
            caller
                .open("INVITE", SOS)
                .header("Route", format!("{route}, <sip:next.test;lr>")),
        );
        let left = list(callee.request("INVITE").await.headers(), "Route");
        assert_eq!(left.len(), if is_ours { 1 } else { 2 }, "{route}");
        assert_eq!(left.last().unwrap(), "<sip:next.test;lr>");
    }
}

#[tokio::test]
async fn a_notify_is_record_routed_so_that_it_can_set_up_the_dialog() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut subscriber = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut notifier = site.next_upstream().await;

    let event = "emergency-ElementState";
    subscriber.send(
        subscriber
            .open("SUBSCRIBE", "sip:psap.test")
            .header("Event", event),
    );
    let subscribe = notifier.request("SUBSCRIBE").await;
    let notifiers = Dialog::of_callee(&subscribe, &subscribe.reply(StatusCode::OK).unwrap());
    notifier.send(notifier.within(&notifiers, "NOTIFY").header("Event", event));

    let notify = subscriber.request("NOTIFY").await;
    let subscribers = Dialog::of_callee(&notify, &subscriber.reply(&notify, 200));
    notifier.response(200).await;
    assert!(subscribers.routes[0].contains("@edge.test:") && subscribers.routes.len() == 2);

    // With no Event it matches no route, so it is the token that lets it in at another proxy.
    let second = site.start(Mode::Edge).await;
    let mut subscriber = Agent::dial(&site.esrp(), second.outside).await;
    exchange(
        &mut subscriber,
        &subscribers,
        "SUBSCRIBE",
        &mut site.next_upstream().await,
    )
    .await;
}

#[tokio::test]
async fn a_response_passes_only_from_the_peer_that_was_asked_and_with_its_vias_unchanged() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;
    let info = call
        .callee
        .within(&call.callees, "INFO")
        .header("Via", "SIP/2.0/UDP desk.test;branch=z9hG4bK0");
    call.callee.send(info);
    let info = call.caller.request("INFO").await;

    let mut other = Agent::dial(
        &site.member("lis.test", Role::LIS, "state.test"),
        proxy.outside,
    )
    .await;
    let mut others_upstream = site.next_upstream().await;
    other.reply(&info, 500);
    other.send(other.open("OPTIONS", SOS));
    answer(&mut other, "OPTIONS", &mut others_upstream).await;

    let vias = list(info.headers(), "Via").join(",");
    for forged in [
        vias.replace("desk.test", "admin.test"),
        vias.replace("desk.test", "desk.test;rport=22;rport=22"),
        vias.replace("z9hG4bK0", "z9hG4bKother"),
        vias.replace("flow=ngf1.", "flow=ngf1.AAAA"),
    ] {
        call.caller.send_reply(
            call.caller
                .draft_reply(&info, 500)
                .remove("Via")
                .prepend("Via", forged),
        );
    }
    call.caller.reply(&info, 200);
    call.callee.response(200).await;
}

#[tokio::test]
async fn a_members_options_passes_unless_a_route_names_options() {
    let mut site = Site::new().await;
    let lis = site.member("lis.test", Role::LIS, "state.test");
    let ping = async |site: &Site, mode, tls: &Ng911Tls| {
        let proxy = site.start(mode).await;
        let peer = Agent::dial(tls, proxy.outside).await;
        peer.send(peer.open("OPTIONS", "sip:psap.test"));
        (peer, proxy)
    };

    let (mut peer, _proxy) = ping(&site, Mode::Edge, &lis).await;
    answer(&mut peer, "OPTIONS", &mut site.next_upstream().await).await;

    for (mode, tls) in [(Mode::Edge, &site.anonymous()), (Mode::Relay, &lis)] {
        let (mut peer, _proxy) = ping(&site, mode, tls).await;
        peer.refusal(403, "no route").await;
    }

    site.router = border().route(
        Route::new().method(Method::OPTIONS),
        RequireLayer::any_role([Role::ESRP]),
    );
    let (mut peer, _proxy) = ping(&site, Mode::Edge, &lis).await;
    peer.refusal(403, "needs role ESRP").await;
}

#[tokio::test]
async fn an_address_that_nobody_can_dial_is_refused() {
    let site = Site::new().await;
    let build = |advertise: &str, inside: &str| {
        let upstream = Upstream::new("127.0.0.1:5060".parse().unwrap(), Router::new());
        let builder = EdgeProxy::builder(
            &site.tls,
            advertise.parse().unwrap(),
            inside.parse().unwrap(),
            upstream,
        );
        builder.build().map(drop).map_err(|error| error.to_string())
    };

    assert_eq!(build("edge.test", "127.0.0.1:5062"), Ok(()));
    assert!(
        build("0.0.0.0:5061", "127.0.0.1:5062")
            .unwrap_err()
            .starts_with("`advertise`")
    );
    assert!(
        build("edge.test", "[::]:5062")
            .unwrap_err()
            .starts_with("`inside`")
    );
    assert!(
        build("edge.test", "127.0.0.1:0")
            .unwrap_err()
            .starts_with("`inside`")
    );
}

#[tokio::test]
async fn a_route_of_ours_whose_user_is_no_token_does_not_stand_in_a_dialogs_way() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;

    let mut dialog = call.callers.clone();
    dialog.routes.insert(0, "<sip:queue@edge.test;lr>".into());
    exchange(&mut call.caller, &dialog, "INFO", &mut call.callee).await;
}

/// Otherwise the upstream would take the second for a repeat of the first.
#[tokio::test]
async fn forks_with_no_branch_of_their_own_get_different_ones() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    let mut branches = Vec::new();
    for uri in [SOS, "urn:service:sos.fire"] {
        let invite = draft("INVITE", uri, "one", ("a", ""));
        let invite = invite.remove("Via").prepend("Via", "SIP/2.0/TLS a.test");
        caller.send(invite.remove("CSeq").header("CSeq", "1 INVITE"));
        let invite = callee.request("INVITE").await;
        branches.push(invite.headers().branch().unwrap().to_owned());
    }
    assert_ne!(branches[0], branches[1]);
}
