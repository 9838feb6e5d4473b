//! A non-member cannot choose where the upstream sends its requests. A member can.

use super::*;

const ADMIN: &str = "sip:admin@inner.test";
const INNER_PROXY: &str = "<sip:proxy.test;transport=tcp;lr>";

fn path(request: &Request) -> (String, Vec<String>) {
    (request.uri().into(), list(request.headers(), "Route"))
}

/// An anonymous call, in which a proxy behind us and the caller both record-route.
async fn call_through_inner_proxy(site: &Site, proxy: &Proxy) -> Call {
    let mut caller = Agent::dial(&site.anonymous(), proxy.outside).await;
    caller.send(
        caller
            .open("INVITE", SOS)
            .header("Record-Route", format!("<{ADMIN};lr>")),
    );
    let mut callee = site.next_upstream().await;
    let invite = callee.request("INVITE").await;

    let answer = callee.send_reply(
        callee
            .draft_reply(&invite, 200)
            .prepend("Record-Route", INNER_PROXY),
    );
    let callees = Dialog::of_callee(&invite, &answer);
    let mut callers = Dialog::of_caller(&caller.response(200).await);
    assert!(callers.routes.remove(0).contains(ADMIN));
    Call {
        caller,
        callee,
        callers,
        callees,
    }
}

fn detours(honest: &Dialog) -> [Dialog; 3] {
    let (mut appended, mut replaced) = (honest.clone(), honest.clone());
    appended.routes.push(format!("<{ADMIN};lr>"));
    *replaced.routes.last_mut().unwrap() = format!("<{ADMIN};lr>");
    [
        appended,
        replaced,
        Dialog {
            target: ADMIN.into(),
            ..honest.clone()
        },
    ]
}

#[tokio::test]
async fn a_strangers_new_request_loses_its_routes_and_its_maddr() {
    for mode in MODES {
        let mut site = Site::new().await;
        site.router = border().route(
            Route::new().uri("sip:sos@psap.test"),
            RequireLayer::new(Requirement::anyone()),
        );
        let proxy = site.start(mode).await;

        for (tls, is_member) in [(site.anonymous(), false), (site.esrp(), true)] {
            let caller = Agent::dial(&tls, proxy.outside).await;
            let steered = "sip:sos@psap.test;%4Daddr=inner.test;user=phone?Route=x";
            let routed = caller.send(
                caller
                    .open("INVITE", SOS)
                    .header("route", format!("<{ADMIN};lr>")),
            );
            let addressed = caller.send(caller.open("INVITE", steered));
            let cancel = caller.send(caller.open("CANCEL", ADMIN));

            let mut callee = site.next_upstream().await;
            for (sent, confined) in [
                (routed, SOS),
                (addressed, "sip:sos@psap.test;user=phone"),
                (cancel, "sip:unknown@unknown.invalid"),
            ] {
                let expected = if is_member {
                    path(&sent)
                } else {
                    (confined.into(), vec![])
                };
                assert_eq!(
                    path(&callee.request(sent.method().as_str()).await),
                    expected,
                    "{mode:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_stranger_can_cancel_a_call_that_was_only_reported() {
    let trial = RequireLayer::member().report_only(true);
    for router in [
        Router::new().route(Route::new(), trial),
        Router::new().report_only(true),
    ] {
        for mode in MODES {
            let mut site = Site::new().await;
            site.router = router.clone();
            let proxy = site.start(mode).await;

            let caller = Agent::dial(&site.anonymous(), proxy.outside).await;
            caller.send(caller.open("INVITE", SOS));
            caller.send(caller.open("CANCEL", SOS));

            let mut callee = site.next_upstream().await;
            for method in ["INVITE", "CANCEL"] {
                assert_eq!(callee.request(method).await.uri(), SOS, "{mode:?}");
            }
        }
    }
}

#[tokio::test]
async fn inside_its_call_a_stranger_gets_the_path_that_it_was_given() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut call = call_through_inner_proxy(&site, &proxy).await;
        let given = (call.callee.contact(), vec![INNER_PROXY.to_owned()]);

        for dialog in detours(&call.callers).iter().chain([&call.callers]) {
            let invite = exchange(&mut call.caller, dialog, "INVITE", &mut call.callee).await;
            assert_eq!(path(&invite), given, "{mode:?}");
        }

        // The callee moves.
        call.callee = call.callee.at("desk-2.test");
        exchange(&mut call.callee, &call.callees, "UPDATE", &mut call.caller).await;
        call.callers.target = call.callee.contact();
        let bye = exchange(&mut call.caller, &call.callers, "BYE", &mut call.callee).await;
        assert_eq!(path(&bye), (call.callee.contact(), given.1));
    }
}

#[tokio::test]
async fn after_a_restart_the_token_vouches_for_that_path_and_no_other() {
    let site = Site::new().await;
    let first = site.start(Mode::Edge).await;
    let call = call_through_inner_proxy(&site, &first).await;

    let second = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.anonymous(), second.outside).await;
    for dialog in detours(&call.callers).iter().chain([&call.callers]) {
        caller.send(caller.within(dialog, "INFO"));
    }

    let mut callee = site.next_upstream().await;
    for _ in 0..3 {
        let text = agent::text(&callee.request("INFO").await.into());
        assert!(!text.contains(ADMIN), "{text}");
    }
    assert_eq!(
        path(&callee.request("INFO").await),
        (call.callee.contact(), vec![INNER_PROXY.to_owned()])
    );
}

#[tokio::test]
async fn a_stranger_that_reconnects_to_a_relay_can_still_hang_up() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Relay).await;
    let call = call_through_inner_proxy(&site, &proxy).await;

    let caller = Agent::dial(&site.anonymous(), proxy.outside).await;
    let sent = caller.send(caller.within(&call.callers, "BYE"));
    assert_eq!(
        path(&site.next_upstream().await.request("BYE").await),
        path(&sent)
    );
}

#[tokio::test]
async fn a_repeated_invite_does_not_pass_a_strangers_record_route_off_as_the_upstreams() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut caller = Agent::dial(&site.anonymous(), proxy.outside).await;
        let first = caller.send(
            caller
                .open("INVITE", SOS)
                .header("Record-Route", format!("<{ADMIN};lr>")),
        );
        caller.send(first.edit().remove("Record-Route"));

        let mut callee = site.next_upstream().await;
        let invite = callee.request("INVITE").await;
        callee.request("INVITE").await;
        callee.send_reply(
            callee
                .draft_reply(&invite, 200)
                .prepend("Record-Route", INNER_PROXY),
        );

        let mut dialog = Dialog::of_caller(&caller.response(200).await);
        dialog.routes.remove(0);
        let message = exchange(&mut caller, &dialog, "MESSAGE", &mut callee).await;
        assert_eq!(path(&message).1, [INNER_PROXY], "{mode:?}");
    }
}
