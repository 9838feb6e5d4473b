use std::convert::Infallible;

use http::{Request, Response, Version};
use tower::{Layer, ServiceExt, service_fn};

use crate::support::*;

#[tokio::test]
async fn routes_open_by_role_on_both_versions() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let (right, wrong) = (
        clients(&element(&pki, esrp()).1),
        clients(&pki.element([Role::LIS]).unwrap()),
    );
    for ((right, wrong), version) in right
        .iter()
        .zip(&wrong)
        .zip([Version::HTTP_11, Version::HTTP_2])
    {
        assert_eq!(server.get(right, "/esrp").await, (200, "routed".into()));
        assert_eq!(
            server.get(right, "/whoami").await.1,
            "elementId/esrp.test/ESRP/state.test confirmed"
        );

        let denied = wrong.get(server.uri("/esrp")).await.unwrap();
        assert_eq!(denied.version(), version);
        assert_eq!(denied.headers()["content-type"], "application/problem+json");
        assert_eq!(
            denied.extensions().get::<Peer>().unwrap().roles(),
            [Role::PSAP]
        );
        let (status, body) = read(denied).await;
        let body: serde_json::Value = serde_json::from_str(&body).unwrap();
        assert_eq!(
            (status, &body["status"], &body["reason"]),
            (403, &403.into(), &"role".into())
        );
        assert_eq!(body["detail"], "needs role ESRP or BCF");
    }
}

#[tokio::test]
async fn a_caller_without_a_certificate_gets_only_open_routes() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(
        element(&pki, psap())
            .1
            .acceptor()
            .optional_certificate(true),
    )
    .await;
    let nobody = Client::new(pki.trust().unwrap().build().unwrap().connector());
    assert_eq!(server.get(&nobody, "/open").await, (200, "false".into()));
    assert_eq!(server.get(&nobody, "/whoami").await.0, 403);
    assert!(
        server
            .get(&nobody, "/esrp")
            .await
            .1
            .contains(r#""reason":"no_certificate""#)
    );
}

#[tokio::test]
async fn an_outsider_is_no_peer_to_a_handler() {
    let (pki, web) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let tls = pki.tls(&pki.issue(psap()).unwrap()).unwrap();
    let tls = tls
        .outside_anchors([web.anchor().unwrap()])
        .build()
        .unwrap();
    let server = Server::start(tls.acceptor()).await;
    let outsider = Client::new(
        pki.tls(&web.issue(esrp()).unwrap())
            .unwrap()
            .build()
            .unwrap()
            .connector(),
    );
    assert_eq!(server.get(&outsider, "/open").await, (200, "false".into()));
    assert_eq!(
        server.get(&outsider, "/whoami").await,
        server.get(&outsider, "/esrp").await
    );
    assert!(
        server
            .get(&outsider, "/esrp")
            .await
            .1
            .contains(r#""reason":"not_member""#)
    );
}

#[tokio::test]
async fn a_route_can_demand_confirmed_status_and_sees_it_change() {
    let pki = TestPki::new().unwrap();
    [Channel::Ocsp, Channel::Crl]
        .into_iter()
        .for_each(|channel| pki.set_fault(channel, Fault::Down));
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let client = Client::new(element(&pki, esrp()).1.connector());
    assert_eq!(server.get(&client, "/esrp").await.0, 200);
    assert!(
        server
            .get(&client, "/confirmed")
            .await
            .1
            .contains("needs confirmed status, and it is unchecked")
    );

    pki.set_fault(Channel::Ocsp, None);
    pki.clock().advance(HOUR);
    eventually(async || server.get(&client, "/confirmed").await.0 == 200).await;
}

#[tokio::test]
async fn the_client_sends_nothing_to_a_server_without_the_role() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let tls = element(&pki, esrp()).1;
    let needing = |role| Client::new(tls.connector().require(Requirement::any_role([role])));
    let error = needing(Role::LOGGING)
        .get(server.uri("/slow"))
        .await
        .unwrap_err();
    assert_eq!(
        HandshakeError::find(&error).unwrap().to_string(),
        "refused psap.test: needs role Logging"
    );
    assert_eq!(server.entered.available_permits(), 0);
    assert_eq!(server.get(&needing(Role::PSAP), "/esrp").await.0, 200);
}

#[tokio::test]
async fn the_layer_wraps_any_service_and_its_denial_can_be_replaced() {
    let pki = TestPki::new().unwrap();
    let inner =
        service_fn(async |_: Request<()>| Ok::<_, Infallible>(Response::new("inner".to_owned())));
    let layer = RequireLayer::all_roles([Role::ESRP, Role::BCF]);
    let custom = layer
        .clone()
        .on_denial(|_: &Request<()>, denial| Response::new(denial.to_string()));
    for (roles, expected) in [
        (&[Role::BCF, Role::ESRP][..], "inner"),
        (&[Role::ESRP], "needs role BCF"),
    ] {
        let request = Request::builder()
            .extension(pki.peer(roles).await.unwrap())
            .body(())
            .unwrap();
        assert_eq!(
            custom.layer(inner).oneshot(request).await.unwrap().body(),
            expected
        );
    }

    let grpc = Request::builder()
        .header("content-type", "application/grpc+proto")
        .body(())
        .unwrap();
    let response = layer.layer(inner).oneshot(grpc).await.unwrap();
    assert_eq!(
        (
            response.status().as_u16(),
            response.headers()["grpc-status"].as_bytes()
        ),
        (200, &b"7"[..])
    );
    assert!(http_body::Body::is_end_stream(response.body()));
}
