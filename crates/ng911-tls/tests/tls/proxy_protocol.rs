//! PROXY headers, written by hand. `interop-tests` has HAProxy write them.

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

const V1: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 40000 5061\r\n";
const V2_SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// From 192.0.2.7:40000, to 192.0.2.1:5061.
const V2_IPV4: &[u8] = &[192, 0, 2, 7, 192, 0, 2, 1, 0x9c, 0x40, 0x13, 0xc5];

fn v2(version_and_command: u8, family: u8, body: &[u8]) -> Vec<u8> {
    let length = u16::try_from(body.len()).unwrap().to_be_bytes();
    [V2_SIGNATURE, &[version_and_command, family], &length, body].concat()
}

fn behind(tls: &Ng911Tls, proxy: &str) -> Acceptor {
    tls.acceptor().proxy_protocol_from([proxy.parse().unwrap()])
}

/// Sends `header` in pieces of `piece` bytes, and then shakes hands. Gives the client's address.
async fn outcome(server: &Acceptor, client: &Ng911Tls, header: &[u8], piece: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut tcp = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    tcp.set_nodelay(true).unwrap();
    let own_address = tcp.local_addr().ok();

    let dial = async {
        for piece in header.chunks(piece) {
            tcp.write_all(piece).await?;
            tokio::task::yield_now().await;
        }
        client.connector().connect_io("localhost", tcp, None).await
    };
    let accept = server.accept(listener.accept().await.unwrap().0);

    let stream = match soon(async { tokio::join!(accept, dial) }).await.0 {
        Ok(stream) => stream,
        Err(error) => return error.to_string(),
    };
    let address = stream.info().remote_addr;
    assert_eq!(stream.peer().unwrap().remote_addr(), address);
    match address == own_address {
        true => "the sender".into(),
        false => address.unwrap().to_string(),
    }
}

#[tokio::test]
async fn a_listed_sender_names_its_client() {
    let pki = TestPki::new().unwrap();
    let tls = judge(&pki).build().unwrap();
    let server = behind(&tls, "127.0.0.0/24");

    let ipv6 = "2001:db8::7"
        .parse::<std::net::Ipv6Addr>()
        .unwrap()
        .octets();
    let unknown_tlv = [&[0xe0, 0x01, 0x00][..], &[0; 256]].concat();
    for (header, expected) in [
        (V1.to_vec(), "192.0.2.7:40000"),
        (
            b"PROXY TCP6 2001:db8::7 ::1 1 2\r\n".to_vec(),
            "[2001:db8::7]:1",
        ),
        (b"PROXY UNKNOWN\r\n".to_vec(), "the sender"),
        (v2(0x21, 0x11, V2_IPV4), "192.0.2.7:40000"),
        (
            v2(0x21, 0x11, &[V2_IPV4, &unknown_tlv].concat()),
            "192.0.2.7:40000",
        ),
        (
            v2(0x21, 0x21, &[&ipv6[..], &ipv6, &[0, 1, 0, 2]].concat()),
            "[2001:db8::7]:1",
        ),
        (v2(0x20, 0x00, &[]), "the sender"),
        (v2(0x20, 0x11, V2_IPV4), "the sender"),
    ] {
        for piece in [1, 4096] {
            assert_eq!(outcome(&server, &tls, &header, piece).await, expected);
        }
    }
}

#[tokio::test]
async fn a_header_that_is_unexpected_missing_or_malformed_is_named() {
    let pki = TestPki::new().unwrap();
    let tls = judge(&pki).build().unwrap();
    let (listed, unlisted) = (behind(&tls, "127.0.0.1"), behind(&tls, "127.0.0.2"));

    for (server, header, expected) in [
        (&unlisted, Vec::new(), "the sender"),
        (&unlisted, V1.to_vec(), "only a listed sender may"),
        (
            &tls.acceptor(),
            v2(0x21, 0x11, V2_IPV4),
            "only a listed sender may",
        ),
        (&listed, [V1, V1].concat(), "and only one"),
        (&listed, Vec::new(), "it sent no PROXY header"),
        (
            &listed,
            b"PROXY TCP4 192.0.2.300 192.0.2.1 1 2\r\n".to_vec(),
            "malformed",
        ),
        (
            &listed,
            b"PROXY TCP4 192.0.2.7 192.0.2.1 1 2\n".to_vec(),
            "malformed",
        ),
        (
            &listed,
            [b"PROXY UNKNOWN ", &[b'x'; 200][..]].concat(),
            "malformed",
        ),
        (&listed, v2(0x31, 0x11, V2_IPV4), "malformed"),
        (&listed, v2(0x21, 0x21, V2_IPV4), "malformed"),
    ] {
        let outcome = outcome(server, &tls, &header, 4096).await;
        assert!(outcome.contains(expected), "{header:?}: {outcome}");
    }
}

#[tokio::test]
async fn the_limit_for_each_address_counts_clients_and_not_their_proxy() {
    let pki = TestPki::new().unwrap();
    let mut limits = Limits::default();
    limits.connections_per_address = Some(1);
    let tls = judge(&pki).limits(limits).build().unwrap();

    let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut listener = behind(&tls, "127.0.0.1").listen(tcp);
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        let mut open = Vec::new();
        loop {
            open.push(listener.accept().await);
        }
    });

    let mut open = Vec::new();
    for (host, is_admitted) in [(7, true), (8, true), (7, false)] {
        let mut tcp = TcpStream::connect(address).await.unwrap();
        let header = format!("PROXY TCP4 192.0.2.{host} 192.0.2.1 40000 5061\r\n");
        tcp.write_all(header.as_bytes()).await.unwrap();

        let outcome = soon(tls.connector().connect_io("localhost", tcp, None)).await;
        assert_eq!(outcome.is_ok(), is_admitted, "{host}");
        open.push(outcome);
    }
}
