use crate::support::*;

fn leaf_only(pki: &TestPki, name: &str) -> Ng911Tls {
    let credential = pki.get(name).unwrap();
    let identity =
        Identity::chain([credential.certificate().clone()]).key(credential.key().unwrap().der());
    pki.trust()
        .unwrap()
        .identity(identity)
        .fetch(false)
        .build()
        .unwrap()
}

#[tokio::test]
async fn a_bundle_supplies_what_the_peer_left_out_and_trusts_nobody() {
    let pki = standard_pki(&["tier-5", "foreign"]);
    let bundle = ["tier-5", "foreign"]
        .map(|name| pki.get(name).unwrap().chain()[1..].to_vec())
        .concat();
    let (plain, supplied) = (
        judge(&pki).build().unwrap(),
        judge(&pki).intermediates(bundle).build().unwrap(),
    );
    for purpose in [Purpose::Client, Purpose::Server] {
        assert_eq!(
            summary(&attempt(&plain, &leaf_only(&pki, "tier-5"), purpose).await.0),
            "unknown_issuer"
        );
        assert_eq!(
            summary(
                &attempt(&supplied, &leaf_only(&pki, "tier-5"), purpose)
                    .await
                    .0
            ),
            "confirmed"
        );
        assert_eq!(
            summary(
                &attempt(&supplied, &leaf_only(&pki, "foreign"), purpose)
                    .await
                    .0
            ),
            "untrusted_root"
        );
    }
}

#[tokio::test]
async fn ca_issuers_are_fetched_on_the_first_connection() {
    for (purpose, pem) in [(Purpose::Client, false), (Purpose::Server, true)] {
        let pki = standard_pki(&["tier-5", "foreign"]);
        pki.set_habits(|habits| habits.pem = pem);
        let judge = judge(&pki)
            .ca_issuers_prefix(format!("http://{}/ca/", pki.address()))
            .build()
            .unwrap();
        assert_eq!(
            summary(&attempt(&judge, &leaf_only(&pki, "tier-5"), purpose).await.0),
            "confirmed"
        );
        assert_eq!(pki.requests(Channel::CaIssuers, "city"), 1);
        // The handshake is let through for the fetch, and admission must still refuse.
        assert_eq!(
            summary(
                &attempt(&judge, &leaf_only(&pki, "foreign"), purpose)
                    .await
                    .0
            ),
            "untrusted_root"
        );
    }
}

#[tokio::test]
async fn only_listed_prefixes_are_fetched_or_redirected_to() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let pki = TestPki::new().unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let front = format!("http://{}/", listener.local_addr().unwrap());
    let moved = format!(
        "HTTP/1.1 302 Found\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n",
        pki.url(Channel::CaIssuers, "state")
    );
    tokio::spawn(async move {
        while let Ok((mut tcp, _)) = listener.accept().await {
            _ = tcp.read(&mut [0; 1024]).await;
            _ = tcp.write_all(moved.as_bytes()).await;
        }
    });
    pki.add("direct", Some("state"), esrp()).unwrap();
    pki.add(
        "redirected",
        Some("state"),
        esrp().ca_issuers_urls([format!("{front}state.cer")]),
    )
    .unwrap();

    let narrow = judge(&pki).ca_issuers_prefix(front);
    for name in ["direct", "redirected"] {
        let (ours, _) = attempt(
            &narrow.clone().build().unwrap(),
            &leaf_only(&pki, name),
            Purpose::Client,
        )
        .await;
        assert_eq!(
            (summary(&ours), pki.requests(Channel::CaIssuers, "state")),
            ("unknown_issuer", 0)
        );
    }
    let wide = narrow
        .ca_issuers_prefix(format!("http://{}/ca", pki.address()))
        .build()
        .unwrap();
    assert_eq!(
        summary(
            &attempt(&wide, &leaf_only(&pki, "redirected"), Purpose::Client)
                .await
                .0
        ),
        "confirmed"
    );
}
