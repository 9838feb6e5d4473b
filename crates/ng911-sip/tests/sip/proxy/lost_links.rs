//! Where a message goes when the link that its token names is gone.

use super::*;

async fn listen(tls: &Ng911Tls) -> (tls::Listener, String) {
    let (tcp, address) = bind().await;
    (
        tls.acceptor().listen(tcp),
        format!("localhost:{}", address.port()),
    )
}

/// A call from an ESRP that says that it is at `place`, and whose link has since gone.
async fn orphaned_call(site: &Site, proxy: &Proxy, place: &str) -> (Agent, Dialog) {
    let call = site
        .call_from(Agent::dial(&site.esrp(), proxy.outside).await.at(place))
        .await;
    hang_up(call.caller, call.callee).await;
    (Agent::connect(proxy.inside).await, call.callees)
}

#[tokio::test]
async fn a_request_takes_another_link_of_that_id_and_not_of_any_other() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let (mut callee, dialog) = orphaned_call(&site, &proxy, "localhost:1").await;

    let sibling = site.member("esrp-2.state.test", Role::ESRP, "state.test");
    let _sibling = (
        Agent::dial(&sibling, proxy.outside).await,
        site.next_upstream().await,
    );
    callee.send(callee.within(&dialog, "INFO"));
    callee.refusal(503, "dialling it failed").await;

    // With a renewed certificate.
    let (mut caller, _upstream) = (
        Agent::dial(&site.esrp(), proxy.outside).await,
        site.next_upstream().await,
    );
    exchange(&mut callee, &dialog, "BYE", &mut caller).await;
}

#[tokio::test]
async fn an_answer_reaches_a_caller_that_reconnected_while_it_rang() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;
    caller.send(caller.open("INVITE", SOS));
    let invite = callee.request("INVITE").await;

    drop(caller);
    let (mut caller, _upstream) = (
        Agent::dial(&site.esrp(), proxy.outside).await,
        site.next_upstream().await,
    );
    callee.reply(&invite, 200);
    caller.response(200).await;
    assert!(soon(callee.incoming.next()).await.is_err());
}

#[tokio::test]
async fn a_member_is_dialled_back_for_a_request_and_for_a_response() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let (mut listener, place) = listen(&site.esrp()).await;

    let (mut callee, dialog) = orphaned_call(&site, &proxy, &place).await;
    callee.send(callee.within(&dialog, "BYE"));
    let mut caller = Agent::accept_tls(&mut listener).await;
    answer(&mut callee, "BYE", &mut caller).await;
    // That link is gated like any other.
    caller.send(caller.open("MESSAGE", SOS));
    caller.refusal(403, "no route").await;
    proxy.stop().await;

    let proxy = site.start(Mode::Edge).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await.at(&place);
    caller.send(caller.open("INVITE", SOS));
    let invite = site.next_upstream().await.request("INVITE").await;
    proxy.stop().await;

    let restarted = site.start(Mode::Edge).await;
    let callee = Agent::connect(restarted.inside).await;
    callee.reply(&invite, 200);
    Agent::accept_tls(&mut listener).await.response(200).await;
}

#[tokio::test]
async fn a_member_that_gives_an_ip_address_is_known_there_by_its_id() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let credential = site
        .pki
        .issue(Spec::element("esrp.state.test", [Role::ESRP]).names(["esrp.state.test"]));
    let (mut listener, _) =
        listen(&site.pki.tls(&credential.unwrap()).unwrap().build().unwrap()).await;

    let (mut callee, dialog) =
        orphaned_call(&site, &proxy, &listener.local_addr().unwrap().to_string()).await;
    callee.send(callee.within(&dialog, "BYE"));
    answer(
        &mut callee,
        "BYE",
        &mut Agent::accept_tls(&mut listener).await,
    )
    .await;
}

#[tokio::test]
async fn whoever_answers_a_dial_back_passes_every_check_or_gets_nothing() {
    let mut site = Site::new().await;
    site.router = Router::new().route(Route::new(), RequireLayer::any_role([Role::ESRP]));
    let proxy = site.start(Mode::Edge).await;

    let esrp = |id| Spec::element(id, [Role::ESRP]).owner("state.test");
    let holder = |pki: &TestPki, spec| {
        pki.tls(&pki.issue(spec).unwrap())
            .unwrap()
            .fetch(false)
            .build()
            .unwrap()
    };
    let revoked = site.pki.issue(esrp("esrp.state.test")).unwrap();
    site.pki.revoke(revoked.name()).unwrap();

    for (tls, refusal) in [
        (
            holder(&site.pki, esrp("esrp.other.test").owner("other.test")),
            Some("not this call's peer"),
        ),
        (
            holder(&site.pki, esrp("lis.state.test").roles([Role::LIS])),
            Some("not this call's peer"),
        ),
        (
            holder(
                &site.pki,
                esrp("esrp.state.test").names(["esrp.state.test"]),
            ),
            Some("localhost"),
        ),
        (
            holder(&TestPki::new().unwrap(), esrp("esrp.state.test")),
            Some("refused"),
        ),
        (
            site.pki
                .tls(&revoked)
                .unwrap()
                .fetch(false)
                .build()
                .unwrap(),
            Some("revoked"),
        ),
        (holder(&site.pki, esrp("standby.state.test")), None),
    ] {
        let (mut listener, place) = listen(&tls).await;
        let (mut callee, dialog) = orphaned_call(&site, &proxy, &place).await;
        callee.send(callee.within(&dialog, "BYE"));

        let receive = async {
            loop {
                let mut peer = Agent::accept_tls(&mut listener).await;
                if let Ok(Message::Request(request)) = peer.incoming.next().await {
                    break request;
                }
            }
        };
        match refusal {
            Some(cause) => tokio::select! {
                request = receive => panic!("{cause}: {request:?}"),
                _ = callee.refusal(503, cause) => {}
            },
            None => assert_eq!(*receive.await.method(), Method::BYE),
        }
    }
}

#[tokio::test]
async fn an_anonymous_caller_is_not_dialled_and_is_found_again_by_its_token() {
    let site = Site::new().await;
    let (proxy, tls) = (site.start(Mode::Edge).await, site.anonymous());
    let call = site.call(&proxy, &tls).await;
    hang_up(call.caller, call.callee).await;

    let _stranger = Agent::dial(&tls, proxy.outside).await;
    let mut callee = Agent::connect(proxy.inside).await;
    callee.send(callee.within(&call.callees, "INFO"));
    callee.refusal(480, "only members are dialled").await;

    let mut caller = Agent::dial(&tls, proxy.outside).await;
    caller.send(caller.within(&call.callers, "UPDATE"));
    answer(&mut caller, "UPDATE", &mut site.next_upstream().await).await;
    exchange(&mut callee, &call.callees, "BYE", &mut caller).await;
}

#[tokio::test]
async fn a_call_outlives_its_upstream_connection() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;
    call.caller.send(call.caller.within(&call.callers, "INFO"));
    call.callee.request("INFO").await;
    drop(call.callee);
    call.caller.refusal(503, "the next hop is gone").await;

    call.caller.send(call.caller.within(&call.callers, "BYE"));
    answer(&mut call.caller, "BYE", &mut site.next_upstream().await).await;
}
