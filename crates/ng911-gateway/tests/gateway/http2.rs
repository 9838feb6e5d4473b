//! The gateway's HTTP/2 server, frame by frame.

use std::future::poll_fn;

use axum::body::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{Reason, SendStream};

use crate::support::*;

async fn connect(site: &Site, name: &str, gateway: &Gateway) -> SendRequest<Bytes> {
    let connector = site.tls(name).connector().alpn(["h2"]);
    let stream = connector.connect("localhost", gateway.addresses("http")[0]);
    let (sender, connection) = h2::client::handshake(stream.await.unwrap()).await.unwrap();
    tokio::spawn(connection);
    sender.ready().await.unwrap()
}

fn post(
    sender: &mut SendRequest<Bytes>,
    path: &str,
    expects: bool,
) -> (ResponseFuture, SendStream<Bytes>) {
    let mut request = http::Request::post(format!("https://localhost{path}"));
    if expects {
        request = request.header("expect", "100-Continue");
    }
    sender
        .send_request(request.body(()).unwrap(), false)
        .unwrap()
}

/// Gives how many bytes the server took before it reset the stream, or `limit`.
async fn upload(stream: &mut SendStream<Bytes>, limit: usize) -> usize {
    let mut sent = 0;
    while sent < limit {
        stream.reserve_capacity(limit - sent);
        let Some(Ok(room)) = soon(poll_fn(|cx| stream.poll_capacity(cx))).await else {
            break;
        };
        if stream.send_data(vec![0; room].into(), false).is_err() {
            break;
        }
        sent += room;
    }
    sent
}

#[tokio::test]
async fn only_an_allowed_request_is_told_to_continue() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;

    let mut esrp = connect(&site, "esrp", &gateway).await;
    let (mut response, mut body) = post(&mut esrp, "/admin", true);
    let interim = soon(poll_fn(|cx| response.poll_informational(cx))).await;
    assert_eq!(interim.unwrap().unwrap().status(), 100);
    body.send_data("hello".into(), true).unwrap();
    let response = soon(response).await.unwrap();
    assert!(
        response
            .into_body()
            .data()
            .await
            .unwrap()
            .unwrap()
            .ends_with(b"hello")
    );

    let mut lis = connect(&site, "lis", &gateway).await;
    let (mut response, _body) = post(&mut lis, "/admin", true);
    assert!(
        soon(poll_fn(|cx| response.poll_informational(cx)))
            .await
            .is_none()
    );
    assert_eq!(soon(response).await.unwrap().status(), 403);
}

#[tokio::test]
async fn a_denied_upload_is_taken_in_up_to_a_bound() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let mut lis = connect(&site, "lis", &gateway).await;

    let (response, mut body) = post(&mut lis, "/admin", false);
    assert_eq!(soon(response).await.unwrap().status(), 403);
    let taken = upload(&mut body, 64 << 20).await;
    assert!((4 << 20..8 << 20).contains(&taken), "{taken}");
    assert_eq!(
        poll_fn(|cx| body.poll_reset(cx)).await.unwrap(),
        Reason::NO_ERROR
    );

    let (response, mut body) = post(&mut lis, "/", false);
    body.send_data(Bytes::new(), true).unwrap();
    assert_eq!(soon(response).await.unwrap().status(), 200);
}

#[tokio::test]
async fn a_cancelled_request_lets_go_of_the_upstream() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let gateway = site.start(&http_section(upstream, "")).await;
    let mut lis = connect(&site, "lis", &gateway).await;

    // Before the answer, and in the middle of it.
    for answer in ["", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf"] {
        let (response, mut body) = post(&mut lis, "/", false);
        body.send_data(Bytes::new(), true).unwrap();
        let (mut tcp, _) = soon(listener.accept()).await.unwrap();
        tcp.read_u8().await.unwrap();
        tcp.write_all(answer.as_bytes()).await.unwrap();
        if !answer.is_empty() {
            assert_eq!(soon(response).await.unwrap().status(), 200);
        }

        body.send_reset(Reason::CANCEL);
        _ = soon(tcp.read_to_end(&mut Vec::new())).await;
    }
}

#[tokio::test]
async fn an_answer_that_is_cut_short_does_not_pass_for_a_whole_one() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let gateway = site.start(&http_section(upstream, "")).await;
    let mut lis = connect(&site, "lis", &gateway).await;

    let (response, _body) = post(&mut lis, "/", false);
    let (mut tcp, _) = soon(listener.accept()).await.unwrap();
    tcp.read_u8().await.unwrap();
    let answer = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n";
    tcp.write_all(answer).await.unwrap();

    let mut body = soon(response).await.unwrap().into_body();
    assert_eq!(soon(body.data()).await.unwrap().unwrap(), "half");
    drop(tcp);
    let error = soon(body.data()).await.unwrap().unwrap_err();
    assert_eq!(error.reason(), Some(Reason::INTERNAL_ERROR));
}

#[tokio::test]
async fn a_connection_that_asks_nothing_is_closed() {
    let site = Site::new();
    let rest = http_section(mirror().await, "") + "[limits]\nidle_timeout = '100ms'";
    let gateway = site.start(&rest).await;
    let connector = site.tls("lis").connector().alpn(["h2"]);

    for opening in ["", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0"] {
        let stream = connector.connect("localhost", gateway.addresses("http")[0]);
        let mut stream = stream.await.unwrap();
        stream.write_all(opening.as_bytes()).await.unwrap();

        let mut frames = Vec::new();
        _ = soon(stream.read_to_end(&mut frames)).await;
        assert_eq!(frames[3], 4, "it begins with SETTINGS");
    }
}
