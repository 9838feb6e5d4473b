//! Other people's clients against the sample PSAP.

use crate::*;

const PATH: &str = "/Logging/v1/LogEvents";

/// `client` gives all that a program wrote when it asked for [`PATH`] with a credential.
fn check(client: impl Fn(&Lab, &str, &str) -> String) {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let port = psap.https.rsplit(':').next().unwrap();
    for (name, answer) in [
        ("esrp", Some(" 200 ")),
        ("lis", Some(" 403 ")),
        ("revoked", None),
    ] {
        let output = client(&lab, name, port);
        let status = output.lines().find(|line| line.starts_with("HTTP/"));
        assert!(
            status
                .zip(answer)
                .map_or(status == answer, |(s, a)| s.contains(a)),
            "{name}: {output}"
        );
    }
    assert!(
        psap.process
            .log()
            .contains(r#"outcome="refused" reason="revoked""#)
    );
}

fn request() -> String {
    format!("GET {PATH} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
}

#[test]
#[ignore = "needs curl"]
fn curl() {
    for version in ["--http2", "--http1.1 --tls-max 1.2"] {
        check(|lab, name, port| {
            let flags = format!(
                "-qsSi --noproxy * {version} --cert-status --cacert root.pem --cert {name}.pem --key {name}.key"
            );
            let run = || lab.run("curl", &format!("{flags} https://localhost:{port}{PATH}"));
            // Start-up does not wait for the staple that `--cert-status` demands.
            let mut outputs = std::iter::repeat_with(|| run().unwrap().1).take(500);
            outputs
                .find(|output| !output.contains("No OCSP response"))
                .expect("no staple")
        });
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_s_client() {
    check(|lab, name, port| {
        let flags = format!(
            "s_client -quiet -verify_return_error -CAfile root.pem -cert {name}.pem -cert_chain state.pem \
             -key {name}.key -connect 127.0.0.1:{port}"
        );
        lab.start("openssl", &flags)
            .unwrap()
            .finish(&request())
            .unwrap()
            .1
    });
}

#[test]
#[ignore = "needs gnutls-cli"]
fn gnutls() {
    check(|lab, name, port| {
        let flags = format!(
            "--x509cafile root.pem --x509certfile {name}.pem --x509keyfile {name}.key -p {port} localhost"
        );
        lab.start("gnutls-cli", &flags)
            .unwrap()
            .finish(&request())
            .unwrap()
            .1
    });
}

#[test]
#[ignore = "needs python3"]
fn python() {
    check(|lab, name, port| {
        lab.write("client.py", source("fixtures/client.py"))
            .unwrap();
        lab.run("python3", &format!("client.py {name} {port} {PATH}"))
            .unwrap()
            .1
    });
}
