//! Our Ed448 against OpenSSL's: certificates, evidence and handshakes, in both directions.

use ng911_interop_tests::free_port;
use ng911_testkit::{Channel, KeyKind};

use crate::*;

/// Some builds of OpenSSL offer Ed448 only when told to, even to one another.
const OFFER: &str = "-sigalgs ed448";
const WHOAMI: &str = "GET /whoami HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n";

/// A test PKI with Ed448 throughout, and one from OpenSSL in `e`. Gives the latter's OCSP port.
fn two_pkis() -> (Lab, u16) {
    let options = TestPki::options().key_kind(KeyKind::Ed448);
    let lab = Lab::new(options, &["esrp", "revoked"]).unwrap();

    let port = free_port().unwrap();
    lab.write("make.sh", source("fixtures/openssl-ed448.sh"))
        .unwrap();
    expect(lab.run("bash", &format!("make.sh {port}")), true, "");
    (lab, port)
}

#[test]
#[ignore = "needs openssl"]
fn openssl_accepts_our_certificates_crls_and_responses() {
    let (lab, _) = two_pkis();
    let openssl = |flags: &str| lab.run("openssl", flags);
    lab.write("state.crl", lab.pki.crl("state").unwrap())
        .unwrap();

    expect(openssl("pkey -in esrp.key -text_pub -noout"), true, "ED448");
    let verify =
        "verify -x509_strict -CAfile root.pem -untrusted state.pem -crl_check -CRLfile state.crl";
    expect(openssl(&format!("{verify} esrp.pem")), true, ": OK");
    expect(
        openssl(&format!("{verify} revoked.pem")),
        false,
        "certificate revoked",
    );

    let url = lab.pki.url(Channel::Ocsp, "state");
    let ocsp = "ocsp -no_proxy 127.0.0.1 -CAfile root.pem -issuer state.pem -cert esrp.pem";
    expect(openssl(&format!("{ocsp} -url {url}")), true, "verify OK");
}

#[test]
#[ignore = "needs openssl"]
fn we_accept_openssls_certificates_crls_responses_and_requests() {
    let (lab, port) = two_pkis();
    let verify = |rest: &str| {
        lab.run(
            &*NG911,
            &format!("verify --anchor e/root.pem --wait 20s {rest}"),
        )
    };
    expect(verify("e/good.pem"), false, "its key is Ed448");

    let by_crl = "--allow-ed448 --offline --crl e/root.crl";
    expect(
        verify(&format!("{by_crl} e/good.pem")),
        true,
        "confirmed, by CRL",
    );
    expect(
        verify(&format!("{by_crl} e/revoked.pem")),
        false,
        "(keyCompromise), by CRL",
    );

    let flags = "-index e/index.txt -CA e/root.pem -rsigner e/root.pem -rkey e/root.key";
    let mut responder = lab
        .start("openssl", &format!("ocsp -port {port} {flags}"))
        .unwrap();
    responder.word_after("waiting for OCSP").unwrap();
    expect(
        verify("--allow-ed448 e/good.pem"),
        true,
        "confirmed, by OCSP",
    );
    expect(
        verify("--allow-ed448 e/revoked.pem"),
        false,
        "(keyCompromise), by OCSP",
    );

    expect(
        lab.run("openssl", "req -in e/good.csr -outform der -out csr.der"),
        true,
        "",
    );
    let request = std::fs::read(lab.path().join("csr.der")).unwrap();
    let spec = ng911_testkit::Spec::element("ed448.example", ["ESRP"]);
    assert!(spec.request(&request).is_ok());
}

#[test]
#[ignore = "needs openssl and gnutls-cli"]
fn handshakes_work_in_both_directions_and_both_versions() {
    let (lab, _) = two_pkis();
    let listen = free_port().unwrap();
    let config = format!(
        "[trust]\nanchors = ['e/root.pem']\n[revocation]\nfetch = false\n\
         [identity]\ncertificate = 'e/good.pfx'\npassword_file = 'e/password'\n\
         [[http]]\nlisten = '127.0.0.1:{listen}'\nupstream = '127.0.0.1:9'\nwhoami = '/whoami'\n\
         [[http.route]]\npath = '/'\nallow = 'member'\n"
    );
    lab.write("strict.toml", &config).unwrap();
    expect(
        lab.run(&*NG911, "gateway --check --config strict.toml"),
        false,
        "allow_ed448",
    );

    lab.write("gateway.toml", config + "[tls]\nallow_ed448 = true\n")
        .unwrap();
    let gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
    let _gateway = gateway.listening(listen).unwrap();

    for (version, flag) in [("1.2", "-tls1_2"), ("1.3", "-tls1_3")] {
        let openssl = format!(
            "s_client {flag} {OFFER} -quiet -connect 127.0.0.1:{listen} -verify_return_error \
             -CAfile e/root.pem -cert e/good.pem -key e/good.key"
        );
        let gnutls = format!(
            "--priority NORMAL:-VERS-ALL:+VERS-TLS{version} --port {listen} 127.0.0.1 \
             --x509cafile e/root.pem --x509certfile e/good.pem --x509keyfile e/good.key"
        );
        for (program, flags) in [("openssl", openssl), ("gnutls-cli", gnutls)] {
            let client = lab.start(program, &flags).unwrap();
            let (_, output) = client.finish(WHOAMI).unwrap();
            assert!(output.contains(r#""id":"ed448.example""#), "{output}");
        }

        let port = free_port().unwrap();
        let flags = format!(
            "s_server {flag} {OFFER} -www -accept 127.0.0.1:{port} -cert e/good.pem -key e/good.key \
             -CAfile root.pem -Verify 3 -verify_return_error"
        );
        let mut server = lab
            .start("openssl", &flags)
            .unwrap()
            .listening(port)
            .unwrap();
        let probe =
            "probe --anchor e/root.pem --offline --allow-ed448 --identity esrp.pem --key esrp.key";
        expect(
            lab.run(&*NG911, &format!("{probe} https://127.0.0.1:{port}/")),
            true,
            "ed448.example",
        );
        server.word_after("depth=0").unwrap();
    }
}
