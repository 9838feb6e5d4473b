//! Ed448: the algorithm itself, and TLS with and without `allow_ed448`.

use ng911_tls::rustls::SignatureScheme;
use ng911_tls::rustls::pki_types::{PrivateKeyDer, SignatureVerificationAlgorithm};

use crate::support::*;

/// From RFC 8032 section 7.4: the secret key, the public key, the message and the signature.
const VECTORS: [[&str; 4]; 3] = [
    [
        "6c82a562cb808d10d632be89c8513ebf6c929f34ddfa8c9f63c9960ef6e348a3528c8a3fcc2f044e\
         39a3fc5b94492f8f032e7549a20098f95b",
        "5fd7449b59b461fd2ce787ec616ad46a1da1342485a70e1f8a0ea75d80e96778edf124769b46c706\
         1bd6783df1e50f6cd1fa1abeafe8256180",
        "",
        "533a37f6bbe457251f023c0d88f976ae2dfb504a843e34d2074fd823d41a591f2b233f034f628281\
         f2fd7a22ddd47d7828c59bd0a21bfd3980ff0d2028d4b18a9df63e006c5d1c2d345b925d8dc00b41\
         04852db99ac5c7cdda8530a113a0f4dbb61149f05a7363268c71d95808ff2e652600",
    ],
    [
        "c4eab05d357007c632f3dbb48489924d552b08fe0c353a0d4a1f00acda2c463afbea67c5e8d2877c\
         5e3bc397a659949ef8021e954e0a12274e",
        "43ba28f430cdff456ae531545f7ecd0ac834a55d9358c0372bfa0c6c6798c0866aea01eb00742802\
         b8438ea4cb82169c235160627b4c3a9480",
        "03",
        "26b8f91727bd62897af15e41eb43c377efb9c610d48f2335cb0bd0087810f4352541b143c4b981b7\
         e18f62de8ccdf633fc1bf037ab7cd779805e0dbcc0aae1cbcee1afb2e027df36bc04dcecbf154336\
         c19f0af7e0a6472905e799f1953d2a0ff3348ab21aa4adafd1d234441cf807c03a00",
    ],
    [
        "2ec5fe3c17045abdb136a5e6a913e32ab75ae68b53d2fc149b77e504132d37569b7e766ba74a19bd\
         6162343a21c8590aa9cebca9014c636df5",
        "79756f014dcfe2079f5dd9e718be4171e2ef2486a08f25186f6bff43a9936b9bfe12402b08ae6579\
         8a3d81e22e9ec80e7690862ef3d4ed3a00",
        "15777532b0bdd0d1389f636c5f6b9ba734c90af572877e2d272dd078aa1e567cfa80e12928bb5423\
         30e8409f3174504107ecd5efac61ae7504dabe2a602ede89e5cca6257a7c77e27a702b3ae39fc769\
         fc54f2395ae6a1178cab4738e543072fc1c177fe71e92e25bf03e4ecb72f47b64d0465aaea4c7fad\
         372536c8ba516a6039c3c2a39f0e4d832be432dfa9a706a6e5c7e19f397964ca4258002f7c0541b5\
         90316dbc5622b6b2a6fe7a4abffd96105eca76ea7b98816af0748c10df048ce012d901015a51f189\
         f3888145c03650aa23ce894c3bd889e030d565071c59f409a9981b51878fd6fc110624dcbcde0bf7\
         a69ccce38fabdf86f3bef6044819de11",
        "c650ddbb0601c19ca11439e1640dd931f43c518ea5bea70d3dcde5f4191fe53f00cf966546b72bcc\
         7d58be2b9badef28743954e3a44a23f880e8d4f1cfce2d7a61452d26da05896f0a50da66a239a8a1\
         88b6d825b3305ad77b73fbac0836ecc60987fd08527c1a8e80d5823e65cafe2a3d00",
    ],
];

fn verification() -> &'static dyn SignatureVerificationAlgorithm {
    let tls = TestPki::new().unwrap().trust().unwrap().build().unwrap();
    records::verification(&tls, SignatureScheme::ED448).unwrap()
}

fn ed448_pki() -> TestPki {
    let manifest = Manifest::standard().unwrap().only(&["state"]);
    TestPki::options()
        .key_kind(KeyKind::Ed448)
        .build(&manifest)
        .unwrap()
}

fn ed448_holder(pki: &TestPki, credential: &Credential) -> Ng911Tls {
    let builder = pki.tls(credential).unwrap().allow_ed448(true);
    builder.fetch(false).build().unwrap()
}

#[test]
fn the_vectors_of_rfc_8032_are_made_and_accepted() {
    let verification = verification();
    for vector in VECTORS {
        let pkcs8 = hex::decode(format!("3047020100300506032b6571043b0439{}", vector[0]));
        let [_, public, message, signature] = vector.map(|part| hex::decode(part).unwrap());

        let der = PrivateKeyDer::Pkcs8(pkcs8.unwrap().into());
        let key = records::provider()
            .key_provider
            .load_private_key(der)
            .unwrap();
        assert!(key.public_key().unwrap().ends_with(&public));
        assert_eq!(format!("{key:?}"), "Ed448Key(..)");
        let signer = key.choose_scheme(&[SignatureScheme::ED448]).unwrap();
        assert_eq!(signer.sign(&message).unwrap(), signature);

        let verifies = |key: &[u8], message: &[u8], signature: &[u8]| {
            verification
                .verify_signature(key, message, signature)
                .is_ok()
        };
        assert!(verifies(&public, &message, &signature));
        assert!(!verifies(&public, b"another", &signature));
        assert!(!verifies(&public[1..], &message, &signature));
        assert!(!verifies(&public, &message, &signature[1..]));
        for byte in [0, 56, 57, 112, 113] {
            let mut changed = signature.clone();
            changed[byte] ^= 0x80;
            assert!(!verifies(&public, &message, &changed), "byte {byte}");
        }
    }
}

