//! Audit events, warnings and metrics. These are global, so this is a program of its own.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use ng911_testkit::{Channel, Fault, Spec, TestPki, eventually, soon};
use ng911_tls::{Ng911Tls, Requirement, TlsStream, authorize};
use parking_lot::Mutex;
use tokio::net::TcpListener;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<String>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().push_str(&String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Log {
    fn count(&self, parts: &[&str]) -> usize {
        self.0
            .lock()
            .lines()
            .filter(|line| parts.iter().all(|part| line.contains(part)))
            .count()
    }
}

async fn accept(server: &Ng911Tls, client: &Ng911Tls) -> Option<TlsStream> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (connector, acceptor) = (client.connector(), server.acceptor());
    let accept = async { acceptor.accept(listener.accept().await.unwrap().0).await };
    tokio::join!(
        connector.connect("localhost", listener.local_addr().unwrap()),
        accept
    )
    .1
    .ok()
}

#[tokio::test]
async fn each_decision_leaves_one_event_and_one_count() {
    let log = Log::default();
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_ansi(false)
        .with_writer(move || writer.clone())
        .init();
    let metrics = metrics_exporter_prometheus::PrometheusBuilder::new()
        .install_recorder()
        .unwrap();
    let has_metric = |line: &str| metrics.render().lines().any(|own| own.starts_with(line));
    let day = Duration::from_secs(86_400);

    let (pki, not_a_folder) = (
        TestPki::new().unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    pki.set_fault(Channel::Crl, Fault::SignInPage);
    let own = pki.issue(Spec::element("psap.test", ["PSAP"])).unwrap();
    let server = pki
        .tls(&own)
        .unwrap()
        .wait(day)
        .cache_dir(not_a_folder.path())
        .build()
        .unwrap();
    let caller = pki.issue(Spec::element("esrp.test", ["ESRP"])).unwrap();
    let stream = accept(
        &server,
        &pki.tls(&caller).unwrap().fetch(false).build().unwrap(),
    )
    .await
    .unwrap();
    let peer = stream.peer().unwrap();
    let who = [
        r#"peer="elementId/esrp.test/ESRP/ica.state.test""#,
        "address=127.0.0.1:",
        "time=\"20",
        "ng911::audit",
    ];
    let count = |what: &str| log.count(&[&who[..], &[what]].concat());
    assert_eq!(count(r#"outcome="admitted" reason="confirmed""#), 1);
    assert_eq!(log.count(&["WARN", "cache file", "cannot be created"]), 1);

    assert!(
        authorize(
            &Requirement::any_role(["LIS"]),
            Some(peer),
            peer.remote_addr(),
            &"GET /\nforged"
        )
        .is_err()
    );
    assert_eq!(
        count(r#"outcome="denied" reason="role" detail="GET /\\nforged: needs role LIS""#),
        1
    );
    eventually(async || {
        has_metric(r#"ng911_peers{status="confirmed"} 1"#)
            && has_metric("ng911_certificate_expiry_days 88")
    })
    .await;

    let forger = Spec::element("x", ["ESRP"])
        .quad_id("")
        .subject(r"CN=x\0A\1B[2Jforged\22 outcome=\22admitted");
    let forger = pki
        .tls(&pki.issue(forger).unwrap())
        .unwrap()
        .fetch(false)
        .build()
        .unwrap();
    assert!(accept(&server, &forger).await.is_none());
    assert_eq!(
        log.count(&[
            "ng911::audit",
            r#"outcome="refused" reason="malformed_quad_id""#,
            "forged"
        ]),
        1
    );
    assert_eq!(
        log.count(&["ng911::audit", "forged", r#" outcome="admitted"#]),
        0
    );
    assert!(
        log.0
            .lock()
            .lines()
            .all(|line| line.starts_with("20") && !line.contains('\x1b'))
    );

    pki.revoke(caller.name()).unwrap();
    pki.clock().advance(70 * day);
    soon(peer.lapsed()).await;
    assert_eq!(count(r#"outcome="evicted" reason="revoked""#), 1);
    eventually(async || log.count(&["WARN", "our certificate psap.test expires in 18 days"]) == 1)
        .await;

    pki.revoke(own.name()).unwrap();
    eventually(async || {
        pki.clock().advance(Duration::from_secs(900));
        log.count(&[
            "ERROR",
            "peers will refuse us: our certificate psap.test: revoked",
        ]) > 0
    })
    .await;
    for line in [
        r#"ng911_decisions_total{outcome="evicted",reason="revoked"} 1"#,
        r#"ng911_decisions_total{outcome="denied",reason="role"} 1"#,
        r#"ng911_fetch_failures_total{source="crl",cause="bad_answer"}"#,
        "ng911_evidence_age_seconds",
    ] {
        assert!(has_metric(line), "{line} is not in\n{}", metrics.render());
    }
}
