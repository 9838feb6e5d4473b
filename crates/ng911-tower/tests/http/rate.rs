//! The limit on the request rate of non-members.

use crate::support::*;

async fn server(pki: &TestPki, rate: Option<u32>) -> Server {
    let mut limits = Limits::default();
    limits.non_member_rate = rate;

    // The clock stands still, so every request falls in one second.
    let builder = pki.tls(&pki.issue(psap()).unwrap()).unwrap();
    let tls = builder.limits(limits).clock(pki.clock().timestamp());
    Server::start(tls.build().unwrap().acceptor().optional_certificate(true)).await
}

#[tokio::test]
async fn a_non_member_over_the_rate_gets_429_and_a_member_never_does() {
    let pki = TestPki::new().unwrap();
    let (nobody, member) = (
        pki.trust().unwrap().build().unwrap(),
        element(&pki, esrp()).1,
    );

    for (stranger, member) in clients(&nobody).into_iter().zip(clients(&member)) {
        let server = server(&pki, Some(3)).await;
        for _ in 0..3 {
            assert_eq!(server.get(&stranger, "/open").await.0, 200);
        }

        let response = soon(stranger.get(server.uri("/open"))).await.unwrap();
        assert_eq!(response.headers()["retry-after"], "1");
        let (status, body) = read(response).await;
        assert_eq!(status, 429);
        assert!(body.contains(r#""reason":"rate_limit""#), "{body}");

        for _ in 0..10 {
            assert_eq!(server.get(&member, "/open").await.0, 200);
        }
    }
}

#[tokio::test]
async fn there_is_no_limit_by_default() {
    let pki = TestPki::new().unwrap();
    let server = server(&pki, Limits::default().non_member_rate).await;
    let stranger = Client::new(pki.trust().unwrap().build().unwrap().connector());
    for _ in 0..300 {
        assert_eq!(server.get(&stranger, "/open").await.0, 200);
    }
}
