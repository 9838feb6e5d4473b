use crate::support::*;

fn subscribe(event: &str) -> Request {
    request("SUBSCRIBE", "sip:b@b.test")
        .edit()
        .header("o", event)
        .build()
        .unwrap()
}

#[tokio::test]
async fn emergency_calls_are_open_to_anyone_while_other_routes_need_roles() {
    let mut server = Server::border().await;
    let (anonymous, lis) = (server.anonymous().await, server.caller(Role::LIS).await);
    let state = "Emergency-ElementState ;id=1";

    assert_eq!(
        status(&server.caller(Role::ESRP).await, subscribe(state)).await,
        200
    );
    assert_eq!(
        server.passed.recv().await.unwrap().peer().unwrap().roles(),
        [Role::ESRP]
    );
    assert_eq!(status(&anonymous, request("INVITE", SOS)).await, 200);
    assert!(server.passed.recv().await.unwrap().peer().is_none());

    for (link, request, cause) in [
        (&lis, subscribe(state), "needs role ESRP"),
        (&anonymous, subscribe(state), "needs a verified certificate"),
        (&lis, subscribe("emergency-QueueState"), "no route allows"),
        (&lis, request("OPTIONS", SOS), "no route allows"),
    ] {
        let response = ask(link, request).await;
        assert_eq!(response.status(), StatusCode::FORBIDDEN);
        assert!(warning(&response).contains(cause), "{}", warning(&response));
    }
    assert!(server.passed.is_empty());
}

#[tokio::test]
async fn a_bad_certificate_fails_where_none_would_do() {
    let server = Server::border().await;
    let stranger = TestPki::new()
        .unwrap()
        .issue(Spec::element("x.test", [Role::ESRP]))
        .unwrap();
    let link = dial(
        &server.pki.tls(&stranger).unwrap().build().unwrap(),
        server.address,
    )
    .await;
    assert!(matches!(soon(link.closed()).await, Ended::RefusedByPeer(_)));
}

#[tokio::test]
async fn a_uri_matches_by_whole_labels_in_any_case() {
    let desk = Route::new().uri("sip:desk@psap.test");
    let server = Server::start(
        border().route(desk, RequireLayer::member()),
        Limits::default(),
    )
    .await;
    let link = server.caller(Role::LIS).await;
    for (uri, expected) in [
        ("URN:Service:SOS", 200),
        ("urn:service:sos.animal-control.x", 200),
        ("urn:service:sos;p=1", 200),
        ("urn:service:sosx", 403),
        ("urn:service:so", 403),
        ("urn:service:sos.x@b.test", 403),
        ("urn:service:sos;x@b.test", 403),
        ("sip:urn:service:sos@b.test", 403),
        ("sips:%64esk@PSAP.test:5061;transport=tls", 200),
        ("sip:desk2@psap.test", 403),
        ("sip:desk@psap.test.evil", 403),
    ] {
        assert_eq!(
            status(&link, request("INVITE", uri)).await,
            expected,
            "{uri}"
        );
    }
}

#[tokio::test]
async fn the_first_route_decides_and_a_method_in_lower_case_does_not_slip_past_it() {
    let router = Router::new()
        .route(
            Route::new().method(Method::INVITE),
            RequireLayer::any_role([Role::ESRP]),
        )
        .route(Route::new(), RequireLayer::member());
    let server = Server::start(router, Limits::default()).await;
    let link = server.caller(Role::LIS).await;
    for (method, expected) in [("OPTIONS", 200), ("INVITE", 403), ("invite", 403)] {
        assert_eq!(
            status(&link, request(method, SOS)).await,
            expected,
            "{method}"
        );
    }
}

#[tokio::test]
async fn a_denial_carries_what_a_user_agent_matches_it_by() {
    let server = Server::border().await;
    let copied = "Via: SIP/2.0/TLS p2;branch=z9hG4bK3, SIP/2.0/TLS p1;branch=z9hG4bK2\r\n\
                  v: SIP/2.0/UDP ua\r\n ;branch=z9hG4bK1\r\nf: \"A\" <sip:a>;tag=a\r\n";
    let text =
        format!("INFO sip:b SIP/2.0\r\n{copied}t: <sip:b>\r\ni: c\r\nCSeq: 7 INFO\r\nl: 0\r\n\r\n");
    let Message::Request(request) = Message::parse(text).unwrap() else {
        panic!()
    };
    let response = ask(&server.caller(Role::LIS).await, request).await;
    let tag = response.headers().to_tag().unwrap();
    let expected = format!(
        "SIP/2.0 403 Forbidden\r\n{copied}t: <sip:b>;tag={tag}\r\ni: c\r\nCSeq: 7 INFO\r\n"
    );
    assert!(
        response.as_bytes().starts_with(expected.as_bytes()),
        "{:?}",
        response.as_bytes()
    );
}

