//! The test kit's own promises. OpenSSL judges its output in `interop-tests`.
#![allow(clippy::unwrap_used)]

use ng911_testkit::{Flaw, KeyKind, KeyUsage, Kind, Manifest, Spec, TestPki};
use ng911_tls::Requirement;
use ng911_tls::pki::{Loader, Purpose};

async fn verdict(pki: &TestPki, name: &str) -> &'static str {
    let (tls, credential) = (
        pki.trust().unwrap().build().unwrap(),
        pki.get(name).unwrap(),
    );
    let decision = tls
        .decide(
            credential.chain(),
            Purpose::Client,
            Requirement::confirmed(),
        )
        .await;
    decision
        .refusal
        .map_or("admitted", |refusal| refusal.reason().code())
}

#[tokio::test]
async fn the_standard_keys_are_those_of_the_policy() {
    let pki = TestPki::options()
        .build(&Manifest::standard().unwrap().only(&["esrp", "signing"]))
        .unwrap();
    for (name, key) in [
        ("root", "RSA-4096"),
        ("state", "RSA-3072"),
        ("esrp", "RSA-2048"),
        ("signing", "P-256"),
    ] {
        assert_eq!(
            pki.get(name)
                .unwrap()
                .certificate()
                .key_algorithm()
                .to_string(),
            key
        );
    }
    assert_eq!(verdict(&pki, "esrp").await, "admitted");
}

#[test]
fn any_certificate_can_be_made_and_written_without_a_pki() {
    let root = Spec::new(Kind::Root, "ca.test")
        .key_kind(KeyKind::P521)
        .subject("DC=test, CN=Mine")
        .self_signed()
        .unwrap();
    assert_eq!(
        root.certificate().subject(),
        "DC=test, CN=Mine (not for production)"
    );
    let spec = Spec::element("leaf.test", ["BCF"])
        .subject(r"C=CA, O=Québec\, Inc., CN=leaf")
        .flaw(Flaw::NoQuadId);
    let leaf = spec
        .key_usage([KeyUsage::DigitalSignature, KeyUsage::DataEncipherment])
        .signed_by(&root)
        .unwrap();
    let certificate = leaf.certificate();
    assert_eq!(
        (certificate.subject().as_str(), certificate.quad_id()),
        ("C=CA, O=Québec, Inc., CN=leaf", None)
    );
    assert_eq!(certificate.signature_algorithm(), "ecdsa-with-SHA512");

    let folder = tempfile::tempdir().unwrap();
    leaf.write(&folder, Some("secret")).unwrap();
    for extension in ["pem", "cer", "pfx"] {
        let bundle = Loader::new()
            .password("secret")
            .read(folder.path().join(format!("leaf.test.{extension}")));
        assert_eq!(bundle.unwrap().chain().unwrap(), leaf.chain());
    }
    #[cfg(unix)]
    for secret in ["leaf.test.key", "leaf.test.pfx"] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(
            folder
                .path()
                .join(secret)
                .metadata()
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }
    assert!(
        leaf.write(&folder, None)
            .unwrap_err()
            .to_string()
            .ends_with("leaf.test.pem already exists")
    );
}

#[tokio::test]
async fn a_saved_pki_opens_whole_and_its_service_follows_edits() {
    let (folder, manifest) = (tempfile::tempdir().unwrap(), Manifest::standard().unwrap());
    TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap()
        .save(&folder, None)
        .unwrap();
    let mut pki = TestPki::open(&folder).unwrap();
    pki.serve().unwrap();
    for (name, refused) in manifest.subscribers() {
        assert_eq!(
            verdict(&pki, name).await,
            refused.unwrap_or("admitted"),
            "{name}"
        );
    }

    TestPki::edit(&folder, None, |pki| {
        pki.revoke("esrp")
            .and(pki.add("new", Some("state"), Spec::element("new.test", ["LIS"])))
    })
    .unwrap();
    assert_eq!(verdict(&pki, "esrp").await, "revoked");
    assert_eq!(verdict(&pki, "new").await, "admitted");
    assert!(
        pki.save(&folder, None)
            .unwrap_err()
            .to_string()
            .ends_with("index.toml already exists")
    );

    let index = folder.path().join("index.toml");
    std::fs::write(
        &index,
        std::fs::read_to_string(&index)
            .unwrap()
            .replacen("version = 1", "version = 2", 1),
    )
    .unwrap();
    assert!(
        TestPki::open(&folder)
            .unwrap_err()
            .to_string()
            .contains("format version 2")
    );
}

#[test]
fn a_bad_manifest_names_its_fault() {
    let build = |rest: &str| {
        let manifest = format!("version = 1\n[[certificate]]\nkind = \"element\"\n{rest}")
            .parse::<Manifest>()?;
        TestPki::options().key_kind(KeyKind::P256).build(&manifest)
    };
    assert!(build("name = 'a'\nid = 'a.test'").is_ok());
    for (rest, cause) in [
        ("name = 'a'\nrole = 'x'", "line 5"),
        ("name = 'a'", "certificate \"a\": it needs an `id`"),
        ("name = '../a'\nid = 'a'", "must be letters, digits"),
        (
            "name = 'a'\nid = 'a'\nissuer = 'b'",
            "no certificate named \"b\"",
        ),
        (
            "name = 'a'\nid = 'a'\nrevoked = 'bored'",
            "not a reason of RFC 5280",
        ),
    ] {
        let error = build(rest).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
