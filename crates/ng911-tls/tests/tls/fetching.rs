//! HTTP replies that the test kit's service never sends.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::support::*;

/// The head of each request so far.
type Heads = Arc<Mutex<Vec<String>>>;

/// Answers each request with what `reply` makes of its head, and then closes.
async fn serve_with(reply: impl Fn(&str) -> Vec<u8> + Send + 'static) -> (SocketAddr, Heads) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, heads) = (listener.local_addr().unwrap(), Heads::default());

    let seen = heads.clone();
    tokio::spawn(async move {
        while let Ok((mut tcp, _)) = listener.accept().await {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                head.push(tcp.read_u8().await.unwrap().into());
            }
            let reply = reply(&head);
            seen.lock().push(head);
            _ = tcp.write_all(&reply).await;
        }
    });
    (address, heads)
}

async fn serve(reply: Vec<u8>) -> SocketAddr {
    serve_with(move |_| reply.clone()).await.0
}

/// A response with a length. `head` is its status and any other fields.
fn response(head: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

fn with_crl_at(pki: &TestPki, url: String) -> Credential {
    pki.issue_under("root", esrp().flaw(Flaw::NoOcspUrl).crl_urls([url]))
        .unwrap()
}

#[tokio::test]
async fn a_body_of_unannounced_length_is_held_to_the_limit() {
    let pki = TestPki::new().unwrap();
    let crl = pki.crl("root").unwrap();
    let address = serve([b"HTTP/1.0 200 OK\r\n\r\n", &crl[..]].concat()).await;
    let leaf = with_crl_at(&pki, format!("http://{address}/"));
    for (limit, expected) in [(crl.len(), "confirmed"), (crl.len() - 1, "unchecked")] {
        let mut limits = Limits::default();
        limits.crl_bytes = limit;
        let judge = judge(&pki).limits(limits).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, expected);
        let is_named = problems(&judge, &leaf).await.contains("(limit: crl_bytes)");
        assert_eq!(is_named, expected == "unchecked");
    }
}

#[tokio::test]
async fn a_proxy_that_refuses_a_tunnel_is_quoted() {
    let pki = TestPki::new().unwrap();
    let proxy = serve(b"HTTP/1.0 407 Who?\r\n\r\n".to_vec()).await;
    let leaf = with_crl_at(&pki, format!("https://{}/", pki.address()));
    let judge = judge(&pki)
        .proxy(format!("http://{proxy}"))
        .build()
        .unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
    assert!(problems(&judge, &leaf).await.contains("HTTP status 407"));
}

#[tokio::test]
async fn odd_but_usable_responses_are_read() {
    let pki = TestPki::new().unwrap();
    let crl = pki.crl("root").unwrap();
    let chunked = format!(
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{:x};a=b\r\n",
        crl.len()
    );

    for reply in [
        response("203 Non-Authoritative Information", &crl),
        response("103 Early Hints\r\n\r\nHTTP/1.1 200 OK", &crl),
        response("200 OK\r\nServer: folded\r\n over two lines", &crl),
        response("200 OK\r\nServer : space before the colon", &crl),
        response("200 OK\r\nno colon at all", &crl),
        response("200 OK\r\nContent-Encoding: binary", &crl),
        [chunked.as_bytes(), &crl, b"\r\n0\r\nTrailer: x\r\n\r\n"].concat(),
    ] {
        let text = String::from_utf8_lossy(&reply[..60]).into_owned();
        let leaf = with_crl_at(&pki, format!("http://{}/", serve(reply).await));
        let judge = judge(&pki).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed", "{text}");
    }
}

#[tokio::test]
async fn an_unusable_response_is_named() {
    let pki = TestPki::new().unwrap();
    let crl = pki.crl("root").unwrap();

    for (reply, problem) in [
        (response("200 OK", &[0x1f, 0x8b, 8]), "compressed with gzip"),
        (response("304 Not Modified", b""), "HTTP status 304"),
        (
            response("305 Use Proxy\r\nLocation: /", b""),
            "HTTP status 305",
        ),
        (response("206 Partial Content", &crl), "HTTP status 206"),
        (
            response("302 Found\r\nLocation: ldap://a/", b""),
            "only http",
        ),
    ] {
        let leaf = with_crl_at(&pki, format!("http://{}/", serve(reply).await));
        let judge = judge(&pki).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
        let problems = problems(&judge, &leaf).await;
        assert!(problems.contains(problem), "{problems}");
    }
}

