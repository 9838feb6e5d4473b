//! HTTP replies that the test kit's service never sends.

use std::net::SocketAddr;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::support::*;

/// Answers every request with `reply`, and then closes.
async fn serve(reply: Vec<u8>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let mut lines = BufReader::new(tcp).lines();
            while lines
                .next_line()
                .await
                .unwrap()
                .is_some_and(|line| !line.is_empty())
            {}
            _ = lines.get_mut().write_all(&reply).await;
        }
    });
    address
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
