//! Many clients at once, and the limits for each address. Linux has all of 127.0.0.0/8.
//!
//! Progress is counted in the server's signatures, not in time.

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::SystemTime;

use ng911_tls::rustls::pki_types::PrivateKeyDer;
use ng911_tls::rustls::sign::{Signer, SigningKey};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;

use crate::support::*;

/// Well under the usual limit on open files.
const STORM: usize = 200;

/// A key that takes as long as an RSA one, and counts its uses.
#[derive(Debug)]
struct CountingKey(Arc<dyn SigningKey>, Arc<AtomicUsize>);

#[derive(Debug)]
struct CountingSigner(Box<dyn Signer>, Arc<AtomicUsize>);

impl Signer for CountingSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        self.1.fetch_add(1, Ordering::Relaxed);
        std::thread::sleep(Duration::from_millis(1));
        self.0.sign(message)
    }

    fn scheme(&self) -> rustls::SignatureScheme {
        self.0.scheme()
    }
}

impl SigningKey for CountingKey {
    fn choose_scheme(&self, offered: &[rustls::SignatureScheme]) -> Option<Box<dyn Signer>> {
        let signer = self.0.choose_scheme(offered)?;
        Some(Box::new(CountingSigner(signer, self.1.clone())))
    }

    fn algorithm(&self) -> rustls::SignatureAlgorithm {
        self.0.algorithm()
    }
}

/// Given as a `signing_key`, it would count as an HSM's, and sign on other threads.
#[derive(Debug)]
struct InProcess(Arc<CountingKey>);

impl rustls::crypto::KeyProvider for InProcess {
    fn load_private_key(
        &self,
        _: PrivateKeyDer<'static>,
    ) -> Result<Arc<dyn SigningKey>, rustls::Error> {
        Ok(self.0.clone())
    }
}

/// A clock that moves only when it is set, in milliseconds from a start.
#[derive(Clone, Debug)]
struct SteppedClock(SystemTime, Arc<AtomicU64>);

impl Clock for SteppedClock {
    fn now(&self) -> SystemTime {
        self.0 + Duration::from_millis(self.1.load(Ordering::Relaxed))
    }
}

struct Server {
    pki: TestPki,
    address: SocketAddr,
    key: Arc<CountingKey>,
    clock: SteppedClock,
    admitted: mpsc::UnboundedReceiver<TlsStream>,
    member: Connector,
    nobody: Connector,
}

impl Server {
    async fn start(change: impl FnOnce(&mut Limits)) -> Self {
        let pki = TestPki::new().unwrap();
        let own = pki.issue(esrp()).unwrap();
        let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&own.key().unwrap().der());
        let key = Arc::new(CountingKey(key.unwrap(), Arc::default()));
        let mut provider = rustls::crypto::aws_lc_rs::default_provider();
        provider.key_provider = Box::leak(Box::new(InProcess(key.clone())));
        let member = holder(&pki, &pki.issue(esrp()).unwrap()).connector();
        let nobody = pki
            .trust()
            .unwrap()
            .fetch(false)
            .build()
            .unwrap()
            .connector();

        // With no sessions, every handshake signs.
        let mut limits = Limits::default();
        (limits.sessions, limits.handshake_timeout) = (0, HOUR);
        change(&mut limits);
        let clock = SteppedClock(pki.clock().now(), Arc::default());
        let builder = pki
            .tls(&own)
            .unwrap()
            .crypto_provider(provider)
            .fetch(false);
        let tls = builder.limits(limits).clock(clock.clone()).build().unwrap();

        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut listener = tls.acceptor().optional_certificate(true).listen(tcp);
        let address = listener.local_addr().unwrap();
        let (sender, admitted) = mpsc::unbounded_channel();
        tokio::spawn(async move { while sender.send(listener.accept().await).is_ok() {} });

        Self {
            pki,
            address,
            key,
            clock,
            admitted,
            member,
            nobody,
        }
    }

    fn signatures(&self) -> usize {
        self.key.1.load(Ordering::Relaxed)
    }

    /// Clients at 127.0.0.1 that have sent their first flight. This blocks, so the server sees
    /// them all at once.
    fn storm(&self) -> Vec<std::net::TcpStream> {
        let tls = self.pki.trust().unwrap().build().unwrap();
        let config = Arc::new(tls.client_config(Requirement::member()));
        let client = rustls::ClientConnection::new(config, "localhost".try_into().unwrap());
        let mut hello = Vec::new();
        client.unwrap().write_tls(&mut hello).unwrap();

        let dial = |_| {
            let mut tcp = std::net::TcpStream::connect(self.address).unwrap();
            tcp.write_all(&hello).unwrap();
            tcp
        };
        (0..STORM).map(dial).collect()
    }

    /// A TCP connection from 127.0.0.`host`.
    async fn dial(&self, host: u8) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, host], 0).into()).unwrap();
        let tcp = socket.connect(self.address).await.unwrap();

        // Otherwise a request can wait 40 ms for the handshake's last ACK.
        tcp.set_nodelay(true).unwrap();
        tcp
    }

    /// The client's end and the server's, unless the server closes the connection.
    async fn link(&mut self, client: Connector, tcp: TcpStream) -> Option<(TlsStream, TlsStream)> {
        let theirs = soon(client.connect_io("localhost", tcp, None)).await.ok()?;
        Some((theirs, soon(self.admitted.recv()).await.unwrap()))
    }

    async fn member_at(&mut self, host: u8) -> Option<(TlsStream, TlsStream)> {
        self.link(self.member.clone(), self.dial(host).await).await
    }

    async fn nobody_at(&mut self, host: u8) -> Option<(TlsStream, TlsStream)> {
        self.link(self.nobody.clone(), self.dial(host).await).await
    }
}

