//! Certificates are public: presenting one proves nothing, and must cost us nothing.

use ng911_tls::rustls::sign::{Signer, SigningKey};

use crate::support::*;

/// Signs with a key that is not the certificate's, and does not tell which.
#[derive(Debug)]
struct Impostor(std::sync::Arc<dyn SigningKey>);

impl SigningKey for Impostor {
    fn choose_scheme(&self, offered: &[rustls::SignatureScheme]) -> Option<Box<dyn Signer>> {
        self.0.choose_scheme(offered)
    }

    fn algorithm(&self) -> rustls::SignatureAlgorithm {
        self.0.algorithm()
    }
}

pub(crate) fn signing_with(pki: &TestPki, credential: &Credential, key: &Key) -> Ng911Tls {
    let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&key.der()).unwrap();
    let identity = Identity::chain(credential.chain().to_vec())
        .signing_key(std::sync::Arc::new(Impostor(key)));
    pki.trust()
        .unwrap()
        .identity(identity)
        .fetch(false)
        .build()
        .unwrap()
}

#[tokio::test]
async fn a_cached_chain_still_needs_its_key() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp()).unwrap();
    let owner = signing_with(&pki, &credential, credential.key().unwrap());
    let thief = signing_with(&pki, &credential, &Key::generate(KeyKind::P256).unwrap());
    for version in VERSIONS {
        let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
        for purpose in [Purpose::Client, Purpose::Server] {
            assert_eq!(
                summary(&attempt(&judge, &owner, purpose).await.0),
                "confirmed"
            );
            assert_eq!(
                summary(&attempt(&judge, &thief, purpose).await.0),
                "possession"
            );
        }
    }
}

#[tokio::test]
async fn a_chain_without_its_key_causes_no_fetch() {
    let pki = TestPki::new().unwrap();
    let [stolen, honest] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    let thief = signing_with(&pki, &stolen, &Key::generate(KeyKind::P256).unwrap());

    for version in VERSIONS {
        let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
        for purpose in [Purpose::Client, Purpose::Server] {
            let (ours, _) = attempt(&judge, &thief, purpose).await;
            assert_eq!(summary(&ours), "possession");
        }
        assert_eq!(outcome(&pki, &judge, &honest).await, "confirmed");

        // A recheck asks about everybody who is watched.
        eventually(async || pki.requests(Channel::Ocsp, honest.name()) > 0).await;
        let asked = pki.requests(Channel::Ocsp, honest.name());
        pki.clock().advance(RECHECK);
        eventually(async || pki.requests(Channel::Ocsp, honest.name()) > asked).await;
        assert_eq!(pki.requests(Channel::Ocsp, stolen.name()), 0);
    }
}

#[tokio::test]
async fn a_hold_that_is_known_from_before_a_restart_can_be_lifted() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let held = pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap();
    pki.revoke_for(held.name(), RevocationReason::CERTIFICATE_HOLD)
        .unwrap();
    let judge = judge(&pki).cache_dir(folder.path());
    assert_eq!(
        outcome(&pki, &judge.clone().build().unwrap(), &held).await,
        "revoked"
    );

    outage(&pki, Fault::Down);
    let restarted = judge.build().unwrap();
    assert_eq!(outcome(&pki, &restarted, &held).await, "revoked");

    outage(&pki, None);
    pki.reinstate(held.name()).unwrap();
    eventually(async || {
        pki.clock().advance(RECHECK);
        outcome(&pki, &restarted, &held).await == "confirmed"
    })
    .await;
}

#[tokio::test]
async fn a_padded_chain_is_admitted_but_its_session_is_not_kept() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp()).unwrap();
    let names = (0..2000).map(|number| format!("{number}.padding.test"));
    let extra = esrp().names(names).self_signed().unwrap();

    for version in VERSIONS {
        for (extras, resumes) in [(&[][..], true), (extra.chain(), false)] {
            let chain = [credential.chain(), extras].concat();
            let identity = Identity::chain(chain).key(credential.key().unwrap().der());
            let client = pki
                .trust()
                .unwrap()
                .identity(identity)
                .build()
                .unwrap()
                .connector();
            let server = judge(&pki)
                .tls_versions(&[version])
                .build()
                .unwrap()
                .acceptor();

            connect(&client, &server).await.1.unwrap();
            let second = connect(&client, &server).await.1.unwrap();
            assert_eq!(second.info().is_resumed, resumes, "{version:?}");
        }
    }
}
