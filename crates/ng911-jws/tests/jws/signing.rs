//! What a signer writes, for each kind of key.

use ng911_tls::Identity;

use crate::support::*;

const KINDS: [(KeyKind, &str); 6] = [
    (KeyKind::Ed448, "EdDSA"),
    (KeyKind::Ed25519, "EdDSA"),
    (KeyKind::P256, "ES256"),
    (KeyKind::P384, "ES384"),
    (KeyKind::P521, "ES512"),
    (KeyKind::Rsa2048, "RS256"),
];

#[tokio::test]
async fn each_kind_of_key_signs_and_i3s_rule_takes_only_ed448() {
    let pki = TestPki::new().unwrap();
    let verifier = verifier(&pki);
    let narrow = verifier.clone().ed448_only(true);

    for (kind, alg) in KINDS {
        let credential = pki.issue(esrp().key_kind(kind)).unwrap();
        let jws = signed(&credential);

        let record = verifier.verify(&jws).await.unwrap();
        assert_eq!((record.payload(), record.algorithm()), (PAYLOAD, alg));
        assert_eq!(record.quad_id().unwrap().id(), "esrp.state.test");
        assert_eq!(
            record.path(),
            [credential.chain(), &[pki.anchor().unwrap()]].concat()
        );

        // The signer is known by now, to both.
        assert_eq!(outcome(&verifier, &tampered(&jws)).await, "bad_signature");
        let expected = if kind == KeyKind::Ed448 {
            "confirmed"
        } else {
            "not_ed448"
        };
        assert_eq!(outcome(&narrow, &jws).await, expected);
    }
}

#[tokio::test]
async fn ecdsa_numbers_that_begin_with_zeros_keep_their_width() {
    // On P-521, half of them do.
    let pki = TestPki::new().unwrap();
    let (verifier, credential) = (
        verifier(&pki),
        pki.issue(esrp().key_kind(KeyKind::P521)).unwrap(),
    );
    for _ in 0..20 {
        assert_eq!(outcome(&verifier, &signed(&credential)).await, "confirmed");
    }
}

#[tokio::test]
async fn of_two_pairs_in_a_file_records_use_the_signing_one_and_tls_the_other() {
    let pki = TestPki::new().unwrap();
    let for_tls = pki.issue(esrp()).unwrap();
    let for_records = pki
        .issue(Spec::new(Kind::Signing, "esrp.state.test"))
        .unwrap();

    let file = tempfile::NamedTempFile::new().unwrap();
    let both = [&for_tls, &for_records].map(|one| one.chain_pem() + &one.key_pem().unwrap());
    std::fs::write(&file, both.concat()).unwrap();
    let identity = Identity::file(file.path());

    let jws = Signer::new(&identity).unwrap().sign(PAYLOAD).unwrap();
    let tls = trust(&pki).identity(identity).build().unwrap();
    let record = Verifier::new(&tls).verify(&jws).await.unwrap();
    assert_eq!(record.certificate(), for_records.certificate());
    assert_eq!(&tls.certificate().unwrap(), for_tls.certificate());
}

#[tokio::test]
async fn a_signer_from_tls_follows_a_renewal() {
    let pki = TestPki::new().unwrap();
    let tls = pki.element([Role::ESRP]).unwrap();
    let signer = Signer::from_tls(&tls).unwrap();

    let renewed = pki.issue(esrp().key_kind(KeyKind::P384)).unwrap();
    tls.reconfigure(pki.tls(&renewed).unwrap()).unwrap();
    let record = verifier(&pki)
        .verify(signer.sign(PAYLOAD).unwrap())
        .await
        .unwrap();
    assert_eq!(record.certificate(), renewed.certificate());
}

#[test]
fn a_signer_that_cannot_work_says_so_at_once() {
    let pki = TestPki::new().unwrap();
    let (one, other) = (pki.issue(esrp()).unwrap(), pki.issue(esrp()).unwrap());
    let mismatched = Identity::chain(one.chain().to_vec()).key(other.key().unwrap().der());

    for (outcome, cause) in [
        (Signer::new(&mismatched), "does not match"),
        (
            Signer::from_tls(&trust(&pki).build().unwrap()),
            "no identity",
        ),
        (
            signer(&one).x5u("certs.test/esrp.pem"),
            "not an http or https URL",
        ),
    ] {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn an_ecdsa_signature_has_the_length_that_rfc_7518_gives() {
    let pki = TestPki::new().unwrap();
    for (kind, length) in [
        (KeyKind::P256, 64),
        (KeyKind::P384, 96),
        (KeyKind::P521, 132),
    ] {
        let jws = signed(&pki.issue(esrp().key_kind(kind)).unwrap());
        let jws: Value = serde_json::from_str(&jws).unwrap();
        let signature = URL_SAFE_NO_PAD.decode(jws["signature"].as_str().unwrap());
        assert_eq!(signature.unwrap().len(), length);
    }
}
