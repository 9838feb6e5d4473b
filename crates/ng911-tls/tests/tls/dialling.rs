//! Getting past addresses that are dead. SRV is tested against dnsmasq, in `interop-tests`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::support::*;

/// It would wait longer for one address than a test waits in all.
fn patient(pki: &TestPki) -> Connector {
    let mut limits = Limits::default();
    limits.handshake_timeout = HOUR;
    judge(pki).limits(limits).build().unwrap().connector()
}

async fn server(tls: Ng911Tls) -> SocketAddr {
    let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = tcp.local_addr().unwrap();
    let mut listener = tls.acceptor().listen(tcp);
    tokio::spawn(async move {
        let mut open = Vec::new();
        while open.len() < 16 {
            open.push(listener.accept().await);
        }
    });
    address
}

/// Takes connections and says nothing. It counts them.
async fn mute() -> (SocketAddr, Arc<AtomicUsize>) {
    let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, count) = (tcp.local_addr().unwrap(), Arc::<AtomicUsize>::default());
    let counter = count.clone();
    tokio::spawn(async move {
        let mut open = Vec::new();
        while let Ok(connection) = tcp.accept().await {
            open.push(connection);
            counter.fetch_add(1, Ordering::Relaxed);
        }
    });
    (address, count)
}

/// Linux drops the SYNs to a listener whose queue is full.
async fn black_hole() -> (SocketAddr, impl Sized) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = socket.listen(0).unwrap();
    let address = listener.local_addr().unwrap();
    (
        address,
        (TcpStream::connect(address).await.unwrap(), listener),
    )
}

#[tokio::test]
async fn an_address_that_drops_syns_does_not_hide_the_next() {
    let pki = TestPki::new().unwrap();
    let (dead, _held) = black_hole().await;
    let live = server(pki.element([Role::ESRP]).unwrap()).await;

    let stream = soon(patient(&pki).connect("localhost", &[dead, live][..])).await;
    assert_eq!(stream.unwrap().info().remote_addr, Some(live));
}

#[tokio::test]
async fn a_mute_server_is_passed_over_and_then_tried_last() {
    let pki = TestPki::new().unwrap();
    let (connector, (dead, connections)) = (patient(&pki), mute().await);
    let live = server(pki.element([Role::ESRP]).unwrap()).await;

    let stream = soon(connector.connect("localhost", &[dead, live][..])).await;
    assert_eq!(stream.unwrap().info().remote_addr, Some(live));
    assert_eq!(connections.load(Ordering::Relaxed), 1);

    let stream = soon(connector.connect("localhost", &[dead, live][..])).await;
    assert_eq!(stream.unwrap().info().remote_addr, Some(live));
    assert_eq!(connections.load(Ordering::Relaxed), 1);
}

#[tokio::test]
async fn each_target_is_checked_for_its_own_name_and_a_refusal_is_what_is_reported() {
    let pki = TestPki::new().unwrap();
    let connector = patient(&pki);
    let live = server(holder(&pki, &pki.issue(esrp()).unwrap())).await;
    let named = |name| Target::from(live).named(name).unwrap();
    let closed = Target::from(SocketAddr::from(([127, 0, 0, 1], 1)));

    let wrong = [closed, named("other.test")];
    let error = soon(connector.connect_any(&wrong)).await.unwrap_err();
    assert_eq!(error.refusal().unwrap().reason().code(), "wrong_name");

    let right = [named("other.test"), named("esrp.state.test")];
    assert!(soon(connector.connect_any(&right)).await.is_ok());

    let error = connector.connect_any(&[]).await.unwrap_err();
    assert_eq!(error.to_string(), "there is no address to dial");
}

#[test]
fn a_target_is_a_host_and_perhaps_a_port() {
    for text in [
        "a.test",
        "a.test:5061",
        "192.0.2.1:1",
        "[::1]",
        "[fe80::1%2]:5061",
    ] {
        assert_eq!(text.parse::<Target>().unwrap().to_string(), text);
    }
    for text in [
        "",
        ":1",
        "a.test:",
        "a.test:65536",
        "::1",
        "[a.test]",
        "sip:a.test",
        "u@a:1",
    ] {
        assert!(text.parse::<Target>().is_err(), "{text}");
    }
}
