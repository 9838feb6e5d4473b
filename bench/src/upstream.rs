//! Plain servers on loopback: what the proxies forward to, and large CRLs.

use std::convert::Infallible;
use std::net::SocketAddr;

use anyhow::Result;
use bytes::Bytes;
use http::Response;
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use ng911_sip::{Endpoint, Message, StatusCode};
use tokio::net::{TcpListener, TcpStream};

/// Answers every request with `body`.
pub(crate) async fn http(body: impl Into<Bytes>) -> Result<SocketAddr> {
    let body: Bytes = body.into();
    let service = hyper::service::service_fn(move |_| {
        std::future::ready(Ok::<_, Infallible>(Response::new(Full::new(body.clone()))))
    });
    listen(move |tcp| http1::Builder::new().serve_connection(TokioIo::new(tcp), service.clone()))
        .await
}

/// Answers every request with 200.
pub(crate) async fn sip() -> Result<SocketAddr> {
    listen(async |tcp| {
        let (link, mut incoming) = Endpoint::new().plain_link(tcp);
        while let Ok(Message::Request(request)) = incoming.next().await {
            if let Some(reply) = request.reply(StatusCode::OK) {
                link.send(reply).await.ok()?;
            }
        }
        Some(())
    })
    .await
}

async fn listen<F>(serve: impl Fn(TcpStream) -> F + Send + 'static) -> Result<SocketAddr>
where
    F: Future<Output: Send> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            _ = tcp.set_nodelay(true);
            tokio::spawn(serve(tcp));
        }
    });
    Ok(address)
}
