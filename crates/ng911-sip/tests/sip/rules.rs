//! How a router denies, or only reports, and whom it can judge.

use tower::ServiceExt;

use crate::support::*;

fn esrps() -> RequireLayer {
    RequireLayer::any_role([Role::ESRP])
}

fn to(uri: &str) -> Route {
    Route::new().uri(uri)
}

fn busy(request: &Request, denial: &Denial) -> Option<Response> {
    request.reply_because(StatusCode::BUSY_HERE, denial.code())
}

#[tokio::test]
async fn a_route_can_have_its_own_answer_no_reason_or_no_teeth() {
    let router = Router::new()
        .route(to("sip:own@b.test"), esrps().on_denial(busy))
        .route(to("sip:quiet@b.test"), esrps().explain_denials(false))
        .route(to("sip:trial@b.test"), esrps().report_only(true))
        .route(to("sip:loud@b.test"), esrps());

    let quiet = router.clone().explain_denials(false);
    let trial = router.clone().report_only(true);
    for (router, user, status, warning) in [
        (&router, "own", 486, Some("role")),
        (&router, "quiet", 403, None),
        (&router, "trial", 200, None),
        (&router, "loud", 403, Some("needs role ESRP")),
        (&router, "other", 403, Some("no route")),
        (&quiet, "loud", 403, None),
        (&quiet, "other", 403, None),
        (&trial, "loud", 200, None),
        (&trial, "other", 200, None),
    ] {
        let server = Server::start(router.clone(), Limits::default()).await;
        let invite = request("INVITE", &format!("sip:{user}@b.test"));
        let answer = ask(&server.caller(Role::LIS).await, invite).await;

        assert_eq!(answer.status().as_u16(), status, "{user}");
        match (answer.headers().get("Warning"), warning) {
            (Some(given), Some(expected)) => assert!(given.contains(expected), "{given}"),
            (given, expected) => assert_eq!(given.as_deref(), expected),
        }
    }

    let server = Server::start(router, Limits::default()).await;
    let invite = request("INVITE", "sip:own@b.test");
    assert_eq!(status(&server.caller(Role::ESRP).await, invite).await, 200);
}

#[tokio::test]
async fn a_unit_test_can_give_a_request_any_peer() {
    let pki = TestPki::new().unwrap();
    let requirement = Requirement::any_id_type([IdType::Agent]).and(Requirement::confirmed());
    let router = Router::new().route(Route::new(), RequireLayer::new(requirement));

    let agent = "agentId/jo@psap.example/Call Taking/psap.example";
    for (quad_id, status, expected) in [
        (agent, Status::Confirmed, Ok(())),
        (
            agent,
            Status::Stale,
            Err(Denial::Unconfirmed(Status::Stale)),
        ),
        (
            agent,
            Status::Unchecked,
            Err(Denial::Unconfirmed(Status::Unchecked)),
        ),
        (agent, Status::Revoked, Err(Denial::Lapsed)),
        (
            "agencyId/psap.example/PSAP/",
            Status::Confirmed,
            Err(Denial::IdType(vec![IdType::Agent])),
        ),
    ] {
        let peer = pki
            .peer_as(&quad_id.parse().unwrap(), status)
            .await
            .unwrap();
        assert_eq!(peer.to_string(), quad_id);
        assert_eq!(
            router.check(&request("INVITE", SOS).with_peer(peer)),
            expected
        );
    }
}

#[test]
fn a_second_uri_or_event_replaces_the_first_unless_it_is_added() {
    let passes = |route: &Route, uri: &str, event: &str| {
        let request = draft("SUBSCRIBE", uri, "call", ("a", "")).header("Event", event);
        let anyone = RequireLayer::new(Requirement::anyone());
        let router = Router::new().route(route.clone(), anyone);
        router.check(&request.build().unwrap()).is_ok()
    };
    let first = to("urn:a").event("one");
    let replaced = first.clone().uri("urn:b").event("two");
    let added = first.clone().also_uri("urn:b").also_event("two");

    assert!(passes(&replaced, "urn:b", "two"));
    assert!(!passes(&replaced, "urn:a", "two") && !passes(&replaced, "urn:b", "one"));
    assert!(passes(&added, "urn:a", "two") && passes(&added, "urn:b", "one"));
    assert!(!passes(&added, "urn:c", "one") && !passes(&added, "urn:a", "three"));

    assert!(added.shadows(&first) && !first.shadows(&added));
    assert_eq!(added.to_string(), "* urn:a or urn:b (event one or two)");
}

#[tokio::test]
async fn the_gateways_headers_count_only_where_they_are_trusted_and_never_over_tls() {
    let claim = |role| {
        let draft = draft("INVITE", SOS, "call", ("a", ""))
            .header("NG911-Id-Type", "elementId")
            .header("NG911-Id", "one.test")
            .header("NG911-Roles", role)
            .header("NG911-Status", "confirmed");
        draft.build().unwrap()
    };
    let name = service_fn(async |request: Request| {
        Ok::<_, Infallible>(
            request.reply_because(StatusCode::OK, request.forwarded_peer().unwrap()),
        )
    });
    let gated = Router::new().route(Route::new(), esrps()).layer(name);
    let trusting = TrustGatewayHeadersLayer::new().layer(gated.clone());

    let told = |answer: Result<Option<Response>, Infallible>| warning(&answer.unwrap().unwrap());
    assert!(
        told(trusting.clone().oneshot(claim("ESRP")).await).contains("elementId/one.test/ESRP/")
    );
    assert!(told(trusting.clone().oneshot(claim("LIS")).await).contains("needs role ESRP"));
    assert!(told(gated.oneshot(claim("ESRP")).await).contains("needs a verified certificate"));

    let pki = TestPki::new().unwrap();
    let acceptor = pki.element([Role::PSAP]).unwrap().acceptor();
    let (listener, address) = bind().await;
    tokio::spawn(serve(listener, acceptor.optional_certificate(true), trusting).into_future());
    let link = dial(&pki.trust().unwrap().build().unwrap(), address).await;
    assert!(warning(&ask(&link, claim("ESRP")).await).contains("needs a verified certificate"));
}

/// Such a service panics if it is called before it has been asked whether it is ready.
#[tokio::test]
async fn a_router_readies_a_service_that_limits_its_concurrency() {
    let agree = async |request: Request| Ok::<_, Infallible>(request.reply(StatusCode::OK));
    let service = border().layer(tower::limit::ConcurrencyLimit::new(service_fn(agree), 1));

    let response = tower::ServiceExt::oneshot(service, request("INVITE", SOS)).await;
    assert_eq!(response.unwrap().unwrap().status(), StatusCode::OK);
}

#[test]
fn only_a_urn_has_sub_services() {
    let open = RequireLayer::new(Requirement::anyone());
    let router = Router::new().route(Route::new().uri("tel:911"), open);

    assert_eq!(router.check(&request("INVITE", "tel:911")), Ok(()));
    let denial = router.check(&request("INVITE", "tel:911.5550100"));
    assert_eq!(denial.unwrap_err().code(), "no_route");
}
