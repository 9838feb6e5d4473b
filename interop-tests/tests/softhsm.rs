//! Keys in SoftHSM. Its library reads a variable for where its tokens are, so each test starts
//! itself again in a process that has it.
#![allow(clippy::unwrap_used, clippy::panic)]

use std::path::{Path, PathBuf};
use std::process::Command;

use cryptoki::context::Pkcs11;
use ng911_interop_tests::{Lab, free_port, ng911_beside};
use ng911_testkit::{KeyKind, Spec, TestPki};
use ng911_tls::rustls::version::{TLS12, TLS13};
use ng911_tls::{Builder, Identity, Ng911Tls};

const MODULE: &str = "/usr/lib/softhsm/libsofthsm2.so";
const PIN: &str = "5309";

/// Gives a lab with an empty token called `psap`, or else has run the test `name` in a child.
fn lab_with_token(name: &str) -> Option<Lab> {
    if std::env::var_os("NG911_HAS_TOKENS").is_some() {
        let lab = Lab::with(TestPki::new().unwrap()).unwrap();
        lab.write("pin", PIN).unwrap();
        succeed(
            &lab,
            "softhsm2-util",
            &format!("--init-token --free --label psap --so-pin 0000 --pin {PIN}"),
        );
        return Some(lab);
    }

    let tokens = tempfile::tempdir().unwrap();
    let settings = tokens.path().join("softhsm2.conf");
    std::fs::write(
        &settings,
        format!("directories.tokendir = {}\n", tokens.path().display()),
    )
    .unwrap();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", name])
        .env("SOFTHSM2_CONF", settings)
        .env("NG911_HAS_TOKENS", "1")
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && text.contains("1 passed"),
        "{}\n{text}",
        output.status
    );
    None
}

#[track_caller]
fn succeed(lab: &Lab, program: impl AsRef<Path>, arguments: &str) -> String {
    let (is_success, output) = lab.run(program, arguments).unwrap();
    assert!(is_success, "{output}");
    output
}

fn ng911() -> PathBuf {
    ng911_beside(env!("CARGO_BIN_EXE_sample-psap")).unwrap()
}

fn uri(object: &str) -> String {
    format!("pkcs11:token=psap;object={object}?module-path={MODULE}")
}

fn csr(object: &str, flags: &str) -> String {
    let names =
        "--quad-id elementId/psap.test/PSAP/county.test --subject CN=psap.test,O=County,C=US";
    format!(
        "csr {names} --key {} --out {object}.csr {flags}",
        uri(object)
    )
}

/// Makes a key of `kind` in the token, called so too, and `KIND.pem` for it.
fn enrol(lab: &Lab, kind: &str) {
    succeed(
        lab,
        ng911(),
        &csr(kind, &format!("--generate {kind} --password-file pin")),
    );
    assert!(
        succeed(
            lab,
            "openssl",
            &format!("req -verify -noout -in {kind}.csr")
        )
        .contains("verify OK")
    );
    succeed(
        lab,
        ng911(),
        &format!("pki issue . {kind} --id psap.test --role PSAP --csr {kind}.csr"),
    );
}

fn holder(lab: &Lab, certificate: &str, object: &str, pin: &str) -> Builder {
    let identity = Identity::file(lab.path().join(format!("{certificate}.pem")))
        .pkcs11_key(uri(object).parse().unwrap())
        .password(pin);
    lab.pki.trust().unwrap().fetch(false).identity(identity)
}

fn peer(lab: &Lab) -> Builder {
    let credential = lab.pki.issue(Spec::element("peer.test", ["ESRP"])).unwrap();
    lab.pki.tls(&credential).unwrap().fetch(false)
}

/// Whether a full handshake ends with each side admitted.
async fn shakes_hands(client: &Ng911Tls, server: &Ng911Tls) -> bool {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let (connector, acceptor) = (client.connector(), server.acceptor());
    let accepting = async { acceptor.accept(listener.accept().await.unwrap().0).await };
    let (dialled, accepted) = tokio::join!(
        connector.connect("localhost", ("127.0.0.1", port)),
        accepting
    );
    dialled.is_ok() && accepted.is_ok()
}

