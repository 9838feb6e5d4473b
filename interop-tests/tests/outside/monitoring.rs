//! The status page in Chromium, and the alert rules in promtool.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use ng911_interop_tests::free_port;
use ng911_testkit::{Channel, Fault, KeyKind, Spec, eventually};
use ng911_tls::Requirement;
use ng911_tls::rustls::client::Resumption;
use ng911_tls::rustls::{ClientConnection, StreamOwned, version};

use crate::browser::dom;
use crate::front::mirror;
use crate::*;

const ALERTS: &str = "../examples/gateway/alerts.yml";

struct Site {
    _gateway: Process,
    lab: Lab,
    https: SocketAddr,
    admin: String,
}

impl Site {
    fn start(crl_fault: Option<Fault>) -> Self {
        let lab = Lab::new(TestPki::options().key_kind(KeyKind::P256), &["psap"]).unwrap();
        lab.pki.set_fault(Channel::Crl, crl_fault);

        let [https, admin] = [(); 2].map(|()| free_port().unwrap());
        let config = format!(
            "[trust]\nanchors = ['root.pem']\n[identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n\
             [revocation]\nwait = '20s'\n[log]\nlevel = 'warn'\n[admin]\nlisten = '127.0.0.1:{admin}'\n\
             [[http]]\nlisten = '127.0.0.1:{https}'\nupstream = '{}'\n\
             [[http.route]]\npath = '/'\nany_role = ['ESRP']\n",
            mirror()
        );
        lab.write("gateway.toml", config).unwrap();

        let gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
        Self {
            _gateway: gateway.listening(admin).unwrap(),
            lab,
            https: ([127, 0, 0, 1], https).into(),
            admin: format!("http://127.0.0.1:{admin}"),
        }
    }

    /// Opens `count` connections as one element, and has a request denied on each.
    fn knock(&self, spec: Spec, count: usize) -> Vec<TcpStream> {
        // TLS 1.2 resumes with no key exchange, which makes thousands of connections quick.
        let pki = &self.lab.pki;
        let tls = pki.tls(&pki.issue(spec).unwrap()).unwrap().fetch(false);
        let tls = tls.tls_versions(&[&version::TLS12]).build().unwrap();
        let mut config = tls.client_config(Requirement::member());
        config.resumption = Resumption::default();
        let config = Arc::new(config);

        let knock = |_| {
            let client = ClientConnection::new(config.clone(), "localhost".try_into().unwrap());
            let tcp = TcpStream::connect(self.https).unwrap();
            tcp.set_nodelay(true).unwrap();
            tcp.set_read_timeout(Some(Duration::from_secs(60))).unwrap();

            let mut stream = StreamOwned::new(client.unwrap(), tcp);
            stream
                .write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
                .unwrap();
            stream.read_exact(&mut [0]).unwrap();
            stream.sock
        };
        (0..count).map(knock).collect()
    }

    fn fetch(&self, path: &str) -> String {
        self.lab
            .run("curl", &format!("-qsS --noproxy * {}{path}", self.admin))
            .unwrap()
            .1
    }
}

#[test]
#[ignore = "needs chromium and curl"]
fn the_status_page_holds_ten_thousand_connections_and_hostile_names() {
    assert!(rlimit::increase_nofile_limit(16_384).unwrap() > 11_000);
    let site = Site::start(None);

    let mut open = Vec::new();
    for number in 0..249 {
        open.extend(site.knock(
            Spec::element(format!("lis-{number}.state.test"), ["LIS"]),
            40,
        ));
    }
    let markup = "elementId/<script>console.log(1)/<img src=x onerror='console.log(2)'>/\"><h1>";
    open.extend(site.knock(Spec::element("hostile.test", ["LIS"]).quad_id(markup), 40));

    assert_eq!(
        site.fetch("/peers")
            .matches(r#""status":"confirmed""#)
            .count(),
        10_000
    );
    let page = dom(&site.lab, &site.admin);
    assert!(
        page.contains("<b>10000</b>") && page.contains("100 of 250 peers"),
        "{page}"
    );
    assert!(page.len() < 256 << 10, "{} bytes", page.len());

    let found = dom(&site.lab, &format!("{}/?q=onerror", site.admin));
    assert_eq!(
        found.matches("&lt;script&gt;console.log(1)").count(),
        2,
        "{found}"
    );
    assert!(!found.contains("lis-"), "{found}");
    for page in [page, found] {
        let elements = ["<script", "<img", "<h1"].map(|tag| page.matches(tag).count());
        assert_eq!(elements, [0, 0, 1], "{page}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn each_alert_rule_passes_its_own_test() {
    let (lab, folder) = (
        Lab::with(TestPki::new().unwrap()).unwrap(),
        env!("CARGO_MANIFEST_DIR"),
    );
    for command in [
        format!("check rules {folder}/{ALERTS}"),
        format!("test rules {folder}/fixtures/alerts-test.yml"),
    ] {
        expect(lab.run("promtool", &command), true, "SUCCESS");
    }

    let cases = source("fixtures/alerts-test.yml");
    for rule in source(ALERTS).split("- alert: ").skip(1) {
        let name = rule.lines().next().unwrap();
        assert!(cases.contains(&format!("\"{name}\"")), "{name} has no test");
    }
}

#[tokio::test]
#[ignore = "needs curl"]
async fn the_gateway_exports_each_metric_that_the_alert_rules_name() {
    let rules = source(ALERTS);
    let words = rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let mut missing: BTreeSet<_> = words.filter(|word| word.starts_with("ng911_")).collect();
    assert!(missing.len() > 5, "{missing:?}");

    let site = Site::start(Some(Fault::Down));
    let _open = site.knock(Spec::element("lis.test", ["LIS"]), 1);

    eventually(async || {
        let metrics = site.fetch("/metrics");
        missing.retain(|name| !metrics.contains(&format!("# TYPE {name} ")));
        println!("missing: {missing:?}");
        missing.is_empty()
    })
    .await;
}
