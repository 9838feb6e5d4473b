//! On a lenient acceptor, a certificate that fails any check counts as none.

use std::sync::Arc;

use ng911_tls::rustls::sign::{CertifiedKey, SingleCertAndKey};

use crate::possession::signing_with;
use crate::support::*;

fn lenient(judge: &Ng911Tls) -> Acceptor {
    judge.acceptor().lenient_certificate(true)
}

/// What the acceptor makes of the client, and whether the session was resumed.
async fn visit(client: &Connector, server: &Acceptor) -> (&'static str, bool) {
    let (theirs, ours) = connect(client, server).await;
    let outcome = summary(&ours);

    let (mut theirs, mut ours) = (theirs.unwrap(), ours.unwrap());
    assert_open(&mut theirs, &mut ours).await;
    (outcome, ours.info().is_resumed)
}

#[tokio::test]
async fn whoever_the_standard_manifest_refuses_is_anonymous() {
    let manifest = Manifest::standard().unwrap();
    let pki = TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap();

    for version in VERSIONS {
        let server = lenient(&judge(&pki).tls_versions(&[version]).build().unwrap());
        for (name, refused) in manifest.subscribers() {
            let client = holder(&pki, &pki.get(name).unwrap()).connector();
            let expected = refused.map_or("confirmed", |_| "anonymous");

            // The second visit resumes the session, if that was kept.
            for _ in 0..2 {
                assert_eq!(
                    visit(&client, &server).await.0,
                    expected,
                    "{name} on {version:?}"
                );
            }
        }

        let nobody = pki.trust().unwrap().build().unwrap().connector();
        assert_eq!(visit(&nobody, &server).await.0, "anonymous");
    }
}

#[tokio::test]
async fn a_members_certificate_without_its_key_is_anonymous_and_leaves_no_session() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp()).unwrap();
    let owner = signing_with(&pki, &credential, credential.key().unwrap());
    let thief = signing_with(&pki, &credential, &Key::generate(KeyKind::P256).unwrap());

    for version in VERSIONS {
        let server = lenient(&judge(&pki).tls_versions(&[version]).build().unwrap());
        let (owner, thief) = (owner.connector(), thief.connector());

        // Before the chain is cached, and after.
        for is_known in [false, true] {
            assert_eq!(visit(&thief, &server).await, ("anonymous", false));
            assert_eq!(visit(&thief, &server).await, ("anonymous", false));
            assert_eq!(visit(&owner, &server).await, ("confirmed", is_known));
        }
    }
}

#[tokio::test]
async fn what_cannot_be_parsed_is_anonymous() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp()).unwrap();
    let key = credential.key().unwrap().der();
    let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&key).unwrap();
    let leaf = credential.certificate().der();

    let mut config = holder(&pki, &credential).client_config(Requirement::member());
    for (chain, code) in [
        (vec![leaf[..100].to_vec().into()], "malformed"),
        (vec![leaf.clone(); 17], "chain_too_long"),
    ] {
        let presented = SingleCertAndKey::from(CertifiedKey::new(chain, key.clone()));
        config.client_auth_cert_resolver = Arc::new(presented);
        let client = tokio_rustls::TlsConnector::from(Arc::new(config.clone()));

        for version in VERSIONS {
            let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
            for (server, expected) in [(judge.acceptor(), code), (lenient(&judge), "anonymous")] {
                let (near, far) = tokio::io::duplex(1 << 16);
                let dial = client.connect("localhost".try_into().unwrap(), far);
                let (ours, _theirs) = tokio::join!(server.accept_io(near, None), dial);

                let outcome = match &ours {
                    Ok(stream) => stream.peer().map_or("anonymous", |_| "member"),
                    Err(error) => error.refusal().unwrap().reason().code(),
                };
                assert_eq!(outcome, expected, "{version:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_member_that_fails_later_is_cut_off_and_resumes_as_anonymous() {
    for cause in ["revoked", "expired", "blocked", "unconfirmed"] {
        for version in VERSIONS {
            let pki = TestPki::new().unwrap();
            let lifetime = if cause == "expired" {
                2 * HOUR
            } else {
                90 * DAY
            };
            let leaf = pki.issue(esrp().lifetime(lifetime)).unwrap();
            let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
            let server = lenient(&judge).require_confirmed(cause == "unconfirmed");

            // The client's own clock stands still, so that it keeps its session.
            let client = pki.tls(&leaf).unwrap().fetch(false).clock(judge.now());
            let client = client.build().unwrap().connector();

            let (theirs, ours) = connect(&client, &server).await;
            assert_eq!(summary(&ours), "confirmed");

            match cause {
                "revoked" => {
                    pki.revoke(leaf.name()).unwrap();
                    pki.clock().advance(RECHECK);
                }
                "expired" => pki.clock().advance(3 * HOUR),
                "blocked" => judge.set_block_list(BlockList::new().id("esrp.state.test")),
                _ => {
                    outage(&pki, Fault::Down);
                    pki.clock().advance(20 * DAY);
                }
            }

            assert_eq!(
                eviction(&mut ours.unwrap(), &mut theirs.unwrap()).await,
                cause
            );
            assert_eq!(
                visit(&client, &server).await,
                ("anonymous", true),
                "{cause} {version:?}"
            );
        }
    }
}