#[tokio::test]
#[ignore = "needs SoftHSM and openssl"]
async fn each_kind_signs_at_both_ends_of_both_versions() {
    let Some(lab) = lab_with_token("each_kind_signs_at_both_ends_of_both_versions") else {
        return;
    };
    let kinds = ["rsa2048", "p256", "p384", "p521"];
    kinds.iter().for_each(|kind| enrol(&lab, kind));

    // A key from elsewhere, of which the token has only the private half.
    let spec = Spec::element("psap.test", ["PSAP"]).key_kind(KeyKind::P256);
    let imported = lab.pki.issue(spec).unwrap();
    lab.write("imported.pem", imported.chain_pem()).unwrap();
    lab.write("imported.key", imported.key_pem().unwrap())
        .unwrap();
    let import = "--import imported.key --no-public-key --token psap --label imported --id 01";
    succeed(&lab, "softhsm2-util", &format!("{import} --pin {PIN}"));

    for name in kinds.into_iter().chain(["imported"]) {
        let ours = holder(&lab, name, name, PIN).build().unwrap();
        for version in [&TLS12, &TLS13] {
            let theirs = peer(&lab).tls_versions(&[version]).build().unwrap();
            assert!(
                shakes_hands(&theirs, &ours).await,
                "{name} as server, {version:?}"
            );
            assert!(
                shakes_hands(&ours, &theirs).await,
                "{name} as client, {version:?}"
            );
        }
    }

    let error = holder(&lab, "p384", "p256", PIN)
        .check()
        .unwrap_err()
        .to_string();
    assert!(error.contains("does not match the certificate"), "{error}");
    let error = holder(&lab, "p256", "imported", PIN)
        .check()
        .unwrap_err()
        .to_string();
    assert!(error.contains("nor a certificate"), "{error}");
}

#[tokio::test]
#[ignore = "needs SoftHSM and openssl"]
async fn a_lost_session_is_opened_again() {
    let Some(lab) = lab_with_token("a_lost_session_is_opened_again") else {
        return;
    };
    enrol(&lab, "p256");
    let ours = holder(&lab, "p256", "p256", PIN).build().unwrap();
    let theirs = peer(&lab).build().unwrap();
    assert!(shakes_hands(&theirs, &ours).await);

    // The library is the same one that signs, and its state is the process's.
    let module = Pkcs11::new(MODULE).unwrap();
    let slot = module.get_slots_with_initialized_token().unwrap()[0];
    module.open_ro_session(slot).unwrap().logout().unwrap();
    assert!(shakes_hands(&theirs, &ours).await, "after a logout");

    module.clone().finalize().unwrap();
    assert!(shakes_hands(&theirs, &ours).await, "after a restart");

    let settings = PathBuf::from(std::env::var_os("SOFTHSM2_CONF").unwrap());
    let present = std::fs::read(&settings).unwrap();
    let empty = tempfile::tempdir().unwrap();
    std::fs::write(
        &settings,
        format!("directories.tokendir = {}\n", empty.path().display()),
    )
    .unwrap();
    module.clone().finalize().unwrap();
    assert!(!shakes_hands(&theirs, &ours).await, "with the token gone");

    std::fs::write(&settings, present).unwrap();
    module.finalize().unwrap();
    assert!(shakes_hands(&theirs, &ours).await, "with the token back");
}

