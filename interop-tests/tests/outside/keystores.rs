//! Credentials as Java, Bouncy Castle, NSS and OpenSSL store them.

use ng911_testkit::{Kind, Spec};
use ng911_tls::{Certificate, Identity};

use crate::*;

/// Runs `fixtures/keystores.sh` for one tool.
fn stores_of(tool: &str) -> Lab {
    let pki = TestPki::new().unwrap();
    let rsa = Spec::element("esrp.example", ["ESRP"]).key_kind(ng911_testkit::KeyKind::Rsa2048);
    let esrp = pki.add("esrp", Some(&pki.default_issuer().unwrap()), rsa);
    // It outlasts the other, and so would win on dates.
    let signing = Spec::new(Kind::Signing, "esrp.example")
        .lifetime(std::time::Duration::from_secs(200 * 86_400));
    pki.add("signing", Some(&pki.default_issuer().unwrap()), signing)
        .unwrap();
    assert!(
        pki.get("signing").unwrap().certificate().not_after()
            > esrp.unwrap().certificate().not_after()
    );

    let lab = Lab::with(pki).unwrap();
    lab.write("make.sh", source("fixtures/keystores.sh"))
        .unwrap();
    expect(lab.run("bash", &format!("make.sh {tool}")), true, "");
    lab
}

/// The chain that would be sent. Any warning fails the test.
fn load(lab: &Lab, identity: Identity) -> Result<Vec<Certificate>, String> {
    let builder = lab.pki.trust().unwrap().fetch(false).identity(identity);
    let tls = builder.build().map_err(|error| error.to_string())?;
    assert_eq!(tls.warnings(), [""; 0]);
    Ok(tls.chain())
}

fn store(lab: &Lab, name: &str) -> Identity {
    Identity::file(lab.path().join(name))
}

fn key(lab: &Lab, name: &str) -> Identity {
    store(lab, "esrp.pem").key_file(lab.path().join(name))
}

/// It gives the clean chain with its password, and says so when that is wrong or missing.
#[track_caller]
fn assert_opens(lab: &Lab, identity: Identity) {
    let clean = lab.pki.get("esrp").unwrap().chain().to_vec();
    let what = format!("{identity:?}");
    assert_eq!(
        load(lab, identity.clone().password("secret")),
        Ok(clean),
        "{what}"
    );

    let wrong = load(lab, identity.clone().password("other")).unwrap_err();
    assert!(wrong.ends_with("wrong password"), "{wrong}");
    let missing = load(lab, identity).unwrap_err();
    assert!(missing.ends_with("needs a password"), "{missing}");
}

#[track_caller]
fn assert_named(lab: &Lab, identity: Identity, name: &str) {
    let error = load(lab, identity.password("secret")).unwrap_err();
    assert!(
        error.contains(name) && !error.contains("damaged"),
        "{error}"
    );
}

fn verify(lab: &Lab, flags: &str) -> anyhow::Result<(bool, String)> {
    lab.run(&*NG911, &format!("verify {flags}"))
}

#[test]
#[ignore = "needs openssl, keytool and Bouncy Castle"]
fn what_keytool_and_bouncy_castle_write() {
    let lab = stores_of("java");
    let castle = std::fs::read(lab.path().join("castle.p12")).unwrap();
    assert_eq!(castle[..2], [0x30, 0x80], "it should be BER");

    for name in ["esrp.jks", "castle.p12", "both.p12", "both.jks"] {
        assert_opens(&lab, store(&lab, name));
        let flags = format!("--anchor trust.p12 --password-file password --any-role ESRP {name}");
        expect(verify(&lab, &flags), true, "admitted");
    }
    assert_named(&lab, store(&lab, "key-password.jks"), "keytool -keypasswd");
    assert_named(&lab, store(&lab, "esrp.jceks"), "JCEKS");
    assert_named(&lab, store(&lab, "castle.bks"), "Bouncy Castle keystore");
    assert_named(&lab, store(&lab, "castle.bcfks"), "Bouncy Castle keystore");

    // A truststore opens with the identity's password, or with its own.
    let identity = store(&lab, "esrp.jks").password_file(lab.path().join("password"));
    let builder = ng911_tls::Ng911Tls::builder().identity(identity);
    let with = |name| builder.clone().anchors_file(lab.path().join(name));
    assert_eq!(with("trust.p12").check().unwrap(), [""; 0]);
    let error = with("trust.jks").check().unwrap_err().to_string();
    assert!(error.ends_with("trust.jks: wrong password"), "{error}");
    assert_eq!(
        with("trust.jks")
            .trust_password("changeit")
            .check()
            .unwrap(),
        [""; 0]
    );

    lab.write("changeit", "changeit").unwrap();
    let flags = "--anchor trust.jks --trust-password-file changeit --password-file password";
    expect(
        verify(&lab, &format!("{flags} esrp.jceks")),
        true,
        "admitted",
    );
    expect(
        verify(&lab, "--anchor trust.jks esrp.jks"),
        true,
        "admitted",
    );
    expect(
        verify(&lab, "--anchor trust.p12 esrp.pem"),
        false,
        "give --password-file",
    );

    let check = |trust: &str, flags: &str| {
        let rest = "[identity]\ncertificate = 'both.jks'\n\
            [[outbound_http]]\nlisten = '127.0.0.1:1'\nremote = 'localhost:2'\nallow = 'member'";
        lab.write("gateway.toml", format!("[trust]\n{trust}\n{rest}"))
            .unwrap();
        lab.run(
            &*NG911,
            &format!("gateway --check --config gateway.toml {flags}"),
        )
    };
    let own_password = "password_file = 'changeit'\nanchors = ['trust.jks']";
    let everywhere = "anchors = ['trust.p12']\noutside_anchors = ['trust.p12']\nblock.certificates = ['castle.p12']";
    for trust in [own_password, everywhere] {
        expect(
            check(trust, "--password-file password"),
            true,
            "localhost:2",
        );
    }
    expect(check(everywhere, ""), false, "needs a password");

    // No prefix of a store is read in part, and none panics.
    for name in ["esrp.jks", "castle.p12"] {
        let bytes = std::fs::read(lab.path().join(name)).unwrap();
        let loader = ng911_tls::pki::Loader::new().password("secret");
        assert!((0..bytes.len()).all(|end| loader.parse(&bytes[..end]).is_err()));
    }
}