#[tokio::test]
async fn what_starts_nothing_passes_unless_a_rule_names_it_and_an_ack_is_never_answered() {
    let named = Route::new().method(Method::PRACK).method(Method::ACK);
    let esrp = || RequireLayer::any_role([Role::ESRP]);
    let router = Router::new()
        .route(Route::new(), esrp())
        .route(named, esrp());
    let mut server = Server::start(router, Limits::default()).await;
    let tls = server.pki.element([Role::LIS]).unwrap();
    let (link, mut incoming) = Endpoint::new()
        .dial(&tls.connector(), "localhost", server.address)
        .await
        .unwrap();
    for method in ["ACK", "PRACK", "CANCEL", "BYE"] {
        link.send(within(method, "unknown", ("a", "b")))
            .await
            .unwrap();
    }
    for expected in [("PRACK", 403), ("CANCEL", 200), ("BYE", 200)] {
        let Ok(Message::Response(response)) = soon(incoming.next()).await else {
            panic!()
        };
        let method = response.headers().cseq().unwrap().1;
        assert_eq!((method.as_str(), response.status().as_u16()), expected);
    }
    assert_eq!(
        *server.passed.recv().await.unwrap().method(),
        Method::CANCEL
    );
}

#[tokio::test]
async fn a_request_that_could_be_read_in_two_ways_gets_400_and_the_link_stays() {
    let server = Server::border().await;
    let (link, mut incoming) = Endpoint::new().link(server.raw().await);
    let good = || subscribe("emergency-ElementState").edit();
    for (request, cause) in [
        (good().header("Event", "other"), "Event is given twice"),
        (
            good().remove("Event").header("Event", "a, b"),
            "Event is not valid",
        ),
        (good().header("t", "<sip:b>;tag=x"), "To is given twice"),
        (
            good().remove("To").header("To", "<sip:b>;tag=x;tag=y"),
            "tag is given twice",
        ),
        (
            good().remove("CSeq").header("CSeq", "1 INVITE"),
            "CSeq is not valid",
        ),
    ] {
        link.send(request.build().unwrap()).await.unwrap();
        let Ok(Message::Response(response)) = soon(incoming.next()).await else {
            panic!()
        };
        assert_eq!(response.status(), StatusCode::BAD_REQUEST);
        assert!(warning(&response).contains(cause), "{cause}");
    }
    link.send(good().build().unwrap()).await.unwrap();
    let Ok(Message::Response(response)) = soon(incoming.next()).await else {
        panic!()
    };
    assert_eq!(response.status(), StatusCode::OK);
}

#[tokio::test]
async fn a_request_that_cannot_be_answered_is_dropped_and_the_link_stays() {
    let mut server = Server::border().await;
    let link = server.anonymous().await;
    for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
        let flawed = request("INVITE", SOS).edit().remove(name).build().unwrap();
        let error = link.request(flawed.clone()).await.unwrap_err().to_string();
        assert!(error.contains(&format!("{name} is missing")), "{error}");
        link.send(flawed).await.unwrap();
    }
    let good = request("INVITE", SOS);
    assert_eq!(status(&link, good.clone()).await, 200);
    assert_eq!(
        server.passed.recv().await.unwrap().as_bytes(),
        good.as_bytes()
    );
    assert!(server.passed.is_empty());
}

#[test]
fn a_route_shadows_only_what_it_wholly_covers() {
    let invite = || Route::new().method(Method::INVITE);
    assert!(Route::new().shadows(&invite()));
    assert!(
        invite()
            .uri(SOS)
            .shadows(&invite().uri("urn:service:sos.fire"))
    );
    assert!(!invite().uri(SOS).shadows(&invite()));
    assert!(!invite().shadows(&invite().method(Method::MESSAGE)));
    assert!(!Route::new().shadows(&Route::new().method(Method::BYE)));
}

#[tokio::test]
async fn a_sub_service_is_whole_labels() {
    let server = Server::border().await;
    let link = server.anonymous().await;

    for rest in [".fire", ".animal-control", ".a.b", ".coast_guard"] {
        assert_eq!(
            status(&link, request("INVITE", &format!("{SOS}{rest}"))).await,
            200,
            "{rest}"
        );
    }
    for rest in ["..x", ".", ".x.", ".-x", ".x-", ".%2Ex", "x"] {
        let refusal = ask(&link, request("INVITE", &format!("{SOS}{rest}"))).await;
        assert!(warning(&refusal).contains("no route"), "{rest}");
    }
}