#[test]
fn a_key_for_which_anybody_can_sign_is_refused() {
    // With the neutral point as both key and R, an S of zero fits every message.
    let neutral = [&[1][..], &[0; 56]].concat();
    let signature = [&neutral[..], &[0; 57]].concat();
    assert!(
        verification()
            .verify_signature(&neutral, b"any", &signature)
            .is_err()
    );
}

#[tokio::test]
async fn with_the_setting_it_works_at_both_ends_with_ocsp_and_with_crls() {
    let pki = ed448_pki();
    let (good, revoked) = (pki.issue(esrp()).unwrap(), pki.issue(esrp()).unwrap());
    pki.revoke(revoked.name()).unwrap();

    for (flaw, version) in [Flaw::NoCrlUrl, Flaw::NoOcspUrl].into_iter().zip(VERSIONS) {
        let one_source = pki.issue(esrp().flaw(flaw)).unwrap();
        let judge = judge(&pki).allow_ed448(true).tls_versions(&[version]);
        let judge = judge.build().unwrap();
        assert_eq!(judge.warnings(), [""; 0]);

        for purpose in [Purpose::Client, Purpose::Server] {
            for (credential, expected) in [
                (&good, "confirmed"),
                (&one_source, "confirmed"),
                (&revoked, "revoked"),
            ] {
                let (ours, _) = attempt(&judge, &ed448_holder(&pki, credential), purpose).await;
                assert_eq!(summary(&ours), expected, "{purpose} on {version:?}");
            }
        }
    }
}

#[tokio::test]
async fn by_default_it_is_refused_by_name_anywhere_on_the_path() {
    let (pki, outside) = (TestPki::new().unwrap(), ed448_pki());
    let ed448_ca = pki
        .issue_under("root", ica().key_kind(KeyKind::Ed448))
        .unwrap();
    let p256_ca = outside
        .issue_under("root", ica().key_kind(KeyKind::P256))
        .unwrap();
    let p256 = || esrp().key_kind(KeyKind::P256);
    let builder = judge(&pki).outside_anchors([outside.anchor().unwrap()]);
    let strict = builder.clone().build().unwrap();
    let lenient = builder.allow_ed448(true).build().unwrap();

    for credential in [
        pki.issue(esrp().key_kind(KeyKind::Ed448)),
        pki.issue_under(ed448_ca.name(), p256()),
        outside.issue_under("root", p256()),
        outside.issue_under(p256_ca.name(), p256()),
    ] {
        let credential = credential.unwrap();
        let decide = async |tls: &Ng911Tls| {
            let decision = tls.decide(credential.chain(), Purpose::Client, Requirement::anyone());
            decision.await.refusal
        };
        assert!(decide(&lenient).await.is_none());

        let refusal = decide(&strict).await.unwrap();
        assert_eq!(
            refusal.reason().check(),
            pki::Check::Algorithms,
            "{refusal}"
        );
        assert!(refusal.to_string().contains("Ed448"), "{refusal}");
    }
}

#[test]
fn our_own_key_needs_the_setting_and_the_error_says_so() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue(esrp().key_kind(KeyKind::Ed448)).unwrap();
    let error = pki.tls(&own).unwrap().build().unwrap_err().to_string();
    assert!(error.contains("allow_ed448"), "{error}");
}

#[test]
fn a_provider_is_extended_once_however_often_it_is_asked_for() {
    let all = || records::provider().signature_verification_algorithms.all;
    assert!(std::ptr::eq(all(), all()));
}

#[tokio::test]
async fn an_outside_root_is_not_reached_by_ed448_behind_a_cross_certificate() {
    let (pki, outside) = (TestPki::new().unwrap(), ed448_pki());
    let ca = outside
        .issue_under("root", ica().key_kind(KeyKind::P256).lifetime(100 * DAY))
        .unwrap();
    let leaf = outside
        .issue_under(ca.name(), esrp().key_kind(KeyKind::P256))
        .unwrap();
    let unknown_root = ica().subject("CN=Unknown Root").key_kind(KeyKind::P256);
    let cross = ica()
        .twin_of(&ca)
        .signed_by(&unknown_root.self_signed().unwrap())
        .unwrap();
    let chain = [leaf, cross, ca].map(|one| one.certificate().clone());

    for (is_allowed, expected) in [(true, None), (false, Some(pki::Check::Algorithms))] {
        let judge = judge(&pki).outside_anchors([outside.anchor().unwrap()]);
        let judge = judge.allow_ed448(is_allowed).build().unwrap();
        let decision = judge
            .decide(&chain, Purpose::Client, Requirement::anyone())
            .await;
        let refusal = decision.refusal;
        let check = refusal.as_ref().map(|refusal| refusal.reason().check());
        assert_eq!(check, expected, "{refusal:?}");
    }
}
