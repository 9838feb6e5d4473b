//! What is asked of an anchor, and what is not.

use crate::support::*;

#[tokio::test]
async fn an_anchor_must_be_valid_and_a_ca_to_vouch_for_others() {
    let pki = TestPki::new().unwrap();
    let p256 = |spec: Spec| spec.key_kind(KeyKind::P256);
    let root = || p256(Spec::new(Kind::Root, "other.test"));
    let pinned = p256(esrp().flaw(Flaw::NoPolicy)).self_signed().unwrap();
    let trusting = |anchor: &Credential| {
        judge(&pki)
            .anchors([anchor.certificate().clone()])
            .profile(Profile::Lab)
    };
    expect_everywhere(&pki, &trusting(&pinned), &pinned, "unchecked").await;
    expect_everywhere(
        &pki,
        &trusting(&pinned).profile(Profile::Pca),
        &pinned,
        "policy",
    )
    .await;

    for (anchor, expected) in [
        (root().self_signed().unwrap(), "unchecked"),
        (root().lifetime(DAY).self_signed().unwrap(), "expired"),
        (
            root().flaw(Flaw::NoKeyCertSign).self_signed().unwrap(),
            "ca_key_usage",
        ),
        (pinned, "not_a_ca"),
    ] {
        let leaf = p256(Spec::element("below.test", ["BCF"]))
            .lifetime(DAY)
            .signed_by(&anchor)
            .unwrap();
        expect_everywhere(&pki, &trusting(&anchor), &leaf, expected).await;
    }
}

#[tokio::test]
async fn an_anchors_own_signature_may_be_weak() {
    const ECDSA_WITH_SHA256: &str = "06082a8648ce3d040302";
    const ECDSA_WITH_SHA224: &str = "06082a8648ce3d040301";

    let (pki, other) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let der =
        hex::encode(other.anchor().unwrap().der()).replace(ECDSA_WITH_SHA256, ECDSA_WITH_SHA224);
    let anchor = Certificate::from_der(&hex::decode(der).unwrap()).unwrap();
    assert_eq!(anchor.signature_algorithm(), "ECDSA with SHA-224");

    let judge = judge(&pki).anchors([anchor]).build().unwrap();
    assert_eq!(
        outcome(&pki, &judge, &other.issue(esrp()).unwrap()).await,
        "confirmed"
    );
}

#[tokio::test]
async fn an_anchors_path_length_counts_icas_and_not_a_rollover() {
    let pki = TestPki::new().unwrap();
    let ca = |name: &str, constraints: &[u8]| {
        let spec = ica().key_kind(KeyKind::P256).subject(name);
        spec.extension("2.5.29.19", true, constraints)
    };
    let unlimited = |name| ca(name, &[0x30, 3, 1, 1, 0xff]);
    let allows_one = ca("CN=Root,OU=1", &[0x30, 6, 1, 1, 0xff, 2, 1, 1]);
    let root = allows_one.self_signed().unwrap();
    let judge = judge(&pki)
        .anchors([root.certificate().clone()])
        .build()
        .unwrap();

    for (between, expected) in [
        (None, "unchecked"),
        (Some(unlimited("CN=Another ICA")), "path_length"),
        (Some(unlimited("CN=Root,OU=2")), "unchecked"),
        (Some(unlimited("CN=New Root").roles(["PCA"])), "unchecked"),
    ] {
        let parent = between.map_or(root.clone(), |spec| spec.signed_by(&root).unwrap());
        let issuer = unlimited("CN=ICA").signed_by(&parent).unwrap();
        let leaf = esrp().key_kind(KeyKind::P256).signed_by(&issuer).unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, expected);
    }
}

#[tokio::test]
async fn an_anchor_that_its_file_rejects_for_servers_vouches_only_for_clients() {
    /// What `openssl x509 -addreject serverAuth` appends.
    const NO_SERVERS: &[u8] = b"\x30\x0c\xa0\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01";

    let (pki, other) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [other.anchor().unwrap().der(), NO_SERVERS].concat()).unwrap();
    let judge = judge(&pki).anchors_file(file.path()).build().unwrap();

    let peer = holder(&pki, &other.issue(esrp()).unwrap());
    for (purpose, expected) in [(Purpose::Client, "confirmed"), (Purpose::Server, "blocked")] {
        assert_eq!(summary(&attempt(&judge, &peer, purpose).await.0), expected);
    }
}
