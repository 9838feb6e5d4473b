//! The gateway's log when nobody reads it, in a flood, and at exit.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{ChildStderr, Command, Stdio};

use ng911_tls::{Connector, TlsStream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const CONFIG: &str = "[trust]\nanchors = ['root.pem']\n\
    [identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n[log]\nformat = 'json'\n\
    [[http]]\nlisten = '127.0.0.1:0'\nupstream = '127.0.0.1:9'\nwhoami = '/whoami'\n\
    [admin]\nlisten = '127.0.0.1:0'\n";

/// Enough calls by [`Gateway::wordy_caller`] to fill the pipe, a batch and the queue.
const CALLS: usize = 800;

struct Gateway {
    site: Site,
    daemon: Daemon,
    /// A pipe, which is read only when a test says so.
    log: Option<BufReader<ChildStderr>>,
    http: SocketAddr,
    admin: SocketAddr,
}

impl Gateway {
    fn start() -> Self {
        let site = Site::new();
        site.write("gateway.toml", CONFIG);
        let mut command = command(site.path(), "gateway --config gateway.toml");
        let mut daemon = Daemon(command.stderr(Stdio::piped()).spawn().unwrap());

        let mut log = BufReader::new(daemon.0.stderr.take().unwrap());
        let mut listeners = events(&mut log).filter(|event| event["message"] == "listening");
        let mut address = || {
            listeners.next().unwrap()["address"]
                .as_str()
                .unwrap()
                .parse()
                .unwrap()
        };
        let (http, admin) = (address(), address());
        drop(listeners);

        Self {
            site,
            daemon,
            log: Some(log),
            http,
            admin,
        }
    }

    /// A member whose admission takes about 4 kB of log.
    fn wordy_caller(&self) -> Connector {
        let tls = self.site.pki.element(["x".repeat(3900)]).unwrap();
        tls.connector()
    }

    async fn call(&self, caller: &Connector) -> TlsStream {
        let mut stream = soon(caller.connect("localhost", self.http)).await.unwrap();
        whoami(&mut stream).await;
        stream
    }

    async fn admin(&self, path: &str) -> String {
        let mut tcp = TcpStream::connect(self.admin).await.unwrap();
        let request = format!("GET {path} HTTP/1.0\r\n\r\n");
        tcp.write_all(request.as_bytes()).await.unwrap();

        let mut answer = String::new();
        soon(tcp.read_to_string(&mut answer)).await.unwrap();
        answer
    }

    /// Stops it, and gives the rest of its log.
    fn stop(mut self) -> Vec<Value> {
        self.terminate();
        let events = events(self.log.take().unwrap()).collect();
        assert!(self.daemon.0.wait().unwrap().success());
        events
    }

    fn terminate(&self) {
        let kill = format!("kill -TERM {}", self.daemon.0.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }
}

fn events(log: impl BufRead) -> impl Iterator<Item = Value> {
    log.lines()
        .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
}

async fn whoami(stream: &mut TlsStream) {
    stream
        .write_all(b"GET /whoami HTTP/1.1\r\nHost: h\r\n\r\n")
        .await
        .unwrap();
    let mut answer = Vec::new();
    while !answer.ends_with(b"}\n") {
        assert_ne!(soon(stream.read_buf(&mut answer)).await.unwrap(), 0);
    }
    assert!(answer.starts_with(b"HTTP/1.1 200"));
}

fn sum(events: &[Value], field: &str) -> usize {
    let numbers = events.iter().filter_map(|event| event[field].as_u64());
    numbers.sum::<u64>() as usize
}

#[tokio::test]
async fn calls_go_on_while_nobody_reads_and_every_lost_line_is_counted() {
    let gateway = Gateway::start();
    let caller = gateway.wordy_caller();
    let mut open = gateway.call(&caller).await;
    for _ in 1..CALLS {
        gateway.call(&caller).await;
    }

    whoami(&mut open).await;
    drop(open);
    assert!(gateway.admin("/health").await.ends_with("ok\n"));
    let metrics = gateway.admin("/metrics").await;
    let counted = metrics
        .lines()
        .find_map(|line| line.strip_prefix("ng911_log_dropped_total "));
    let counted: usize = counted.unwrap().parse().unwrap();

    let events = gateway.stop();
    let admitted = events.iter().filter(|event| event["outcome"] == "admitted");
    assert!(counted > 0);
    assert_eq!(admitted.count() + counted, CALLS);
    // The line about draining may have been dropped too.
    assert!((counted..=counted + 1).contains(&sum(&events, "dropped")));
}

#[tokio::test]
async fn a_log_that_is_stalled_or_closed_stops_neither_calls_nor_the_exit() {
    for is_closed in [false, true] {
        let mut gateway = Gateway::start();
        if is_closed {
            gateway.log = None;
        }

        let caller = gateway.wordy_caller();
        for _ in 0..50 {
            gateway.call(&caller).await;
        }

        gateway.terminate();
        eventually(async || gateway.daemon.0.try_wait().unwrap().is_some()).await;
        assert!(gateway.daemon.0.wait().unwrap().success());
    }
}

#[tokio::test]
async fn a_flood_of_like_refusals_is_summarised_and_hides_no_other() {
    const FLOOD: usize = 400;
    let gateway = Gateway::start();
    for _ in 0..FLOOD {
        let mut tcp = TcpStream::connect(gateway.http).await.unwrap();
        tcp.write_all(b"GET / HTTP/1.0\r\n\r\n").await.unwrap();
        _ = soon(tcp.read_to_end(&mut Vec::new())).await;
    }

    let nobody = gateway.site.pki.trust().unwrap().build().unwrap();
    let mut refused = nobody
        .connector()
        .connect("localhost", gateway.http)
        .await
        .unwrap();
    soon(refused.read_u8()).await.unwrap_err();
    let line = format!(r#"ng911_decisions_total{{outcome="failed",reason="tls"}} {FLOOD}"#);
    assert!(gateway.admin("/metrics").await.contains(&line));

    let events = gateway.stop();
    let logged = |reason: &str| {
        let audit = events
            .iter()
            .filter(|event| event["target"] == "ng911::audit");
        audit.filter(|event| event["reason"] == reason).count()
    };
    assert_eq!(logged("no_certificate"), 1);
    assert!(
        (50..FLOOD / 2).contains(&logged("tls")),
        "{}",
        logged("tls")
    );
    assert_eq!(logged("tls") + sum(&events, "omitted"), FLOOD);

    let summary = events
        .iter()
        .find(|event| event["omitted"].is_u64())
        .unwrap();
    assert_eq!(
        (&summary["address"], &summary["reason"]),
        (&json!("127.0.0.1"), &json!("tls"))
    );
}
