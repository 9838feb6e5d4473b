use std::sync::Arc;

use ng911_tls::rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::support::*;

/// What a client that fetches nothing makes of `server`.
async fn seen_offline(pki: &TestPki, server: &Ng911Tls) -> &'static str {
    summary(&attempt(&judge(pki).fetch(false).build().unwrap(), server, Purpose::Server).await.0)
}

#[tokio::test]
async fn a_server_starts_without_a_staple_and_then_keeps_one_fresh() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue_under("root", esrp()).unwrap();
    outage(&pki, Fault::Hanging);
    let server = pki.tls(&own).unwrap().wait(HOUR).build().unwrap();
    assert_eq!(seen_offline(&pki, &server).await, "unchecked");

    outage(&pki, None);
    eventually(async || seen_offline(&pki, &server).await == "confirmed").await;
    pki.clock().advance(2 * DAY);
    eventually(async || seen_offline(&pki, &server).await == "confirmed").await;
}

#[tokio::test]
async fn a_staple_is_evidence_only_if_it_is_authentic_and_about_the_server() {
    let pki = TestPki::new().unwrap();
    let [good, revoked] = [(); 2].map(|()| pki.issue_under("root", esrp()).unwrap());
    pki.revoke(revoked.name()).unwrap();
    let about = |credential: &Credential| pki.ocsp_response(credential.name()).unwrap();
    let mut forged = about(&good);
    *forged.last_mut().unwrap() ^= 1;

    for (server, staple, expected) in [
        (&good, about(&good), "confirmed"),
        (&revoked, about(&revoked), "revoked"),
        (&revoked, about(&good), "unchecked"),
        (&good, forged, "unchecked"),
        (&good, b"junk".to_vec(), "unchecked"),
    ] {
        let mut config = holder(&pki, server).server_config();
        let chain = vec![server.certificate().der().clone()];
        let key =
            CertifiedKey::from_der(chain, server.key().unwrap().der(), config.crypto_provider())
                .unwrap();
        config.cert_resolver =
            Arc::new(SingleCertAndKey::from(CertifiedKey { ocsp: Some(staple), ..key }));
        let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));
        for version in VERSIONS {
            let client =
                judge(&pki).fetch(false).tls_versions(&[version]).build().unwrap().connector();
            let (near, far) = tokio::io::duplex(1 << 16);
            let (ours, _) =
                tokio::join!(client.connect_io("localhost", near, None), acceptor.accept(far));
            let got = ours.map_or_else(
                |e| e.refusal().unwrap().reason().code(),
                |s| s.peer().unwrap().status().as_str(),
            );
            assert_eq!(got, expected);
        }
    }
}

#[tokio::test]
async fn a_fresh_staple_spares_the_responder() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue_under("root", esrp()).unwrap();
    let server = pki.tls(&own).unwrap().build().unwrap();
    eventually(async || seen_offline(&pki, &server).await == "confirmed").await;
    let (stream, _far) = link(&judge(&pki).build().unwrap(), &server, Purpose::Server).await;
    assert_eq!(stream.peer().unwrap().evidence()[0].source, Some(Source::Staple));
    assert_eq!(pki.requests(Channel::Ocsp, own.name()), 1);
}
