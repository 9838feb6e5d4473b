//! `axum::serve` over mutual TLS. Beside `ng911_tower::serve`, it lacks the timeouts, the rate limit
//! and the draining of denied bodies.

use std::io;
use std::net::SocketAddr;

use axum::extract::connect_info::Connected;
use axum::extract::{ConnectInfo, Request};
use axum::serve::IncomingStream;
use axum::{Router, middleware, routing::get};
use ng911_testkit::TestPki;
use ng911_tower::tls::{Listener, TlsStream};
use ng911_tower::{Client, ConnectionInfo, Peer, RequireLayer, Role};

struct Admitted(Listener);

impl axum::serve::Listener for Admitted {
    type Io = TlsStream;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (TlsStream, SocketAddr) {
        let stream = self.0.accept().await;
        let address = stream.info().remote_addr;
        (stream, address.unwrap_or(([0, 0, 0, 0], 0).into()))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

#[derive(Clone)]
struct Caller(ConnectionInfo, Option<Peer>);

impl Connected<IncomingStream<'_, Admitted>> for Caller {
    fn connect_info(stream: IncomingStream<'_, Admitted>) -> Self {
        Self(stream.io().info(), stream.io().peer().cloned())
    }
}

/// The layers and the extractor look for these in the request's extensions.
async fn attach_peer(ConnectInfo(caller): ConnectInfo<Caller>, mut request: Request) -> Request {
    let Caller(info, peer) = caller;
    request.extensions_mut().insert(info);
    if let Some(peer) = peer {
        request.extensions_mut().insert(peer);
    }
    request
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let hello = get(async |peer: Peer| format!("hello, {peer}"));
    let app = Router::new()
        .route("/", hello.layer(RequireLayer::any_role([Role::ESRP])))
        .layer(middleware::map_request(attach_peer))
        .into_make_service_with_connect_info::<Caller>();

    let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("https://{}/", tcp.local_addr()?);
    let listener = Admitted(
        pki.element([Role::PSAP])?
            .acceptor()
            .explain_denials(false)
            .listen(tcp),
    );
    tokio::spawn(axum::serve(listener, app).into_future());

    for (role, expected) in [(Role::ESRP, 200), (Role::LIS, 403)] {
        let client: Client = Client::new(pki.element([&role])?.connector());
        let (head, body) = client.get(url.parse()?).await?.into_parts();
        let body = axum::body::to_bytes(axum::body::Body::new(body), 1024).await?;
        let (status, body) = (head.status, str::from_utf8(&body)?);
        println!("{role}: {status} {body}");
        assert_eq!(status, expected);
        assert!(!body.contains("needs role"));
    }
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
