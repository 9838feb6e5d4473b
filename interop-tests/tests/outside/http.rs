//! curl, Python and gRPC's own library, on both sides of a gateway and against `serve`.

use std::time::Duration;

use ng911_interop_tests::free_port;

use crate::*;

/// Debian's, which has Debian's packages.
const PYTHON: &str = "/usr/bin/python3";

/// ESRPs may call it. `keys` follow those of its `[[http]]` table.
fn gateway(lab: &Lab, upstream: &str, keys: &str) -> (Process, u16) {
    let port = free_port().unwrap();
    let config = format!(
        "[trust]\nanchors = ['root.pem']\n[identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n\
         [[http]]\nlisten = '127.0.0.1:{port}'\nupstream = '{upstream}'\n{keys}\n\
         [[http.route]]\npath = '/'\nany_role = ['ESRP']\n"
    );
    lab.write("gateway.toml", config).unwrap();

    let gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
    (gateway.listening(port).unwrap(), port)
}

fn python_upstream(lab: &Lab) -> (Process, String) {
    let port = free_port().unwrap();
    lab.write("upstream.py", source("fixtures/upstream.py"))
        .unwrap();
    let upstream = lab
        .start("python3", &format!("upstream.py {port}"))
        .unwrap();
    (
        upstream.listening(port).unwrap(),
        format!("127.0.0.1:{port}"),
    )
}

fn curl(lab: &Lab, name: &str, flags: &str) -> anyhow::Result<(bool, String)> {
    let tls = format!("--cacert root.pem --cert {name}.pem --key {name}.key");
    lab.run("curl", &format!("-qsS --noproxy * {tls} {flags}"))
}

fn curl_gets(lab: &Lab, name: &str, flags: &str, status: u16) {
    for size in [500, 70_000, 1 << 20].repeat(3) {
        lab.write("body", vec![b'x'; size]).unwrap();
        for version in ["--http2", "--http1.1"] {
            let flags = format!("{version} --data-binary @body -w status=%{{http_code}} {flags}");
            expect(curl(lab, name, &flags), true, &format!("status={status}"));
        }
    }
}

fn both_get(lab: &Lab, name: &str, url: &str, status: u16) {
    curl_gets(lab, name, url, status);

    lab.write("post.py", source("fixtures/post.py")).unwrap();
    let outcome = lab.run("python3", &format!("post.py {name} {url}"));
    expect(outcome, true, &format!("{status}\n").repeat(30));
}

#[test]
#[ignore = "needs curl and python3"]
fn the_librarys_early_answers_reach_a_client_that_is_still_sending() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let url = |path| format!("https://{}{path}", psap.https);

    both_get(&lab, "lis", &url("/Logging/v1/LogEvents"), 403);
    curl_gets(&lab, "lis", &format!("-X GET {}", url("/whoami")), 200);
}

#[test]
#[ignore = "needs curl and python3"]
fn the_gateways_early_answers_reach_a_client_that_is_still_sending() {
    let lab = lab();
    let (nobody, outbound) = (free_port().unwrap(), free_port().unwrap());
    let keys = format!(
        "whoami = '/whoami'\n[[outbound_http]]\nlisten = '127.0.0.1:{outbound}'\n\
         remote = '127.0.0.1:{nobody}'\nallow = 'member'"
    );
    let (gateway, port) = gateway(&lab, &format!("127.0.0.1:{nobody}"), &keys);
    let _gateway = gateway.listening(outbound).unwrap();
    let url = |path| format!("https://127.0.0.1:{port}{path}");

    both_get(&lab, "lis", &url("/"), 403);
    both_get(&lab, "esrp", &url("/"), 502);
    both_get(&lab, "lis", &url("/whoami"), 200);
    both_get(&lab, "lis", &format!("http://127.0.0.1:{outbound}/"), 502);
}

#[test]
#[ignore = "needs curl and python3"]
fn an_upstreams_early_answer_reaches_a_client_that_is_still_sending() {
    let lab = lab();
    let (_upstream, address) = python_upstream(&lab);
    let (_gateway, port) = gateway(&lab, &address, "");
    curl_gets(
        &lab,
        "esrp",
        &format!("-X PUT https://127.0.0.1:{port}/"),
        501,
    );
}

#[test]
#[ignore = "needs curl and python3"]
fn curl_is_told_to_continue_and_python_sees_each_header_as_it_was_spelt() {
    let lab = lab();
    let (_upstream, address) = python_upstream(&lab);
    let (_gateway, port) = gateway(&lab, &address, "");
    let post = |name, version| {
        let flags = "-i -d hello -H Expect:100-continue --expect100-timeout 100 -H SOAPAction:a";
        curl(
            &lab,
            name,
            &format!("{version} {flags} https://127.0.0.1:{port}/"),
        )
    };

    for (version, interim, spelt) in [
        ("--http2", "HTTP/2 100", "\nNG911-Id: esrp.state.test"),
        ("--http1.1", "HTTP/1.1 100", "\nSOAPAction: a"),
    ] {
        let (is_success, seen) = post("esrp", version).unwrap();
        assert!(
            is_success && seen.starts_with(interim) && seen.contains(spelt),
            "{seen}"
        );

        let (is_success, seen) = post("lis", version).unwrap();
        assert!(
            is_success && seen.contains(" 403 ") && !seen.contains(interim),
            "{seen}"
        );
    }
}

#[test]
#[ignore = "needs curl and python3"]
fn a_post_is_not_sent_on_a_connection_that_the_upstream_has_given_up() {
    let lab = lab();
    let (_upstream, address) = python_upstream(&lab);
    let (_gateway, port) = gateway(&lab, &address, "[limits]\nupstream_idle_timeout = '1h'");
    let post = || {
        curl(
            &lab,
            "esrp",
            &format!("-f -d hello https://127.0.0.1:{port}/"),
        )
    };

    expect(post(), true, "NG911-Id");
    // The clock is Python's.
    std::thread::sleep(Duration::from_millis(2100));
    expect(post(), true, "NG911-Id");
}

#[test]
#[ignore = "needs python3-grpcio"]
fn grpc_streams_trailers_and_cancellation_pass_over_tcp_and_a_unix_socket() {
    let lab = lab();
    lab.write("peer.py", source("fixtures/grpc_peer.py"))
        .unwrap();

    for address in [
        format!("127.0.0.1:{}", free_port().unwrap()),
        "unix:calls.sock".into(),
    ] {
        let mut server = lab
            .start(PYTHON, &format!("peer.py serve {address}"))
            .unwrap();
        server.word_after("serving ").unwrap();
        let (_gateway, port) = gateway(&lab, &address, "upstream_protocol = 'http2'");
        let call = |name| lab.run(PYTHON, &format!("peer.py call {name} {port}"));

        let all = "who esrp.state.test open\necho [] OK\ncancelled True\nNOT_FOUND no such call\n";
        expect(call("esrp"), true, all);
        expect(call("lis"), true, "PERMISSION_DENIED needs role ESRP");

        drop(server);
        expect(call("esrp"), true, "UNAVAILABLE");
    }
}
