//! Answers that come before the request's body has.

use std::future::poll_fn;
use std::sync::Arc;

use axum::body::{Body, Bytes};
use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

async fn denied_caller() -> (TestPki, Server, Ng911Tls) {
    let pki = TestPki::new().unwrap();
    let server = Server::start(element(&pki, esrp()).1.acceptor()).await;
    let caller = element(&pki, psap()).1;
    (pki, server, caller)
}

fn head(length: usize) -> String {
    format!("GET /esrp HTTP/1.1\r\nContent-Length: {length}\r\n\r\n")
}

#[tokio::test]
async fn on_http1_the_client_can_finish_sending_and_is_told_of_the_close() {
    let (_pki, server, caller) = denied_caller().await;
    let mut stream = caller
        .connector()
        .connect("localhost", server.address)
        .await
        .unwrap();
    stream.write_all(head(3 << 20).as_bytes()).await.unwrap();

    let mut answer = String::new();
    soon(stream.read_to_string(&mut answer)).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 403"), "{answer}");
    assert!(answer.contains("connection: close"), "{answer}");

    for _ in 0..48 {
        soon(stream.write_all(&[0; 64 << 10])).await.unwrap();
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn on_http1_an_endless_body_is_cut_off() {
    let (_pki, server, caller) = denied_caller().await;
    let mut stream = caller
        .connector()
        .connect("localhost", server.address)
        .await
        .unwrap();
    stream.write_all(head(1 << 30).as_bytes()).await.unwrap();

    // The sockets' own buffers take some megabytes too.
    let (mut megabytes, chunk) = (0, vec![0; 1 << 20]);
    while soon(stream.write_all(&chunk)).await.is_ok() {
        megabytes += 1;
        assert!(megabytes < 64);
    }
}

#[tokio::test]
async fn on_http2_the_client_can_finish_sending_and_only_so_many_streams_wait() {
    let (_pki, server, caller) = denied_caller().await;
    let connector = caller.connector().alpn(["h2"]);
    let stream = connector
        .connect("localhost", server.address)
        .await
        .unwrap();
    let (mut sender, connection) = h2::client::handshake(stream).await.unwrap();
    tokio::spawn(connection);

    let mut deny = async || {
        let request = http::Request::get(server.uri("/esrp")).body(()).unwrap();
        let (response, body) = sender.send_request(request, false).unwrap();
        assert_eq!(soon(response).await.unwrap().status(), 403);
        body
    };

    let (mut first, mut left) = (deny().await, 1 << 20);
    while left > 0 {
        first.reserve_capacity(left);
        let room = soon(poll_fn(|cx| first.poll_capacity(cx)))
            .await
            .unwrap()
            .unwrap();
        first.send_data(Bytes::from(vec![0; room]), false).unwrap();
        left -= room;
    }

    let mut others = Vec::new();
    for _ in 0..250 {
        others.push(deny().await);
    }
    let reason = poll_fn(|cx| first.poll_reset(cx)).await.unwrap();
    assert_eq!(reason, h2::Reason::NO_ERROR);
}

#[tokio::test]
async fn a_waiting_stream_holds_nothing_of_the_services() {
    let pki = TestPki::new().unwrap();
    let permit = Arc::new(());
    let weak = Arc::downgrade(&permit);
    let answer = move |_| {
        let permit = weak.upgrade();
        let body = Body::from("done").map_frame(move |frame| {
            let _held = &permit;
            frame
        });
        std::future::ready(Ok::<_, std::convert::Infallible>(http::Response::new(body)))
    };

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("https://{}/", listener.local_addr().unwrap());
    let acceptor = element(&pki, psap()).1.acceptor();
    tokio::spawn(serve(listener, acceptor, tower::service_fn(answer)).into_future());

    let client: Client = Client::new(element(&pki, esrp()).1.connector());
    let request = http::Request::post(uri).body("body".into()).unwrap();
    assert_eq!(read(client.request(request).await.unwrap()).await.1, "done");
    assert_eq!(Arc::strong_count(&permit), 1);
}
