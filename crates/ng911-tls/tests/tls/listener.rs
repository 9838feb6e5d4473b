use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

async fn listen(pki: &TestPki, connections: usize, handshake_timeout: Duration) -> Listener {
    let mut limits = Limits::default();
    (limits.connections, limits.handshake_timeout) = (connections, handshake_timeout);
    let acceptor = judge(pki)
        .limits(limits)
        .build()
        .unwrap()
        .acceptor()
        .optional_certificate(true);
    acceptor.listen(TcpListener::bind("127.0.0.1:0").await.unwrap())
}

/// Both ends, or nothing if the listener closed the connection.
async fn dial(listener: &mut Listener, client: &Ng911Tls) -> Option<(TlsStream, TlsStream)> {
    let (connector, address) = (client.connector(), listener.local_addr().unwrap());
    let mut accept = std::pin::pin!(listener.accept());
    let mut connect = std::pin::pin!(connector.connect("localhost", address));
    let mut ours = tokio::select! {
        biased;
        ours = &mut connect => ours.ok()?,
        theirs = &mut accept => return Some((connect.await.unwrap(), theirs)),
    };
    let theirs = soon(async {
        tokio::select! { theirs = accept => Some(theirs), _ = ours.read_u8() => None }
    })
    .await?;
    Some((ours, theirs))
}

#[tokio::test]
async fn silent_clients_make_room_even_at_the_limit() {
    let pki = TestPki::new().unwrap();
    let mut listener = listen(&pki, 3, HOUR).await;
    let mut silent = Vec::new();
    for _ in 0..10 {
        silent.push(
            TcpStream::connect(listener.local_addr().unwrap())
                .await
                .unwrap(),
        );
    }
    assert!(
        dial(&mut listener, &pki.element(["ESRP"]).unwrap())
            .await
            .is_some()
    );
    assert!(soon(silent[0].read_u8()).await.is_err());
}

#[tokio::test]
async fn a_full_listener_closes_newcomers_and_keeps_a_share_for_members() {
    let pki = TestPki::new().unwrap();
    let mut listener = listen(&pki, 10, HOUR).await;
    let (member, nobody) = (
        pki.element(["ESRP"]).unwrap(),
        pki.trust().unwrap().build().unwrap(),
    );
    let mut open = Vec::new();
    for _ in 0..9 {
        open.push(dial(&mut listener, &nobody).await.unwrap());
    }
    assert!(dial(&mut listener, &nobody).await.is_none());
    open.push(dial(&mut listener, &member).await.unwrap());
    assert!(dial(&mut listener, &member).await.is_none());
    open.pop();
    assert!(dial(&mut listener, &member).await.is_some());
}

#[tokio::test]
async fn a_handshake_has_a_deadline_on_both_sides() {
    let pki = TestPki::new().unwrap();
    let mut limits = Limits::default();
    limits.handshake_timeout = Duration::from_millis(20);
    let tls = judge(&pki).limits(limits).build().unwrap();
    let (near, far) = (tokio::io::duplex(1 << 16), tokio::io::duplex(1 << 16));
    let inbound = soon(tls.acceptor().accept_io(near.0, None))
        .await
        .unwrap_err();
    let outbound = soon(tls.connector().connect_io("localhost", far.0, None))
        .await
        .unwrap_err();
    for error in [inbound, outbound] {
        assert_eq!(
            error.to_string(),
            "no handshake within 20ms (limit: handshake_timeout)"
        );
    }
}

#[tokio::test]
async fn draining_waits_for_connections_and_then_closes_them() {
    let pki = TestPki::new().unwrap();
    let client = pki.element(["ESRP"]).unwrap();
    let mut listener = listen(&pki, 10, HOUR).await;
    let (mut ours, mut theirs) = dial(&mut listener, &client).await.unwrap();
    let draining = tokio::spawn(listener.drain(HOUR));
    assert_open(&mut ours, &mut theirs).await;
    assert!(!draining.is_finished());
    drop(theirs);
    soon(draining).await.unwrap();

    let mut listener = listen(&pki, 10, HOUR).await;
    let (mut ours, _held) = dial(&mut listener, &client).await.unwrap();
    listener.drain(Duration::ZERO).await;
    assert!(soon(ours.read_u8()).await.is_err());
}
