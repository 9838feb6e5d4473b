//! Finding a remote by SRV, and getting past dead addresses, with dnsmasq as the name server.

use std::net::SocketAddr;

use ng911_interop_tests::{Lab, Process};
use ng911_testkit::{Channel, Spec, eventually, soon};
use ng911_tls::pki::NameRule;
use ng911_tls::{Connector, HandshakeError, Role};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::agent::Agent;
use crate::stack::{Gateway, free_address, lab};

const DOMAIN: &str = "psap.county.test";

/// It answers for `.test` from `records`, which are lines of its configuration, and asks nobody else.
fn dnsmasq(lab: &Lab, address: SocketAddr, records: &[String]) -> Process {
    let config = format!(
        "port={}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlocal=/test/\n\
         host-record=node.test,127.0.0.1\n{}\n",
        address.port(),
        records.join("\n")
    );
    lab.write("dnsmasq.conf", config).unwrap();
    let process = lab
        .start("dnsmasq", "--no-daemon --conf-file=dnsmasq.conf")
        .unwrap();
    process.listening(address.port()).unwrap()
}

fn srv(port: u16, priority: u16, weight: u16) -> String {
    format!("srv-host=_sips._tcp.{DOMAIN},node.test,{port},{priority},{weight}")
}

async fn psap(lab: &Lab, name: &str) -> (ng911_tls::Listener, u16) {
    let credential = lab.pki.issue(Spec::element(name, [Role::PSAP])).unwrap();
    let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = tcp.local_addr().unwrap().port();
    (
        lab.pki
            .tls(&credential)
            .unwrap()
            .build()
            .unwrap()
            .acceptor()
            .listen(tcp),
        port,
    )
}

/// Serves for as long as the test runs.
async fn background_psap(lab: &Lab, name: &str) -> u16 {
    let (mut listener, port) = psap(lab, name).await;
    tokio::spawn(async move {
        loop {
            drop(listener.accept().await);
        }
    });
    port
}

/// Linux drops the SYNs to a listener whose queue is full.
async fn black_hole(address: SocketAddr) -> (u16, impl Sized) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(address).unwrap();
    let listener = socket.listen(0).unwrap();
    let address = listener.local_addr().unwrap();
    (
        address.port(),
        (TcpStream::connect(address).await.unwrap(), listener),
    )
}

fn connector(lab: &Lab, server: SocketAddr) -> Connector {
    let builder = lab.pki.tls(&lab.pki.get("esrp").unwrap()).unwrap();
    builder
        .name_servers([server])
        .build()
        .unwrap()
        .connector()
        .name_rule(NameRule::Sip)
}

