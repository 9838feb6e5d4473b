//! The gateway as a process: its log, signals, and `kill -9`.

use std::fs::File;
use std::process::Command;

use ng911_testkit::{Channel, Fault};

use crate::support::*;

const CONFIG: &str = "[trust]\nanchors = ['root.pem']\n\
    [identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n\
    [revocation]\ncache_dir = 'cache'\nwait = '20s'\n[log]\nformat = 'json'\n\
    [[http]]\nlisten = '127.0.0.1:0'\nupstream = '127.0.0.1:9'\nwhoami = '/whoami'\n";

fn log(site: &Site) -> Vec<Value> {
    let text = std::fs::read_to_string(site.path().join("log")).unwrap();
    text.split_inclusive('\n')
        .filter(|line| line.ends_with('\n'))
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

async fn logged(site: &Site, key: &str, value: &str) -> Value {
    let find = || log(site).into_iter().find(|event| event[key] == value);
    eventually(async || find().is_some()).await;
    find().unwrap()
}

async fn start(site: &Site, shell_setup: &str) -> (Daemon, String) {
    site.write("gateway.toml", CONFIG);
    let mut command = Command::new("sh");
    command.args([
        "-c",
        &format!("{shell_setup} exec \"$0\" gateway --config gateway.toml"),
    ]);
    command
        .arg(env!("CARGO_BIN_EXE_ng911"))
        .current_dir(site.path())
        .env_remove("RUST_LOG");
    let daemon = Daemon(
        command
            .stderr(File::create(site.path().join("log")).unwrap())
            .spawn()
            .unwrap(),
    );
    (
        daemon,
        logged(site, "message", "listening").await["address"]
            .as_str()
            .unwrap()
            .into(),
    )
}

fn probe(site: &Site, name: &str, address: &str) -> Run {
    site.run(&format!("probe --offline --anchor root.pem --certificate {name}.pem --key {name}.key https://{address}/whoami"))
}

fn signal(daemon: &Daemon, name: &str) {
    let status = Command::new("sh")
        .args(["-c", &format!("kill -{name} {}", daemon.0.id())])
        .status();
    assert!(status.unwrap().success());
}

#[test]
fn check_prints_the_routes_and_touches_nothing() {
    let site = Site::new();
    site.write(
        "gateway.toml",
        format!("{CONFIG}[[http.route]]\npath = '/'\nany_role = ['PSAPP']"),
    );
    let run = site
        .run("gateway --config gateway.toml --check")
        .expect(0, "did you mean \"PSAP\"?");
    assert!(run.out.ends_with("* /: role PSAPP\n") && !site.path().join("cache").exists());
    site.write("gateway.toml", CONFIG.replace("psap.key", "esrp.key"));
    site.run("gateway --config gateway.toml --check")
        .expect(2, "esrp.key: the private key does not match");
}

#[tokio::test]
async fn sighup_reloads_and_sigterm_ends_it_cleanly() {
    let site = Site::new();
    let (mut gateway, address) = start(&site, "").await;
    signal(&gateway, "HUP");
    logged(&site, "message", "reloaded").await;
    probe(&site, "esrp", &address).expect(0, "HTTP 200");
    assert_eq!(
        logged(&site, "outcome", "admitted").await["peer"],
        "elementId/esrp.state.test/ESRP/state.test"
    );
    signal(&gateway, "TERM");
    eventually(async || gateway.0.try_wait().unwrap().is_some()).await;
    assert!(gateway.0.wait().unwrap().success());
}

#[tokio::test]
async fn a_known_revocation_outlives_kill_9_and_an_outage() {
    let site = Site::new();
    let (gateway, address) = start(&site, "").await;
    probe(&site, "revoked", &address).expect(1, "they refused us");
    drop(gateway);

    site.pki.set_fault(Channel::Ocsp, Fault::Down);
    site.pki.set_fault(Channel::Crl, Fault::Down);
    let (_gateway, address) = start(&site, "").await;
    probe(&site, "revoked", &address).expect(1, "they refused us: TLS alert CertificateRevoked");
    probe(&site, "esrp", &address).expect(0, "HTTP 200");
}

#[tokio::test]
async fn silent_clients_that_use_up_the_descriptors_do_not_end_the_loop() {
    let site = Site::new();
    let (_gateway, address) = start(&site, "ulimit -n 64;").await;
    probe(&site, "esrp", &address).expect(0, "HTTP 200");
    let mut silent = Vec::new();
    for _ in 0..100 {
        silent.push(
            soon(tokio::net::TcpStream::connect(&address))
                .await
                .unwrap(),
        );
    }
    logged(&site, "message", "accept failed; trying again").await;
    probe(&site, "esrp", &address).expect(0, "HTTP 200");
}

#[tokio::test]
async fn systemd_is_told_when_the_ports_are_bound_and_when_it_stops() {
    let site = Site::new();
    let manager = tokio::net::UnixDatagram::bind(site.path().join("notify")).unwrap();
    let told = async || {
        let mut message = [0; 64];
        let length = soon(manager.recv(&mut message)).await.unwrap();
        String::from_utf8_lossy(&message[..length])
            .trim()
            .to_owned()
    };

    let setup = "export NOTIFY_SOCKET=$PWD/notify;";
    let (gateway, address) = start(&site, setup).await;
    assert_eq!(told().await, "READY=1");

    // A gateway that cannot bind its port is never ready.
    site.write("taken.toml", CONFIG.replace("127.0.0.1:0", &address));
    let mut second = command(site.path(), "gateway --config taken.toml");
    Run::of(second.env("NOTIFY_SOCKET", site.path().join("notify"))).expect(2, &address);

    signal(&gateway, "TERM");
    assert_eq!(told().await, "STOPPING=1");
}

#[tokio::test]
async fn the_version_and_the_log_say_whether_fips_is_on() {
    let site = Site::new();
    let is_on = cfg!(feature = "fips");
    let line = if is_on {
        "FIPS mode: on"
    } else {
        "FIPS mode: off"
    };
    site.run("--version").expect(0, line);

    let _gateway = start(&site, "").await;
    assert_eq!(logged(&site, "message", "starting").await["fips"], is_on);
}

#[tokio::test]
async fn a_reload_names_each_key_that_needs_a_restart() {
    let site = Site::new();
    let (_gateway, _) = start(&site, "").await;

    let changed = CONFIG.replace(
        "wait = '20s'",
        "require_confirmed = true\ncrls = ['state.crl']",
    );
    site.write("gateway.toml", changed + "[limits.sip]\ndialogs = 5\n");
    logged(&site, "message", "reloaded").await;

    let is_about_it = |text: &&str| text.contains("require_confirmed");
    let log = log(&site);
    let messages = log.iter().filter_map(|event| event["message"].as_str());
    assert_eq!(
        messages.filter(is_about_it).collect::<Vec<_>>(),
        ["these changes need a restart: \
          [revocation] wait, [revocation] require_confirmed, [limits.sip] dialogs"]
    );
}