#[tokio::test]
async fn neither_an_open_link_nor_a_caller_from_elsewhere_waits_for_a_storm() {
    let mut server = Server::start(|_| {}).await;
    let (mut theirs, mut ours) = server.member_at(1).await.unwrap();

    let _storm = server.storm();
    while server.signatures() < 2 {
        tokio::task::yield_now().await;
    }
    let exchange = tokio::spawn(async move { assert_open(&mut theirs, &mut ours).await });
    exchange.await.unwrap();
    assert!(server.signatures() < STORM / 10, "{}", server.signatures());

    server.member_at(2).await.unwrap();
    assert!(server.signatures() < STORM / 5, "{}", server.signatures());

    // Nobody in the storm is left out for that.
    eventually(async || server.signatures() == STORM + 2).await;
}

#[tokio::test]
async fn clients_that_have_gone_are_skipped() {
    let mut server = Server::start(|_| {}).await;
    drop(server.storm());

    // From the same address, so it queues behind them all.
    server.member_at(1).await.unwrap();

    // The runtime hears of a close when it next polls, so the first to be accepted may slip by.
    assert!(server.signatures() <= 3, "{}", server.signatures());
}

#[tokio::test]
async fn a_full_listener_makes_room_at_the_cost_of_the_greediest_address() {
    let mut server = Server::start(|limits| limits.connections = 5).await;
    let slow_caller = server.dial(2).await;
    let mut flood = Vec::new();
    for _ in 0..20 {
        flood.push(server.dial(1).await);
    }
    assert!(soon(flood[15].read_u8()).await.is_err());

    assert!(
        server
            .link(server.member.clone(), slow_caller)
            .await
            .is_some()
    );
}

#[tokio::test]
async fn an_address_at_its_limit_is_closed_until_it_has_room() {
    let mut server = Server::start(|limits| limits.connections_per_address = Some(2)).await;
    let _silent = server.dial(1).await;
    let open = server.member_at(1).await.unwrap();

    assert!(server.member_at(1).await.is_none());
    assert!(server.member_at(2).await.is_some());

    drop(open);
    assert!(server.member_at(1).await.is_some());
}

#[tokio::test]
async fn the_non_members_of_one_address_share_a_rate() {
    let mut server = Server::start(|limits| limits.non_member_rate = Some(4)).await;
    let [first, second] = [server.nobody_at(1).await, server.nobody_at(1).await];
    let elsewhere = server.nobody_at(2).await;
    assert!(server.member_at(1).await.unwrap().1.throttle().is_none());

    let allowed_at = |milliseconds, link: &Option<(TlsStream, TlsStream)>| {
        server.clock.1.store(milliseconds, Ordering::Relaxed);
        let throttle = link.as_ref().unwrap().1.throttle().unwrap();
        (0..10)
            .filter(|_| throttle.check(&"INVITE").is_ok())
            .count()
    };
    assert_eq!(allowed_at(60_000, &first), 4);
    assert_eq!(allowed_at(60_000, &second), 0);
    assert_eq!(allowed_at(60_000, &elsewhere), 4);

    // Refused requests do not count, and a pause earns one second's worth at most.
    assert_eq!(allowed_at(60_500, &second), 2);
    assert_eq!(allowed_at(90_000, &second), 4);

    // A clock that is set back shuts nobody out.
    assert_eq!(allowed_at(0, &first), 4);
}

#[test]
fn a_limit_of_zero_is_an_error() {
    let pki = TestPki::new().unwrap();
    let [mut connections, mut rate] = [(); 2].map(|()| Limits::default());
    connections.connections_per_address = Some(0);
    rate.non_member_rate = Some(0);

    for (limits, name) in [
        (connections, "connections_per_address"),
        (rate, "non_member_rate"),
    ] {
        let error = judge(&pki).limits(limits).build().unwrap_err();
        assert_eq!(error.to_string(), format!("{name}: must be at least 1"));
    }
}