#[test]
#[ignore = "needs SoftHSM and openssl"]
fn faults_are_named_and_a_wrong_pin_is_tried_once() {
    let Some(lab) = lab_with_token("faults_are_named_and_a_wrong_pin_is_tried_once") else {
        return;
    };
    enrol(&lab, "p256");

    let request = csr("p256", "--password-file pin");
    for (arguments, cause) in [
        (
            csr("p256", ""),
            "the token needs its PIN; give --password-file",
        ),
        (
            format!("{request} --generate p256"),
            "already has such a key",
        ),
        (
            request.replace("object=p256", "object=other"),
            "no such private key",
        ),
        (
            request.replace("token=psap", "token=other"),
            "the module has [\"psap\"]",
        ),
        (
            request.replace(MODULE, "/absent.so"),
            "cannot load the PKCS#11 module",
        ),
        (
            csr("new", "--password-file pin --generate ed25519"),
            "must be RSA",
        ),
    ] {
        let (is_success, output) = lab.run(ng911(), &arguments).unwrap();
        assert!(!is_success && output.contains(cause), "{output}");
    }

    // SoftHSM sets this flag at a wrong PIN, and clears it at the right one.
    let module = Pkcs11::new(MODULE).unwrap();
    let has_failed = || {
        let slot = module.get_slots_with_initialized_token().unwrap()[0];
        module.get_token_info(slot).unwrap().user_pin_count_low()
    };
    for is_tried in [true, false] {
        let error = holder(&lab, "p256", "p256", "8675")
            .check()
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("wrong PIN") && !error.contains("8675"),
            "{error}"
        );
        assert_eq!(has_failed(), is_tried);
        holder(&lab, "p256", "p256", PIN).check().unwrap();
    }
}

#[test]
#[ignore = "needs SoftHSM and openssl"]
fn the_gateway_serves_openssl_and_probe_with_a_key_in_a_token() {
    let Some(lab) = lab_with_token("the_gateway_serves_openssl_and_probe_with_a_key_in_a_token")
    else {
        return;
    };
    enrol(&lab, "rsa2048");
    succeed(&lab, ng911(), "pki issue . esrp --role ESRP --key p256");

    let port = free_port().unwrap();
    let settings = format!(
        "[trust]\nanchors = ['root.pem']\n[revocation]\nfetch = false\n\
         [identity]\ncertificate = 'rsa2048.pem'\nkey = '{}'\npassword_file = 'pin'\n\
         [[http]]\nlisten = '127.0.0.1:{port}'\nupstream = '127.0.0.1:1'\nwhoami = '/'\n\
         [[http.route]]\npath = '/other'\nallow = 'member'\n",
        uri("rsa2048")
    );
    lab.write("gateway.toml", settings).unwrap();
    let gateway = lab.start(ng911(), "gateway --config gateway.toml").unwrap();
    let gateway = gateway.listening(port).unwrap();

    let client =
        "-CAfile root.pem -verify_return_error -cert esrp.pem -cert_chain esrp.pem -key esrp.key";
    for (flags, signature) in [
        ("-tls1_3", "RSA-PSS"),
        ("-tls1_2 -sigalgs RSA-PSS+SHA512:ECDSA+SHA256", "RSA-PSS"),
        ("-tls1_2 -sigalgs RSA+SHA384:ECDSA+SHA256", "RSA"),
    ] {
        let output = succeed(
            &lab,
            "openssl",
            &format!("s_client -connect 127.0.0.1:{port} {client} {flags}"),
        );
        assert!(
            output.contains(&format!("Peer signature type: {signature}\n")),
            "{output}"
        );
    }

    let ours = format!(
        "--certificate rsa2048.pem --key {} --password-file pin",
        uri("rsa2048")
    );
    let output = succeed(
        &lab,
        ng911(),
        &format!("probe --offline --anchor root.pem {ours} 127.0.0.1:{port}"),
    );
    assert!(output.contains("connected: HTTP 200"), "{output}");

    assert!(!gateway.log().contains("ERROR"));
    gateway.signal("TERM").unwrap();
    assert!(gateway.finish("").unwrap().0);
}

#[test]
#[ignore = "needs SoftHSM and openssl"]
fn a_key_in_the_token_signs_records() {
    let Some(lab) = lab_with_token("a_key_in_the_token_signs_records") else {
        return;
    };
    lab.write("event", "{}").unwrap();

    for (kind, alg) in [("rsa2048", "RS256"), ("p256", "ES256"), ("p521", "ES512")] {
        enrol(&lab, kind);
        let sign = format!(
            "jws sign --certificate {kind}.pem --key {} --password-file pin event",
            uri(kind)
        );
        lab.write("event.jws", succeed(&lab, ng911(), &sign))
            .unwrap();

        let report = succeed(
            &lab,
            ng911(),
            "jws verify --anchor root.pem --offline event.jws",
        );
        assert!(report.contains(alg), "{report}");
    }
}
