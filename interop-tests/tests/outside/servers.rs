//! Our client, our matrix and our gateway against other people's HTTP servers.

use ng911_interop_tests::free_port;

use crate::*;

fn get(lab: &Lab, name: &str, port: u16, role: &str) -> anyhow::Result<(bool, String)> {
    lab.run(
        ESRP,
        &format!("{} get https://localhost:{port}/ --role {role}", as_(name)),
    )
}

fn nginx(lab: &Lab) -> (Process, u16) {
    let port = free_port().unwrap();
    let config = source("fixtures/nginx.conf").replace("PORT", &port.to_string());
    lab.write("nginx.conf", config).unwrap();
    let flags = format!("-e stderr -p {} -c nginx.conf", lab.path().display());
    (
        lab.start("nginx", &flags).unwrap().listening(port).unwrap(),
        port,
    )
}

#[test]
#[ignore = "needs openssl"]
fn the_esrp_judges_openssl_s_server() {
    let lab = lab();
    for (name, role, is_success, text) in [
        ("psap", "PSAP", true, "200 OK"),
        ("lis", "PSAP", false, "needs role PSAP"),
        ("revoked", "ESRP", false, "(keyCompromise)"),
    ] {
        let port = free_port().unwrap();
        let flags = format!(
            "s_server -www -Verify 5 -verify_return_error -CAfile root.pem -cert {name}.pem \
             -cert_chain state.pem -key {name}.key -accept 127.0.0.1:{port}"
        );
        let _server = lab
            .start("openssl", &flags)
            .unwrap()
            .listening(port)
            .unwrap();
        expect(get(&lab, "esrp", port, role), is_success, text);
    }
}

#[test]
#[ignore = "needs nginx"]
fn the_esrp_and_probe_reach_nginx() {
    let lab = lab();
    let (_nginx, port) = nginx(&lab);
    expect(get(&lab, "esrp", port, "PSAP"), true, "CN=esrp.state.test");
    expect(get(&lab, "esrp", port, "ECRF"), false, "needs role ECRF");
    let probe = format!("probe --anchor root.pem localhost:{port}");
    expect(
        lab.run(&*NG911, &probe),
        false,
        "they refused us: HTTP 400 No required SSL certificate",
    );
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn the_matrix_fails_nginx_where_it_should() {
    let lab = lab();
    let (_nginx, port) = nginx(&lab);
    let matrix = Matrix::dial(format!("https://localhost:{port}/").parse().unwrap()).role("ESRP");
    let report = matrix
        .run(&lab.pki, |row| println!("{:<10} {row}", row.verdict))
        .await
        .unwrap();
    println!("nginx: {report}");
    let (passed, failed) = (rows(&report, Verdict::Pass), rows(&report, Verdict::Fail));
    for row in [
        "element",
        "deep-chain",
        "expired",
        "foreign-root",
        "revoked",
        "revoked-ica",
        "tls-1.1",
    ] {
        assert!(passed.contains(&row), "{row}");
    }
    for row in [
        "no-quad-id",
        "no-policy",
        "wrong-role",
        "ocsp-down",
        "all-down",
        "revoked-on-open-link",
    ] {
        assert!(failed.contains(&row), "{row}");
    }
}

#[test]
#[ignore = "needs python3 and curl"]
fn pythons_http_server_works_behind_the_sample_gateway() {
    let (lab, upstream) = (lab(), free_port().unwrap());
    std::fs::create_dir_all(lab.path().join("site/Logging/v1")).unwrap();
    lab.write("site/Logging/Versions", "version 1").unwrap();
    let python = lab.start(
        "python3",
        &format!("-m http.server -b 127.0.0.1 -d site {upstream}"),
    );
    let _python = python.unwrap().listening(upstream).unwrap();
    let (mut gateway, _) = kamailio::gateway(&lab, "psap", &[("8080", upstream)]);
    let address = gateway.word_after("\"http\" address=").unwrap();

    let curl = |name: &str, rest: &str| {
        let flags =
            format!("-qsSi --noproxy * --cacert root.pem --cert {name}.pem --key {name}.key");
        lab.run("curl", &format!("{flags} https://{address}{rest}"))
    };
    expect(curl("lis", "/Logging/Versions"), true, "version 1");
    expect(
        curl("lis", "/Logging/v1/LogEvents -d x"),
        true,
        "HTTP/2 403",
    );
    // Python's server has no POST, and says so itself.
    expect(
        curl("esrp", "/Logging/v1/LogEvents -d x"),
        true,
        "Unsupported method",
    );
}

fn s_server(lab: &Lab, name: &str, flags: &str) -> (Process, u16) {
    let port = free_port().unwrap();
    let ours = format!("-cert {name}.pem -cert_chain state.pem -key {name}.key -CAfile root.pem");
    let flags = format!("s_server -www {ours} -accept 127.0.0.1:{port} {flags}");
    let server = lab.start("openssl", &flags).unwrap();
    (server.listening(port).unwrap(), port)
}

fn probe(lab: &Lab, port: u16, path: &str) -> anyhow::Result<(bool, String)> {
    let ours = "--anchor root.pem --certificate esrp.pem --key esrp.key";
    lab.run(
        &*NG911,
        &format!("probe {ours} https://localhost:{port}{path}"),
    )
}

#[test]
#[ignore = "needs openssl"]
fn a_p521_server_is_reached_in_both_versions() {
    let lab = lab();
    expect(
        lab.run(
            &*NG911,
            "pki issue . p521 --issuer state --role PSAP --key p521",
        ),
        true,
        "",
    );
    for flags in [
        "-tls1_2",
        "-tls1_2 -groups P-521",
        "-tls1_3",
        "-tls1_3 -groups P-521",
    ] {
        let (_server, port) = s_server(&lab, "p521", &format!("-Verify 5 {flags}"));
        expect(probe(&lab, port, "/"), true, "connected: HTTP 200");
    }
}

#[test]
#[ignore = "needs openssl"]
fn probe_names_a_server_that_renegotiates_for_our_certificate() {
    let lab = lab();
    let (_server, port) = s_server(&lab, "psap", "-tls1_2");
    expect(probe(&lab, port, "/"), true, "connected: HTTP 200");
    // At this path, OpenSSL does as IIS does.
    expect(
        probe(&lab, port, "/renegcert"),
        false,
        "did not ask for our certificate",
    );

    let (_server, port) = s_server(&lab, "psap", "-tls1_2 -Verify 5");
    let (_, output) = probe(&lab, port, "/renegcert").unwrap();
    assert!(!output.contains("did not ask"), "{output}");
}
