//! axum-server over mutual TLS. Its accept loop is its own, so beside what `axum::serve` lacks, it
//! has no connection limit and no fairness in a storm of handshakes.

use std::io;
use std::pin::Pin;

use axum::middleware::AddExtension;
use axum::{Extension, Router, routing::get};
use axum_server::accept::Accept;
use ng911_testkit::TestPki;
use ng911_tower::tls::{Acceptor, TlsStream};
use ng911_tower::{Client, ConnectionInfo, Peer, RequireLayer, Role};
use tokio::net::TcpStream;
use tower::Layer;

/// For an acceptor that demands a certificate, so that each stream has a peer.
#[derive(Clone)]
struct Admit(Acceptor);

impl<S: Send + 'static> Accept<TcpStream, S> for Admit {
    type Stream = TlsStream;
    type Service = AddExtension<AddExtension<S, Peer>, ConnectionInfo>;
    type Future = Pin<Box<dyn Future<Output = io::Result<(TlsStream, Self::Service)>> + Send>>;

    fn accept(&self, tcp: TcpStream, service: S) -> Self::Future {
        let acceptor = self.0.clone();
        Box::pin(async move {
            let stream = acceptor.accept(tcp).await.map_err(io::Error::other)?;
            let peer = stream
                .peer()
                .cloned()
                .ok_or(io::ErrorKind::PermissionDenied)?;
            let service = Extension(stream.info()).layer(Extension(peer).layer(service));
            Ok((stream, service))
        })
    }
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let hello = get(async |peer: Peer| format!("hello, {peer}"));
    let app = Router::new().route("/", hello.layer(RequireLayer::any_role([Role::ESRP])));

    let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("https://{}/", tcp.local_addr()?);
    let acceptor = pki
        .element([Role::PSAP])?
        .acceptor()
        .explain_denials(false)
        .alpn(["h2", "http/1.1"]);
    let server = axum_server::from_tcp(tcp.into_std()?)?.acceptor(Admit(acceptor));
    tokio::spawn(server.serve(app.into_make_service()));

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