#[tokio::test]
async fn a_redirect_is_resolved_before_it_is_sent() {
    let pki = TestPki::new().unwrap();
    let crl = pki.crl("root").unwrap();
    let (address, _) = serve_with(move |head| match head.split(' ').nth(1).unwrap() {
        "/a/b/My%20CA.crl" => response("302 Found\r\nLocation: ../c/./\u{e9}.crl#top", b""),
        "/a/c/%C3%A9.crl" => response("200 OK", &crl),
        _ => response("400 Bad Request", b""),
    })
    .await;

    let leaf = with_crl_at(&pki, format!("HTTP://{address}/a/b/My CA.crl#x"));
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
}

#[tokio::test]
async fn a_cache_is_told_how_old_a_copy_may_be_and_is_bypassed_after_an_expired_one() {
    let pki = TestPki::new().unwrap();
    let old = pki.crl("root").unwrap();
    pki.clock().advance(2 * DAY);
    let new = pki.crl("root").unwrap();
    let (address, heads) = serve_with(move |head| match head.contains("no-cache") {
        true => response("200 OK", &new),
        false => response("200 OK\r\nAge: 5", &old),
    })
    .await;

    let leaf = with_crl_at(&pki, format!("http://{address}/"));
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");

    let heads = heads.lock();
    assert_eq!(heads.len(), 2);
    assert!(heads[0].contains("Cache-Control: max-age=450\r\n"));
    assert!(heads[1].contains("Cache-Control: no-cache\r\n"));
}

#[tokio::test]
async fn the_time_that_a_copy_spent_in_a_cache_counts_towards_recheck() {
    let pki = TestPki::new().unwrap();
    let reply = response("200 OK\r\nAge: 400", &pki.crl("root").unwrap());
    let (address, heads) = serve_with(move |_| reply.clone()).await;
    let leaf = with_crl_at(&pki, format!("http://{address}/"));
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");

    pki.clock().advance(RECHECK - Duration::from_secs(400));
    eventually(async || heads.lock().len() == 2).await;
}

#[tokio::test]
async fn a_date_is_sent_back_only_if_the_file_could_not_change_within_it() {
    const DATE: &str = "Date: Mon, 02 Mar 2026 14:07:01 GMT";

    for (modified, is_conditional) in [("14:07:00", true), ("14:07:01", false)] {
        let pki = TestPki::new().unwrap();
        let modified = format!("Mon, 02 Mar 2026 {modified} GMT");
        let head = format!("200 OK\r\n{DATE}\r\nLast-Modified: {modified}");
        let reply = response(&head, &pki.crl("root").unwrap());
        let (address, heads) = serve_with(move |_| reply.clone()).await;

        let leaf = with_crl_at(&pki, format!("http://{address}/"));
        let judge = judge(&pki).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
        problems(&judge, &leaf).await;
        pki.clock().advance(RECHECK);
        eventually(async || heads.lock().len() == 2).await;

        let condition = format!("If-Modified-Since: {modified}\r\n");
        assert_eq!(heads.lock()[1].contains(&condition), is_conditional);
    }
}

#[tokio::test]
async fn a_server_that_mishandles_conditional_requests_is_asked_plainly() {
    for wrong_answer in ["304 Not Modified", "412 Precondition Failed"] {
        let pki = Arc::new(TestPki::new().unwrap());
        let ca = pki.clone();
        let (address, _) = serve_with(move |head| match head.contains("If-None-Match") {
            true => response(wrong_answer, b""),
            false => response("200 OK\r\nETag: \"1\"", &ca.crl("root").unwrap()),
        })
        .await;

        let leaf = with_crl_at(&pki, format!("http://{address}/"));
        let judge = judge(&pki).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");

        pki.revoke(leaf.name()).unwrap();
        eventually(async || {
            pki.clock().advance(4 * HOUR);
            outcome(&pki, &judge, &leaf).await == "revoked"
        })
        .await;
    }
}

#[tokio::test]
async fn retry_after_is_honoured_for_up_to_a_minute() {
    let pki = TestPki::new().unwrap();
    let reply = response("503 Service Unavailable\r\nRetry-After: 86400", b"");
    let (address, heads) = serve_with(move |_| reply.clone()).await;
    let leaf = with_crl_at(&pki, format!("http://{address}/"));

    // A clock that stands still, so that a slow machine cannot make the retry due.
    let time = Arc::new(Mutex::new(std::time::SystemTime::now()));
    let judge = judge(&pki).clock(Manual(time.clone())).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");

    for (seconds, requests) in [(40, 1), (20, 2)] {
        *time.lock() += Duration::from_secs(seconds);
        assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
        assert_eq!(heads.lock().len(), requests);
    }
}

#[derive(Debug)]
struct Manual(Arc<Mutex<std::time::SystemTime>>);

impl Clock for Manual {
    fn now(&self) -> std::time::SystemTime {
        *self.0.lock()
    }
}
