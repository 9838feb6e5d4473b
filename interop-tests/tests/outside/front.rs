//! What stands in front of a gateway: HAProxy with the PROXY protocol, and a Java client.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use ng911_interop_tests::free_port;

use crate::*;

const FROM_HAPROXY: &str = "proxy_protocol_from = ['127.0.0.5']";

/// Answers each request with its own head.
pub(crate) fn mirror() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut tcp in listener.incoming().flatten() {
            let lines = BufReader::new(&tcp).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            _ = write!(tcp, "HTTP/1.0 200 OK\r\n\r\n{}", head.join("\n"));
        }
    });
    address
}

/// `keys` follow those of its `[[http]]` table.
fn gateway(lab: &Lab, keys: &str) -> (Process, u16) {
    let port = free_port().unwrap();
    let config = format!(
        "[trust]\nanchors = ['root.pem']\n[identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n\
         [[http]]\nlisten = '127.0.0.1:{port}'\nupstream = '{}'\n{keys}\n\
         [[http.route]]\npath = '/'\nallow = 'member'\n",
        mirror()
    );
    lab.write("gateway.toml", config).unwrap();

    let gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
    (gateway.listening(port).unwrap(), port)
}

fn haproxy(lab: &Lab, gateway: u16, options: &str) -> (Process, u16) {
    let port = free_port().unwrap();
    let config = source("fixtures/haproxy.cfg")
        .replace("PORT", &port.to_string())
        .replace("GATEWAY", &format!("127.0.0.1:{gateway}"))
        .replace("OPTIONS", options);
    lab.write("haproxy.cfg", config).unwrap();

    let haproxy = lab.start("haproxy", "-db -f haproxy.cfg").unwrap();
    (haproxy.listening(port).unwrap(), port)
}

/// From 127.0.0.9.
fn curl(lab: &Lab, port: u16) -> anyhow::Result<(bool, String)> {
    let flags =
        "-sS --noproxy * --interface 127.0.0.9 --cacert root.pem --cert esrp.pem --key esrp.key";
    lab.run("curl", &format!("{flags} https://127.0.0.1:{port}/"))
}

#[test]
#[ignore = "needs haproxy and curl"]
fn the_address_of_haproxys_client_reaches_the_log_and_the_upstream() {
    let lab = lab();
    for version in [
        "send-proxy",
        "send-proxy-v2",
        "send-proxy-v2 proxy-v2-options crc32c",
    ] {
        let (mut gateway, direct) = gateway(&lab, FROM_HAPROXY);
        let (_haproxy, port) = haproxy(&lab, direct, &format!("{version} check inter 100ms"));

        expect(curl(&lab, port), true, "for=127.0.0.9;proto=https");
        gateway.word_after("address=127.0.0.9:").unwrap();

        // A sender that is not listed comes as ever, and health checks are no cause for a warning.
        expect(curl(&lab, direct), true, "for=127.0.0.9;proto=https");
        assert!(!gateway.log().contains("WARN"), "{}", gateway.log());
    }
}

#[test]
#[ignore = "needs haproxy and curl"]
fn a_mismatch_about_the_proxy_protocol_is_named_in_the_log() {
    let lab = lab();
    for (keys, options, cause) in [
        ("", "send-proxy", "it sent a PROXY header"),
        (
            "proxy_protocol_from = ['127.0.0.6']",
            "send-proxy-v2",
            "it sent a PROXY header",
        ),
        (FROM_HAPROXY, "", "it sent no PROXY header"),
    ] {
        let (mut gateway, direct) = gateway(&lab, keys);
        let (_haproxy, port) = haproxy(&lab, direct, options);

        expect(curl(&lab, port), false, "");
        gateway.word_after(cause).unwrap();
    }
}

#[test]
#[ignore = "needs java"]
fn java_picks_the_right_one_of_two_keys_when_the_anchors_are_named() {
    let lab = Lab::new(TestPki::options(), &["psap", "esrp", "foreign"]).unwrap();
    lab.write("TwoKeys.java", source("fixtures/TwoKeys.java"))
        .unwrap();
    for name in ["esrp", "foreign"] {
        let pfx = lab.pki.get(name).unwrap().pfx("secret").unwrap();
        lab.write(&format!("{name}.pfx"), pfx).unwrap();
    }

    for (keys, admitted) in [("", 1), ("[tls]\nca_names = true", 2)] {
        let (_gateway, port) = gateway(&lab, keys);
        let (_, output) = lab
            .run("java", &format!("TwoKeys.java https://127.0.0.1:{port}/"))
            .unwrap();
        assert_eq!(
            output.matches("esrp.state.test").count(),
            admitted,
            "{output}"
        );
    }
}
