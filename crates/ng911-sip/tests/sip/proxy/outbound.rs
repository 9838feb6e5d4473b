//! Calls that the local element places.

use super::*;

/// A proxy with an outbound port to a PSAP, and that PSAP's port.
async fn with_remote(site: &mut Site, psap: &Ng911Tls) -> (Proxy, tls::Listener) {
    let (tcp, address) = bind().await;
    site.remotes = vec![address.into()];
    (site.start(Mode::Edge).await, psap.acceptor().listen(tcp))
}

async fn place_call(proxy: &Proxy, remote: &mut tls::Listener) -> Call {
    let caller = Agent::connect(proxy.outbound).await;
    // As a phone does that has the port as its outbound proxy.
    let preloaded = format!("<sip:{};transport=tcp;lr>", proxy.outbound);
    let invite = caller.send(caller.open("INVITE", SOS).header("Route", preloaded));
    Call::answer(caller, Agent::accept_tls(remote).await, &invite).await
}

#[tokio::test]
async fn the_remote_is_shown_our_tls_address_and_its_requests_come_back_to_the_caller() {
    let mut site = Site::new().await;
    let psap = site.member("psap.test", Role::PSAP, "county.test");
    let (proxy, mut remote) = with_remote(&mut site, &psap).await;
    let mut call = place_call(&proxy, &mut remote).await;
    assert!(call.callees.routes[0].ends_with(&format!(
        "@edge.test:{};transport=tls;lr>",
        proxy.outside.port()
    )));
    assert!(call.callers.routes[0].ends_with(&format!("@{};transport=tcp;lr>", proxy.inside)));

    let info = exchange(
        &mut Agent::connect(proxy.inside).await,
        &call.callers,
        "INFO",
        &mut call.callee,
    )
    .await;
    assert!(list(info.headers(), "Via")[0].starts_with("SIP/2.0/TLS edge.test:"));
    assert_eq!(list(info.headers(), "Route"), [""; 0]);

    call.callee.send(call.callee.open("INVITE", SOS));
    call.callee.refusal(403, "no route").await;
    let refer = exchange(&mut call.callee, &call.callees, "REFER", &mut call.caller).await;
    assert_eq!(value(refer.headers(), "NG911-Id"), "psap.test");

    // A remote that does not reuse our connection dials the address in Record-Route.
    let mut callee = Agent::dial(&psap, proxy.outside).await;
    exchange(&mut callee, &call.callees, "BYE", &mut call.caller).await;
}

#[tokio::test]
async fn after_a_restart_we_dial_the_remote_again_and_its_requests_go_to_the_upstream() {
    let mut site = Site::new().await;
    let psap = site.member("psap.test", Role::PSAP, "county.test");
    let (first, mut remote) = with_remote(&mut site, &psap).await;
    let Call {
        mut callers,
        callees,
        ..
    } = place_call(&first, &mut remote).await;
    first.stop().await;

    let second = site.start(Mode::Edge).await;
    let mut caller = Agent::connect(second.inside).await;
    // The address in the file is tried, whatever the remote calls itself.
    callers.target = "sip:agent@localhost:1".into();
    caller.send(caller.within(&callers, "INFO"));
    let mut callee = Agent::accept_tls(&mut remote).await;
    answer(&mut caller, "INFO", &mut callee).await;

    callee.send(callee.within(&callees, "UPDATE"));
    answer(&mut callee, "UPDATE", &mut site.next_upstream().await).await;
}

#[tokio::test]
async fn a_standby_for_the_remote_meets_the_ports_requirement() {
    let mut site = Site::new().await;
    let psap = site.member("psap.test", Role::PSAP, "county.test");
    let (proxy, mut remote) = with_remote(&mut site, &psap).await;
    let mut call = place_call(&proxy, &mut remote).await;

    let mut logger = Agent::dial(
        &site.member("lis.test", Role::LIS, "county.test"),
        proxy.outside,
    )
    .await;
    logger.send(logger.within(&call.callees, "INFO"));
    logger.refusal(481, "no such dialog").await;

    let mut standby = Agent::dial(
        &site.member("psap-2.test", Role::PSAP, "county.test"),
        proxy.outside,
    )
    .await;
    exchange(&mut standby, &call.callees, "INFO", &mut call.caller).await;
}

#[tokio::test]
async fn while_a_dial_is_under_way_invites_get_100_and_pings_are_answered() {
    for mode in MODES {
        let (mut site, (tcp, address)) = (Site::new().await, bind().await);
        site.remotes = vec![address.into()];
        let proxy = site.start(mode).await;

        let mut stream = tokio::net::TcpStream::connect(proxy.outbound)
            .await
            .unwrap();
        let invite = request("INVITE", SOS);
        stream.write_all(invite.as_bytes()).await.unwrap();
        stream.write_all(b"\r\n\r\n").await.unwrap();
        let mut pong = [0; 2];
        soon(stream.read_exact(&mut pong)).await.unwrap();
        assert_eq!(&pong, b"\r\n");

        let mut caller = Agent::new(Endpoint::new().plain_link(stream));
        let trying = soon(caller.incoming.next()).await.unwrap();
        assert!(trying.as_bytes().starts_with(b"SIP/2.0 100 "), "{mode:?}");
        caller.send(same_transaction(&invite, None));

        // Only now does the remote answer the handshake.
        let mut remote = site
            .pki
            .element([Role::PSAP])
            .unwrap()
            .acceptor()
            .listen(tcp);
        let mut callee = Agent::accept_tls(&mut remote).await;
        callee.request("INVITE").await;
        callee.request("CANCEL").await;
    }
}

#[tokio::test]
async fn the_first_remote_that_meets_the_requirement_gets_the_call() {
    for mode in MODES {
        let mut site = Site::new().await;
        let [(wrong, wrong_address), (right, right_address)] = [bind().await, bind().await];
        let mut wrong = site
            .pki
            .element([Role::LIS])
            .unwrap()
            .acceptor()
            .listen(wrong);
        tokio::spawn(async move { drop(wrong.accept().await) });
        let mut right = site
            .pki
            .element([Role::PSAP])
            .unwrap()
            .acceptor()
            .listen(right);

        site.remotes = vec![wrong_address.into()];
        let proxy = site.start(mode).await;
        let mut caller = Agent::connect(proxy.outbound).await;
        caller.send(caller.open("INVITE", SOS));
        caller.refusal(503, "needs role PSAP").await;

        site.remotes.push(right_address.into());
        let proxy = site.start(mode).await;
        let caller = Agent::connect(proxy.outbound).await;
        caller.send(caller.open("INVITE", SOS));
        Agent::accept_tls(&mut right).await.request("INVITE").await;
    }
}
