//! Keystores where they belong, and where they do not.

use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::support::*;

async fn serve(body: Vec<u8>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let reply = [b"HTTP/1.0 200 OK\r\n\r\n", &body[..]].concat();
    tokio::spawn(async move {
        while let Ok((mut tcp, _)) = listener.accept().await {
            _ = tcp.read(&mut [0; 4096]).await;
            _ = tcp.write_all(&reply).await;
        }
    });
    address
}

#[tokio::test]
async fn a_url_that_answers_with_pkcs12_is_not_believed() {
    let pki = TestPki::new().unwrap();
    let ca = pki.get(&pki.default_issuer().unwrap()).unwrap();

    for (body, expected) in [
        (ca.chain_pem().into_bytes(), None),
        (ca.pfx("").unwrap(), Some("unknown_issuer")),
    ] {
        let url = format!("http://{}/", serve(body).await);
        let leaf = pki.issue(esrp().ca_issuers_urls([&url])).unwrap();
        let judge = judge(&pki).ca_issuers_prefix(&url).build().unwrap();
        let decision = judge.decide(&leaf.chain()[..1], Purpose::Client, Requirement::member());
        let refusal = decision.await.refusal;
        assert_eq!(refusal.map(|refusal| refusal.reason().code()), expected);
    }

    let url = format!("http://{}/", serve(ca.pfx("").unwrap()).await);
    let leaf = esrp().flaw(Flaw::NoOcspUrl).crl_urls([url]);
    let leaf = pki.issue_under("root", leaf).unwrap();
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
    let problems = problems(&judge, &leaf).await;
    assert!(
        problems.contains("never opened when a server sends it"),
        "{problems}"
    );
}

#[test]
fn of_a_signing_and_an_authentication_pair_only_the_second_is_sent() {
    let pki = TestPki::new().unwrap();
    let signing = Spec::new(Kind::Signing, "esrp.example").lifetime(200 * DAY);
    let signing = pki.issue_under("root", signing).unwrap();
    let authentication = pki.issue(esrp().lifetime(DAY)).unwrap();

    let file = tempfile::NamedTempFile::new().unwrap();
    let both = [&signing, &authentication].map(|pair| pair.chain_pem() + &pair.key_pem().unwrap());
    std::fs::write(&file, both.concat()).unwrap();

    let builder = pki.trust().unwrap().identity(Identity::file(file.path()));
    let tls = builder.build().unwrap();
    assert_eq!(tls.chain(), authentication.chain());
    assert_eq!(tls.warnings(), [""; 0]);
}