#[test]
#[ignore = "needs openssl and NSS's tools"]
fn what_nss_writes() {
    let lab = stores_of("nss");
    let clean = lab.pki.get("esrp").unwrap().chain().to_vec();
    assert_eq!(
        load(&lab, store(&lab, "nss.p12").password("secret")),
        Ok(clean)
    );
    assert_named(&lab, store(&lab, "nss/cert9.db"), "pk12util -o");
}

#[test]
#[ignore = "needs OpenSSL 3.4 or later, as NG911_NEW_OPENSSL"]
fn pbmac1_as_openssl_writes_it() {
    let openssl = std::env::var("NG911_NEW_OPENSSL").unwrap();
    let lab = Lab::new(
        TestPki::options().key_kind(ng911_testkit::KeyKind::P256),
        &["esrp"],
    )
    .unwrap();
    for flags in ["", "-macalg sha512 -pbmac1_pbkdf2_md sha384"] {
        let export = "pkcs12 -export -pbmac1_pbkdf2 -in esrp.pem -inkey esrp.key -out new.p12";
        expect(
            lab.run(&openssl, &format!("{export} -passout pass:secret {flags}")),
            true,
            "",
        );
        assert_opens(&lab, store(&lab, "new.p12"));
    }

    // With nothing encrypted, only the MAC can notice a change.
    let export =
        "pkcs12 -export -pbmac1_pbkdf2 -keypbe NONE -certpbe NONE -in esrp.pem -inkey esrp.key";
    expect(
        lab.run(
            &openssl,
            &format!("{export} -passout pass:sécret -out clear.p12"),
        ),
        true,
        "",
    );
    let mut bytes = std::fs::read(lab.path().join("clear.p12")).unwrap();
    let loader = ng911_tls::pki::Loader::new().password("sécret");
    assert!(loader.parse(&bytes).is_ok());
    let name = bytes.windows(4).position(|word| word == b"esrp").unwrap();
    bytes[name] = b'x';
    assert_eq!(
        loader.parse(&bytes).unwrap_err().to_string(),
        "wrong password"
    );
}

#[test]
#[ignore = "needs openssl"]
fn the_rarer_forms_that_openssl_writes() {
    let lab = stores_of("openssl");
    for name in [
        "des3",
        "aes128",
        "aes192",
        "aes256",
        "scrypt",
        "sha224",
        "two-key-3des",
        "rc2-128",
    ] {
        assert_opens(&lab, key(&lab, &format!("{name}.key")));
    }
    assert_opens(&lab, store(&lab, "no-mac.p12"));
    assert_opens(&lab, store(&lab, "clear.p12"));
    let streamed = store(&lab, "streamed.p7s").key_file(lab.path().join("des3.key"));
    assert_opens(&lab, streamed);

    let traditional = std::fs::read_to_string(lab.path().join("des3.key")).unwrap();
    for pasted in [
        traditional.replace('\n', "\r\n> "),
        format!("{traditional:?}"),
    ] {
        lab.write("pasted.key", pasted).unwrap();
        assert_opens(&lab, key(&lab, "pasted.key"));
    }

    for (file, name) in [
        ("camellia128.key", "it uses Camellia"),
        ("pbes2-rc2.key", "it uses RC2 under PBES2"),
        ("pbes1.key", "it uses PBES1"),
        ("rc4.key", "it uses RC4"),
        ("sha3.p12", "a hash other than SHA-1 or SHA-2"),
        ("esrp.pvk", "Microsoft PVK key"),
        ("public.pem", "only a public key"),
        ("public.der", "it is a public key"),
        ("encrypted.p7m", "a PKCS#7 message"),
    ] {
        assert_named(&lab, key(&lab, file), name);
    }
}

#[test]
#[ignore = "needs openssl"]
fn trust_settings_are_obeyed() {
    let lab = stores_of("openssl");
    let clean = verify(&lab, "--anchor root.pem esrp.pem").unwrap();
    assert!(clean.0);
    assert_eq!(
        verify(&lab, "--anchor trusted.pem esrp.pem").unwrap(),
        clean
    );

    for name in ["rejected.pem", "rejected-any.pem", "mail-only.pem"] {
        let outcome = verify(&lab, &format!("--anchor {name} esrp.pem"));
        expect(outcome, false, "reject every certificate in it");
    }
    for (flags, is_admitted) in [
        ("--anchor no-servers.pem", true),
        ("--anchor no-servers.pem --server", false),
        ("--anchor root.pem --anchor rejected.pem", false),
        ("--anchor root.pem --anchor rejected-ica.pem", false),
        ("--anchor root.pem --intermediates rejected-ica.pem", false),
    ] {
        let outcome = verify(&lab, &format!("{flags} --json esrp.pem"));
        let reason = if is_admitted { "null" } else { "\"blocked\"" };
        expect(outcome, is_admitted, &format!("\"reason\": {reason}"));
    }
}
