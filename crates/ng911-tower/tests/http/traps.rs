//! What a new user expects to work, or to fail plainly.

use std::net::SocketAddr;

use axum::extract::ConnectInfo;
use ng911_tower::tls::rustls::AlertDescription;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::support::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_servers_refusal_is_always_found_in_the_clients_error() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let anonymous = pki.trust().unwrap().build().unwrap();

    // Each client has two requests in flight, which on HTTP/2 share a connection.
    let mut requests = JoinSet::new();
    for round in 0..50 {
        for client in clients(&anonymous) {
            for length in [0, round << 14] {
                let request = http::Request::post(server.uri("/")).body("x".repeat(length));
                requests.spawn(client.request(request.unwrap()));
            }
        }
    }

    for outcome in soon(requests.join_all()).await {
        let error = outcome.unwrap_err();
        let Some(HandshakeError::RefusedByPeer(alert)) = HandshakeError::find(&error) else {
            unreachable!("{error:?}");
        };
        assert_eq!(alert, AlertDescription::CertificateRequired);
    }

    server.stop.send(()).unwrap();
    server.task.await.unwrap().unwrap();
    let uri = format!("https://{}/", server.address).parse().unwrap();
    let error = clients(&anonymous)[1].get(uri).await.unwrap_err();
    assert!(HandshakeError::find(&error).is_none());
}

#[tokio::test]
async fn our_refusal_of_a_server_that_is_revoked_during_a_request_is_found() {
    let pki = TestPki::new().unwrap();
    let (credential, tls) = element(&pki, psap());
    let server = Server::start(tls.acceptor()).await;
    let requests = clients(&element(&pki, esrp()).1)
        .map(|client| tokio::spawn(client.get(server.uri("/slow"))));
    soon(server.entered.acquire_many(2)).await.unwrap().forget();

    pki.revoke(credential.name()).unwrap();
    pki.clock().advance(HOUR);
    for request in requests {
        let error = soon(request).await.unwrap().unwrap_err();
        let found = HandshakeError::find(&error).unwrap();
        assert_eq!(found.refusal().unwrap().reason().code(), "revoked");
    }
}

#[tokio::test]
async fn axums_connect_info_is_the_clients_address() {
    let pki = TestPki::new().unwrap();
    let compare = async |ConnectInfo(address): ConnectInfo<SocketAddr>, peer: Peer| {
        (peer.remote_addr() == Some(address)).to_string()
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("https://{}/", listener.local_addr().unwrap());
    let app = axum::Router::new().fallback(compare);
    tokio::spawn(serve(listener, element(&pki, psap()).1.acceptor(), app).into_future());

    for client in clients(&element(&pki, esrp()).1) {
        let response = soon(client.get(uri.parse().unwrap())).await.unwrap();
        assert_eq!(read(response).await, (200, "true".into()));
    }
}

#[tokio::test]
async fn serving_with_no_identity_fails_at_once() {
    let anonymous = TestPki::new().unwrap().trust().unwrap().build().unwrap();
    let server = Server::start(anonymous.acceptor()).await;
    let error = soon(server.task).await.unwrap().unwrap_err();
    assert!(error.to_string().starts_with("no identity"), "{error}");
}

#[tokio::test]
async fn a_second_requirement_replaces_the_first_unless_it_is_added() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let unmet = element(&pki, esrp()).1.connector();
    let unmet = unmet.require(Requirement::any_role([Role::ECRF]));
    let met = || Requirement::any_role([Role::PSAP]);

    let replaced = Client::new(unmet.clone().require(met()));
    assert_eq!(server.get(&replaced, "/open").await.0, 200);

    let added: Client = Client::new(unmet.also_require(met()));
    let error = added.get(server.uri("/open")).await.unwrap_err();
    let refusal = HandshakeError::find(&error).unwrap().to_string();
    assert!(refusal.contains("needs role ECRF"), "{refusal}");
}

/// Such a service panics if it is called before it has been asked whether it is ready.
#[tokio::test]
async fn each_layer_readies_a_service_that_limits_its_concurrency() {
    let answer = async |_: http::Request<()>| {
        Ok::<_, std::convert::Infallible>(http::Response::new(String::new()))
    };
    let open = Rule::new("/", Requirement::anyone()).unwrap();
    let service = tower::ServiceBuilder::new()
        .layer(TrustGatewayHeadersLayer::new())
        .layer(RulesLayer::new(Rules::new([open])))
        .layer(RequireLayer::new(Requirement::anyone()))
        .concurrency_limit(1)
        .service_fn(answer);

    let response = tower::ServiceExt::oneshot(service, http::Request::new(())).await;
    assert_eq!(response.unwrap().status(), 200);
}
