//! Files as OpenSSL writes them, in the forms that Windows and .NET also write.

use ng911_tls::pki::Loader;
use ng911_tls::{Identity, Ng911Tls};

use crate::*;

#[test]
#[ignore = "needs openssl"]
fn each_container_gives_the_same_identity() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    openssl_pki(&lab);
    let file = |name: &str| lab.path().join("o").join(name);
    let load = |identity: Identity| {
        let tls = Ng911Tls::builder()
            .anchors_file(file("root.pem"))
            .fetch(false)
            .identity(identity)
            .build();
        tls.map(|tls| tls.chain())
            .map_err(|error| error.to_string())
    };
    let clean = load(Identity::file(file("good.all"))).unwrap();
    assert_eq!(clean.len(), 2);

    for name in ["aes.pfx", "3des.pfx", "rc2.pfx", "dump.txt"] {
        assert_eq!(
            load(Identity::file(file(name)).password_file(file("password"))).unwrap(),
            clean,
            "{name}"
        );
        assert!(
            load(Identity::file(file(name)).password("x"))
                .unwrap_err()
                .ends_with("wrong password"),
            "{name}"
        );
    }
    assert_eq!(load(Identity::file(file("empty.pfx"))).unwrap(), clean);
    for chain in ["chain.p7b", "chain.p7c"] {
        for key in [
            "pkcs1.key",
            "pkcs1.der",
            "pbes2.key",
            "pbes2-3des.key",
            "pbe-3des.der",
            "old-encryption.key",
        ] {
            let identity = Identity::file(file(chain))
                .key_file(file(key))
                .password("secret");
            assert_eq!(load(identity).unwrap(), clean, "{chain} {key}");
        }
    }
    for (name, cause) in [
        ("camellia.pfx", "its encryption is not supported"),
        ("camellia.key", "its encryption is not supported"),
        ("costly.pfx", "over a million iterations"),
    ] {
        let error = load(Identity::file(file(name)).password("secret")).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert!(load(Identity::file(file("p384.pem")).key_file(file("sec1.key"))).is_ok());
    assert!(
        Loader::new()
            .read(file("good.csr"))
            .unwrap()
            .chain()
            .unwrap_err()
            .to_string()
            .contains("(CSR)")
    );
}

#[test]
#[ignore = "needs openssl"]
fn the_test_pki_signs_its_request_and_writes_a_pfx_that_it_reads() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    openssl_pki(&lab);
    expect(
        lab.run(&*NG911, "pki issue . theirs --role BCF --csr o/good.csr"),
        true,
        "Issued",
    );
    assert!(!lab.path().join("theirs.key").exists());
    let identity =
        Identity::file(lab.path().join("theirs.pem")).key_file(lab.path().join("o/good.key"));
    assert_eq!(
        lab.pki.trust().unwrap().identity(identity).check().unwrap(),
        [""; 0]
    );

    expect(
        lab.run(&*NG911, "pki issue . ours --password-file o/password"),
        true,
        "Issued",
    );
    expect(
        lab.run("openssl", "pkcs12 -in ours.pfx -passin pass:secret -nodes"),
        true,
        "BEGIN PRIVATE KEY",
    );
}

#[test]
#[ignore = "needs openssl and python3"]
fn a_missing_intermediate_is_fetched_as_a_p7c() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    let port = openssl_pki(&lab);
    let _server = lab
        .start(
            "python3",
            &format!("-m http.server -b 127.0.0.1 -d o {port}"),
        )
        .unwrap()
        .listening(port)
        .unwrap();
    let leaf = Loader::new()
        .read(lab.path().join("o/good.pem"))
        .unwrap()
        .chain()
        .unwrap();
    let trust = Ng911Tls::builder()
        .anonymous()
        .anchors_file(lab.path().join("o/root.pem"));
    let trust = trust.wait(std::time::Duration::from_secs(20));
    let fetching = trust
        .clone()
        .ca_issuers_prefix(format!("http://127.0.0.1:{port}/"));
    for (builder, expected) in [(trust, Some("unknown_issuer")), (fetching, None)] {
        let tls = builder.build().unwrap();
        let decision = tls.decide(
            &leaf,
            ng911_tls::pki::Purpose::Client,
            ng911_tls::Requirement::member(),
        );
        let refusal = tokio::runtime::Runtime::new()
            .unwrap()
            .block_on(decision)
            .refusal;
        assert_eq!(refusal.map(|refusal| refusal.reason().code()), expected);
    }
}