/// The port that was reached.
async fn reach(connector: &Connector) -> Result<u16, HandshakeError> {
    let stream = soon(connector.connect_any(&[DOMAIN.parse().unwrap()])).await?;
    Ok(stream.info().remote_addr.unwrap().port())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn an_outbound_port_takes_the_best_record_that_is_alive() {
    let (lab, server) = (lab(), free_address());
    let (dead, _held) = black_hole(([127, 0, 0, 1], 0).into()).await;
    let ((mut second, second_port), third) = (
        psap(&lab, DOMAIN).await,
        background_psap(&lab, DOMAIN).await,
    );
    let _dnsmasq = dnsmasq(
        &lab,
        server,
        &[
            srv(third, 30, 100),
            srv(second_port, 20, 0),
            srv(dead, 10, 0),
        ],
    );

    let dns = format!("[dns]\nservers = ['{server}']");
    let gateway = Gateway::start(
        &lab,
        "esrp",
        free_address(),
        Some(&format!("['{}', '{DOMAIN}']", free_address())),
        &dns,
    );
    let caller = Agent::connect(gateway.outbound).await;
    caller.send(caller.open("INVITE", "urn:service:sos"));
    Agent::accept_tls(&mut second).await.request("INVITE").await;
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn the_certificate_must_name_the_domain_and_not_the_host_in_the_record() {
    let (lab, server) = (lab(), free_address());
    let _dnsmasq = dnsmasq(
        &lab,
        server,
        &[srv(background_psap(&lab, "node.test").await, 10, 0)],
    );

    let error = reach(&connector(&lab, server)).await.unwrap_err();
    assert_eq!(error.refusal().unwrap().reason().code(), "wrong_name");
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn weights_share_out_the_dials() {
    let (lab, server) = (lab(), free_address());
    let (heavy, light) = (
        background_psap(&lab, DOMAIN).await,
        background_psap(&lab, DOMAIN).await,
    );
    let _dnsmasq = dnsmasq(&lab, server, &[srv(light, 10, 20), srv(heavy, 10, 80)]);

    let (connector, mut to_light) = (connector(&lab, server), 0);
    for _ in 0..200 {
        to_light += usize::from(reach(&connector).await.unwrap() == light);
    }
    // 40 are expected, and these bounds are more than five standard deviations away.
    assert!((10..75).contains(&to_light), "{to_light}");
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn records_hold_for_their_ttl() {
    let (lab, server) = (lab(), free_address());
    let (old, new) = (
        background_psap(&lab, DOMAIN).await,
        background_psap(&lab, DOMAIN).await,
    );

    for (ttl, is_kept) in [(3600, true), (1, false)] {
        let (connector, ttl) = (connector(&lab, server), format!("local-ttl={ttl}"));
        let first = dnsmasq(&lab, server, &[srv(old, 10, 0), ttl.clone()]);
        assert_eq!(reach(&connector).await.unwrap(), old);

        drop(first);
        let _second = dnsmasq(&lab, server, &[srv(new, 10, 0), ttl]);
        match is_kept {
            true => assert_eq!(reach(&connector).await.unwrap(), old),
            false => eventually(async || reach(&connector).await.unwrap() == new).await,
        }
    }
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn the_last_records_are_used_while_no_name_server_answers() {
    let (lab, server) = (lab(), free_address());
    let (connector, port) = (connector(&lab, server), background_psap(&lab, DOMAIN).await);

    // With a TTL of 0, which is dnsmasq's default.
    let running = dnsmasq(&lab, server, &[srv(port, 10, 0)]);
    assert_eq!(reach(&connector).await.unwrap(), port);
    drop(running);
    assert_eq!(reach(&connector).await.unwrap(), port);
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_domain_with_no_record_is_dialled_itself_and_one_that_declines_is_not() {
    let (lab, server) = (lab(), free_address());
    let own = format!("host-record={DOMAIN},127.9.1.1");
    let credential = lab.pki.issue(Spec::element(DOMAIN, [Role::PSAP])).unwrap();
    let acceptor = lab
        .pki
        .tls(&credential)
        .unwrap()
        .build()
        .unwrap()
        .acceptor();
    let mut listener = acceptor.listen(TcpListener::bind("127.9.1.1:5061").await.unwrap());
    tokio::spawn(async move { drop(listener.accept().await) });

    let declining = dnsmasq(
        &lab,
        server,
        &[own.clone(), format!("srv-host=_sips._tcp.{DOMAIN}")],
    );
    let error = reach(&connector(&lab, server)).await.unwrap_err();
    assert!(error.to_string().contains("name no host"), "{error}");

    drop(declining);
    let _silent = dnsmasq(&lab, server, &[own]);
    assert_eq!(reach(&connector(&lab, server)).await.unwrap(), 5061);
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_revoked_peer_is_refused_although_its_responders_other_addresses_are_dead() {
    let (lab, server) = (lab(), free_address());
    let port = lab.pki.address().port();
    let _dropping = black_hole(([127, 9, 1, 2], port).into()).await;
    let _mute = TcpListener::bind(("127.9.1.3", port)).await.unwrap();
    let records =
        ["127.9.1.2", "127.9.1.3", "127.0.0.1"].map(|ip| format!("host-record=ocsp.test,{ip}"));
    let _dnsmasq = dnsmasq(&lab, server, &records);

    let url = lab
        .pki
        .url(Channel::Ocsp, "state")
        .replace("127.0.0.1", "ocsp.test");
    let issue = || {
        lab.pki
            .issue_under(
                "state",
                Spec::element("a.test", [Role::ESRP])
                    .ocsp_urls([&url])
                    .crl_urls([""; 0]),
            )
            .unwrap()
    };
    let (good, revoked) = (issue(), issue());
    lab.pki.revoke(revoked.name()).unwrap();

    // dnsmasq rotates the addresses, so each comes first in turn.
    for _ in 0..3 {
        for (credential, is_admitted) in [(&revoked, false), (&good, true)] {
            let judge = lab
                .pki
                .trust()
                .unwrap()
                .name_servers([server])
                .wait(std::time::Duration::from_secs(8));
            let chain = credential.chain();
            let decision = judge
                .build()
                .unwrap()
                .decide(
                    chain,
                    ng911_tls::pki::Purpose::Client,
                    ng911_tls::Requirement::member(),
                )
                .await;
            assert_eq!(
                decision.refusal.map(|refusal| refusal.reason().code()),
                (!is_admitted).then_some("revoked")
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn only_a_sip_connector_follows_the_records() {
    let (lab, server) = (lab(), free_address());
    let port = background_psap(&lab, DOMAIN).await;
    let _dnsmasq = dnsmasq(&lab, server, &[srv(port, 10, 0)]);

    let sip = connector(&lab, server);
    assert_eq!(reach(&sip).await.unwrap(), port);
    // The domain itself has no address.
    let error = reach(&sip.name_rule(NameRule::Https)).await.unwrap_err();
    assert!(error.to_string().contains(DOMAIN), "{error}");
}
