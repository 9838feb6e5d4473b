use std::sync::Arc;

use ng911_tls::rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::support::*;

/// What a client that fetches nothing makes of `server`.
async fn seen_offline(pki: &TestPki, server: &Ng911Tls) -> &'static str {
    summary(
        &attempt(
            &judge(pki).fetch(false).build().unwrap(),
            server,
            Purpose::Server,
        )
        .await
        .0,
    )
}

/// What `client` makes of a server that staples these bytes.
async fn seen_with_staple(
    pki: &TestPki,
    client: &Ng911Tls,
    server: &Credential,
    staple: Vec<u8>,
) -> &'static str {
    let mut config = holder(pki, server).server_config();
    let (chain, key) = (
        vec![server.certificate().der().clone()],
        server.key().unwrap().der(),
    );
    let key = CertifiedKey::from_der(chain, key, config.crypto_provider()).unwrap();
    config.cert_resolver = Arc::new(SingleCertAndKey::from(CertifiedKey {
        ocsp: Some(staple),
        ..key
    }));
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));
    let client = client.connector();
    let (near, far) = tokio::io::duplex(1 << 16);
    let (ours, _) = tokio::join!(
        client.connect_io("localhost", near, None),
        acceptor.accept(far)
    );
    ours.map_or_else(
        |e| e.refusal().unwrap().reason().code(),
        |s| s.peer().unwrap().status().as_str(),
    )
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
        for version in VERSIONS {
            let client = judge(&pki)
                .tls_versions(&[version])
                .fetch(false)
                .build()
                .unwrap();
            assert_eq!(
                seen_with_staple(&pki, &client, server, staple.clone()).await,
                expected
            );
        }
    }
}

#[tokio::test]
async fn a_staple_from_a_revoked_signer_cannot_revoke() {
    for (is_signer_revoked, expected) in [(false, "revoked"), (true, "confirmed")] {
        let (pki, file) = (
            TestPki::new().unwrap(),
            tempfile::NamedTempFile::new().unwrap(),
        );
        let signer = Spec::new(Kind::Responder, "ocsp.test").flaw(Flaw::NoOcspNoCheck);
        let [signer, server] = [signer, esrp()].map(|spec| pki.issue_under("root", spec).unwrap());
        if is_signer_revoked {
            pki.revoke(signer.name()).unwrap();
        }
        std::fs::write(&file, pki.crl("root").unwrap()).unwrap();
        pki.revoke(server.name()).unwrap();
        pki.set_habits(|habits| habits.ocsp_signer = Some(signer.name().into()));
        let staple = pki.ocsp_response(server.name()).unwrap();
        let client = judge(&pki)
            .crl_file(file.path())
            .fetch(false)
            .build()
            .unwrap();
        assert_eq!(
            seen_with_staple(&pki, &client, &server, staple).await,
            expected
        );
    }
}

#[tokio::test]
async fn a_fresh_staple_spares_the_responder() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue_under("root", esrp()).unwrap();
    let server = pki.tls(&own).unwrap().build().unwrap();
    eventually(async || seen_offline(&pki, &server).await == "confirmed").await;

    // Now and then, a background refresh comes between a new path and its staple.
    eventually(async || {
        let before = pki.requests(Channel::Ocsp, own.name());
        let (stream, _far) = link(&judge(&pki).build().unwrap(), &server, Purpose::Server).await;
        let source = stream.peer().unwrap().evidence().remove(0).source;
        source == Some(Source::Staple) && pki.requests(Channel::Ocsp, own.name()) == before
    })
    .await;
}

#[tokio::test]
async fn a_staple_that_revokes_replaces_a_good_one() {
    let pki = TestPki::new().unwrap();
    let server = pki.issue_under("root", esrp()).unwrap();
    let client = judge(&pki).fetch(false).build().unwrap();
    let staple = || pki.ocsp_response(server.name()).unwrap();

    assert_eq!(
        seen_with_staple(&pki, &client, &server, staple()).await,
        "confirmed"
    );
    pki.revoke(server.name()).unwrap();
    assert_eq!(
        seen_with_staple(&pki, &client, &server, staple()).await,
        "revoked"
    );
}

/// Some clients refuse a server for a staple that has expired.
#[tokio::test]
async fn a_staple_that_has_expired_is_not_sent() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue_under("root", esrp()).unwrap();
    let servers_clock = pki.clock().follower();
    let server = pki
        .tls(&own)
        .unwrap()
        .clock(servers_clock.clone())
        .build()
        .unwrap();
    eventually(async || seen_offline(&pki, &server).await == "confirmed").await;

    // The client's clock stays, so it would still take that staple.
    outage(&pki, Fault::Down);
    servers_clock.advance(2 * DAY);
    eventually(async || seen_offline(&pki, &server).await == "unchecked").await;
}

#[tokio::test]
async fn a_crl_of_the_same_second_does_not_lift_a_stapled_hold() {
    let (pki, file) = (
        TestPki::new().unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );

    // The clock runs, so it may take a second try.
    let (server, staple) = loop {
        let server = pki.issue_under("root", esrp()).unwrap();
        let began = pki.clock().timestamp();
        std::fs::write(&file, pki.crl("root").unwrap()).unwrap();
        pki.revoke_for(server.name(), RevocationReason::CERTIFICATE_HOLD)
            .unwrap();
        let staple = pki.ocsp_response(server.name()).unwrap();
        if pki.clock().timestamp() == began {
            break (server, staple);
        }
    };

    let client = judge(&pki)
        .crl_file(file.path())
        .fetch(false)
        .build()
        .unwrap();
    assert_eq!(
        seen_with_staple(&pki, &client, &server, staple).await,
        "revoked"
    );
}

/// Most peers do not know its key, and some refuse a staple that they cannot verify.
#[tokio::test]
async fn a_local_responders_answer_is_not_stapled() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue_under("root", esrp()).unwrap();
    let local = pki.add("local", None, Spec::new(Kind::Responder, "ocsp.site.test"));
    let signers = [local.unwrap().certificate().clone()];
    pki.set_fault(Channel::Crl, Fault::Down);
    let [responder, dead_end] = [Channel::Ocsp, Channel::Crl].map(|at| pki.url(at, "root"));

    let server = pki.tls(&own).unwrap().fetch(false);
    let server = server.local_responder(responder, signers.clone());
    let server = server.build().unwrap();

    // This one knows the key, and has no other way to hear from it.
    let client = judge(&pki).fetch(false).local_responder(dead_end, signers);
    let seen = async || {
        let client = client.clone().build().unwrap();
        summary(&attempt(&client, &server, Purpose::Server).await.0)
    };
    eventually(async || seen().await == "confirmed").await;

    pki.set_habits(|habits| habits.ocsp_signer = Some("local".into()));
    let before = pki.requests(Channel::Ocsp, own.name());
    eventually(async || {
        pki.clock().advance(RECHECK / 15);
        pki.requests(Channel::Ocsp, own.name()) > before
    })
    .await;
    eventually(async || seen().await == "unchecked").await;
}
