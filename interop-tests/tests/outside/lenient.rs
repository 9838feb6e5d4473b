//! OpenSSL and curl with bad certificates, against a lenient gateway.

use ng911_interop_tests::free_port;

use crate::front::mirror;
use crate::*;

const REQUEST: &str = "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n";

fn start() -> (Lab, Process, u16) {
    let names = ["psap", "esrp", "expired", "revoked", "foreign"];
    let (lab, port) = (
        Lab::new(TestPki::options(), &names).unwrap(),
        free_port().unwrap(),
    );
    let config = format!(
        "[trust]\nanchors = ['root.pem']\n[identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n\
         [revocation]\nwait = '20s'\n\
         [[http]]\nlisten = '127.0.0.1:{port}'\nupstream = '{}'\nclient_certificate = 'lenient'\n\
         [[http.route]]\npath = '/members'\nallow = 'member'\n\
         [[http.route]]\npath = '/'\nallow = 'anyone'\n",
        mirror()
    );
    lab.write("gateway.toml", config).unwrap();

    let gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
    (lab, gateway.listening(port).unwrap(), port)
}

/// `head` is the request as the upstream got it.
fn has_identity(head: &str) -> bool {
    let head = head.to_ascii_lowercase();
    assert!(head.contains("forwarded: for="), "{head}");
    head.contains("ng911-") || head.contains("client-cert")
}

fn await_audit(gateway: &mut Process, reason: &str) {
    let marker = format!(r#"outcome="anonymous" reason="{reason}""#);
    gateway.word_after(&marker).unwrap();
}

#[test]
#[ignore = "needs curl"]
fn curl_with_a_bad_certificate_is_anonymous() {
    let (lab, mut gateway, port) = start();
    for version in ["--tlsv1.3", "--tls-max 1.2"] {
        for name in ["esrp", "expired", "revoked", "foreign"] {
            let get = |path| {
                let flags = format!(
                    "-qsS --noproxy * --cacert root.pem --cert {name}.pem --key {name}.key"
                );
                let arguments = format!("{flags} {version} https://localhost:{port}{path}");
                lab.run("curl", &arguments).unwrap().1
            };

            let is_member = name == "esrp";
            assert_eq!(has_identity(&get("/")), is_member, "{name} {version}");
            assert_eq!(
                get("/members").contains("no_certificate"),
                !is_member,
                "{name} {version}"
            );
        }
    }

    for reason in ["expired", "revoked", "untrusted_root"] {
        await_audit(&mut gateway, reason);
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_with_a_key_that_we_cannot_check_is_anonymous() {
    let (lab, mut gateway, port) = start();
    for key in [
        "rsa:1024",
        "ed448",
        "rsa-pss",
        "ec -pkeyopt ec_paramgen_curve:secp256k1",
    ] {
        let make =
            format!("req -x509 -nodes -subj /CN=odd -newkey {key} -keyout odd.key -out odd.pem");
        expect(lab.run("openssl", &make), true, "");

        for version in ["-tls1_3", "-tls1_2"] {
            let flags = format!(
                "s_client -quiet {version} -cipher DEFAULT@SECLEVEL=0 -CAfile root.pem \
                 -cert odd.pem -key odd.key -connect 127.0.0.1:{port}"
            );
            let client = lab.start("openssl", &flags).unwrap();
            assert!(
                !has_identity(&client.finish(REQUEST).unwrap().1),
                "{key} {version}"
            );
        }
    }
    await_audit(&mut gateway, "unsupported_key");
}
