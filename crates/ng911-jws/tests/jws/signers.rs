//! A signer is held to admission's checks, for every record.

use ng911_tls::pki::Purpose;
use ng911_tls::{BlockList, Scope};

use crate::support::*;

async fn in_tls(tls: &Ng911Tls, credential: &Credential) -> &'static str {
    let decision = tls.decide(credential.chain(), Purpose::Client, Requirement::member());
    decision
        .await
        .refusal
        .map_or("admitted", |refusal| refusal.reason().code())
}

#[tokio::test]
async fn the_standard_pki_gives_admissions_answers_but_for_signing_certificates() {
    let manifest = Manifest::standard().unwrap();
    let pki = TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap();
    let verifier = verifier(&pki);

    for (name, refusal) in manifest.subscribers() {
        let expected = match refusal {
            None | Some("wrong_purpose") => "confirmed",
            Some("bad_signature") => "bad_certificate_signature",
            Some(code) => code,
        };
        let jws = signed(&pki.get(name).unwrap());
        assert_eq!(outcome(&verifier, &jws).await, expected, "{name}");
    }
}

#[tokio::test]
async fn a_path_that_served_a_record_admits_no_tls_peer() {
    let pki = TestPki::new().unwrap();
    let ed448_ca = Spec::new(Kind::Ica, "ica.test").key_kind(KeyKind::Ed448);
    let ed448_ca = pki.issue_under("root", ed448_ca).unwrap();
    let tls = trust(&pki).build().unwrap();
    let verifier = Verifier::new(&tls);

    for (credential, code) in [
        (
            pki.issue_under("state", Spec::new(Kind::Signing, "esrp.test")),
            "wrong_purpose",
        ),
        (
            pki.issue_under("state", esrp().key_kind(KeyKind::Ed448)),
            "unsupported_key",
        ),
        (pki.issue_under(ed448_ca.name(), esrp()), "unsupported_key"),
        (pki.issue_under("state", esrp()), "admitted"),
    ] {
        let credential = credential.unwrap();
        for _ in 0..2 {
            assert_eq!(outcome(&verifier, &signed(&credential)).await, "confirmed");
            assert_eq!(in_tls(&tls, &credential).await, code);
        }
    }
}

#[tokio::test]
async fn an_outsider_may_connect_but_signs_nothing() {
    let (pki, web) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let tls = trust(&pki)
        .outside_anchors([web.anchor().unwrap()])
        .build()
        .unwrap();
    let outsider = web.issue(esrp()).unwrap();

    let decision = tls.decide(outsider.chain(), Purpose::Client, Requirement::anyone());
    assert!(decision.await.refusal.is_none());
    assert_eq!(
        outcome(&Verifier::new(&tls), &signed(&outsider)).await,
        "unknown_issuer"
    );
}

#[tokio::test]
async fn a_known_signer_still_meets_the_block_list_reloads_and_expiry() {
    let pki = TestPki::new().unwrap();
    let (tls, credential) = (trust(&pki).build().unwrap(), pki.issue(esrp()).unwrap());
    let (verifier, jws) = (Verifier::new(&tls), signed(&credential));
    let scope = Scope::new(&credential.chain()[1]).roles([Role::LIS]);

    for (changed, code) in [
        (
            trust(&pki).block_list(BlockList::new().id("esrp.state.test")),
            "blocked",
        ),
        (trust(&pki).scope(scope), "out_of_scope"),
        (trust(&TestPki::new().unwrap()), "unknown_issuer"),
    ] {
        assert_eq!(outcome(&verifier, &jws).await, "confirmed");
        tls.reconfigure(changed).unwrap();
        assert_eq!(outcome(&verifier, &jws).await, code);
        tls.reconfigure(trust(&pki).block_list(BlockList::new()))
            .unwrap();
    }

    assert_eq!(outcome(&verifier, &jws).await, "confirmed");
    pki.clock().advance(90 * DAY);
    assert_eq!(outcome(&verifier, &jws).await, "expired");
}

#[tokio::test]
async fn a_known_signer_is_refused_once_it_or_its_ca_is_revoked() {
    for revoked in ["signer", "state"] {
        let pki = TestPki::new().unwrap();
        let jws = signed(&pki.add("signer", Some("state"), esrp()).unwrap());
        let verifier = verifier(&pki);
        assert_eq!(outcome(&verifier, &jws).await, "confirmed");

        pki.revoke(revoked).unwrap();
        pki.clock().advance(RECHECK);
        eventually(async || outcome(&verifier, &jws).await == "revoked").await;
    }
}

#[tokio::test]
async fn status_is_shared_with_tls_and_a_bad_signature_fetches_none() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap();
    let tls = trust(&pki).build().unwrap();
    let (verifier, jws) = (Verifier::new(&tls), signed(&credential));

    assert_eq!(outcome(&verifier, &tampered(&jws)).await, "bad_signature");
    assert_eq!(pki.requests(Channel::Ocsp, credential.name()), 0);

    assert_eq!(in_tls(&tls, &credential).await, "admitted");
    assert_eq!(outcome(&verifier, &jws).await, "confirmed");
    assert_eq!(pki.requests(Channel::Ocsp, credential.name()), 1);
}

#[tokio::test]
async fn without_status_a_signer_passes_unless_confirmation_is_demanded() {
    let pki = TestPki::new().unwrap();
    let jws = signed(&pki.issue(esrp()).unwrap());
    let offline = trust(&pki).fetch(false);

    let record = Verifier::new(&offline.clone().build().unwrap())
        .verify(&jws)
        .await
        .unwrap();
    assert_eq!(record.status(), Status::Unchecked);
    let refusal = record.check(&Requirement::confirmed()).unwrap_err();
    assert_eq!(
        (refusal.reason().code(), refusal.reason().status().as_u16()),
        ("requirement", 434)
    );

    let strict = Verifier::new(&offline.require_confirmed(true).build().unwrap());
    assert_eq!(outcome(&strict, &jws).await, "unconfirmed");
}

#[tokio::test]
async fn an_anchor_that_is_rejected_for_one_end_of_tls_still_vouches_for_signers() {
    /// What `openssl x509 -addreject serverAuth` appends.
    const NO_SERVERS: &[u8] = b"\x30\x0c\xa0\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01";

    let (pki, other) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [other.anchor().unwrap().der(), NO_SERVERS].concat()).unwrap();

    let verifier = Verifier::new(&trust(&pki).anchors_file(file.path()).build().unwrap());
    let jws = signed(&other.issue(esrp()).unwrap());
    assert_eq!(outcome(&verifier, &jws).await, "confirmed");
}
