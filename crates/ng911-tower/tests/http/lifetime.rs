//! How connections end: by revocation, by expiry and by shutdown.

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;

use crate::support::*;

#[tokio::test]
async fn revoking_either_end_cuts_a_request_in_flight() {
    for (version, revoked) in [(0, "client"), (1, "client"), (0, "server"), (1, "server")] {
        let pki = TestPki::new().unwrap();
        let ((serving, server), (calling, client)) = (element(&pki, psap()), element(&pki, esrp()));
        let (server, client) = (
            Server::start(server.acceptor()).await,
            clients(&client)[version].clone(),
        );
        let in_flight = server.in_flight(&client).await;

        pki.revoke(if revoked == "client" {
            calling.name()
        } else {
            serving.name()
        })
        .unwrap();
        pki.clock().advance(HOUR);
        assert_eq!(soon(in_flight).await.unwrap(), None);
        let error = soon(client.get(server.uri("/esrp"))).await.unwrap_err();
        if revoked == "server" {
            assert_eq!(
                HandshakeError::find(&error)
                    .unwrap()
                    .refusal()
                    .unwrap()
                    .reason()
                    .code(),
                "revoked"
            );
        }
    }
}

#[tokio::test]
async fn a_websocket_is_gated_and_ends_on_revocation() {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, psap()).1.acceptor()).await;
    let open = async |tls: Ng911Tls| {
        let stream = tls
            .connector()
            .connect("localhost", server.address)
            .await
            .unwrap();
        tokio_tungstenite::client_async("ws://localhost/echo", stream).await
    };
    assert!(
        open(pki.element([Role::LIS]).unwrap())
            .await
            .unwrap_err()
            .to_string()
            .contains("403")
    );

    let (credential, tls) = element(&pki, esrp());
    let (mut socket, _) = open(tls).await.unwrap();
    socket.send(Message::text("hello")).await.unwrap();
    assert_eq!(
        socket.next().await.unwrap().unwrap(),
        Message::text("hello")
    );
    pki.revoke(credential.name()).unwrap();
    pki.clock().advance(HOUR);
    assert!(!matches!(soon(socket.next()).await, Some(Ok(_))));
}

#[tokio::test]
async fn at_expiry_of_either_end_requests_in_flight_finish_and_no_new_one_starts() {
    for (version, expiring) in [(0, "client"), (1, "client"), (0, "server"), (1, "server")] {
        let pki = TestPki::new().unwrap();
        let life = |end| {
            if end == expiring {
                2 * HOUR
            } else {
                100 * HOUR
            }
        };
        let server =
            Server::start(element(&pki, psap().lifetime(life("server"))).1.acceptor()).await;
        let client = clients(&element(&pki, esrp().lifetime(life("client"))).1)[version].clone();
        let in_flight = server.in_flight(&client).await;
        // On HTTP/1.1 this leaves a second connection, which is idle.
        assert_eq!(server.get(&client, "/esrp").await.0, 200);

        pki.clock().advance(2 * HOUR);
        eventually(async || match client.get(server.uri("/esrp")).await {
            Ok(response) => {
                assert!(expiring == "server" || response.status() == 403);
                false
            }
            Err(_) => true,
        })
        .await;
        server.release.add_permits(1);
        assert_eq!(soon(in_flight).await.unwrap(), Some((200, "done".into())));
    }
}

#[tokio::test]
async fn shutdown_lets_requests_finish_and_is_not_held_up_by_idle_or_silent_clients() {
    for version in [0, 1] {
        let pki = TestPki::new().unwrap();
        let server = Server::start(element(&pki, psap()).1.acceptor()).await;
        let _silent = TcpStream::connect(server.address).await.unwrap();
        let tls = element(&pki, esrp()).1;
        let (idle, busy) = (
            clients(&tls)[version].clone(),
            clients(&tls)[version].clone(),
        );
        assert_eq!(server.get(&idle, "/esrp").await.0, 200);
        let in_flight = server.in_flight(&busy).await;

        server.stop.send(()).unwrap();
        eventually(async || TcpStream::connect(server.address).await.is_err()).await;
        assert!(!server.task.is_finished());
        server.release.add_permits(1);
        assert_eq!(soon(in_flight).await.unwrap(), Some((200, "done".into())));
        soon(server.task).await.unwrap().unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn rotation_under_steady_traffic_fails_no_request() {
    let pki = TestPki::new().unwrap();
    let (serving, calling) = (element(&pki, psap()).1, element(&pki, esrp()).1);
    let server = Server::start(serving.acceptor()).await;
    let pooled = clients(&calling);
    let rotation = [psap(), esrp()].map(|spec| [(); 30].map(|()| pki.issue(spec.clone()).unwrap()));
    let builders: Vec<_> = rotation[0]
        .iter()
        .zip(&rotation[1])
        .map(|(s, c)| (pki.tls(s).unwrap(), pki.tls(c).unwrap()))
        .collect();
    let ends = (serving.clone(), calling.clone());
    let (tick, ticks) = std::sync::mpsc::sync_channel(0);
    let rotator = std::thread::spawn(move || {
        for ((server, client), ()) in builders.into_iter().zip(ticks) {
            ends.0.reconfigure(server).unwrap();
            ends.1.reconfigure(client).unwrap();
        }
    });
    while !rotator.is_finished() {
        _ = tick.try_send(());
        for client in pooled.iter().chain(&clients(&calling)) {
            assert_eq!(server.get(client, "/esrp").await.0, 200);
        }
    }
    rotator.join().unwrap();
    assert_eq!(
        serving.certificate().as_ref(),
        Some(rotation[0][29].certificate())
    );
}

#[tokio::test]
async fn a_client_that_never_asks_is_closed() {
    let pki = TestPki::new().unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, tls) = (listener.local_addr().unwrap(), element(&pki, psap()).1);
    let server = serve(listener, tls.acceptor(), axum::Router::new());
    tokio::spawn(server.idle_timeout(Duration::from_millis(50)).into_future());
    for protocol in ["h2", "http/1.1"] {
        let connector = tls.connector().alpn([protocol]);
        let mut stream = connector.connect("localhost", address).await.unwrap();
        assert_eq!(stream.alpn_protocol(), Some(protocol.as_bytes()));
        _ = soon(tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    }
}
