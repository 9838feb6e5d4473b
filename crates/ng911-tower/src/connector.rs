use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use http::Uri;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use ng911_tls::{Connector, HandshakeError, Target, TlsStream};
use tokio_util::task::AbortOnDropHandle;
use tower::Service;

use crate::early_alert::EarlyAlert;

/// Connects hyper's client, or a tonic channel, to servers that a [`Connector`] admits.
///
/// No request is sent until the server has met the connector's requirement, and the connection is
/// closed if the server is revoked. A pool of your own may go on using a connection for the grace
/// period after its server expires; [`Client`](crate::Client) does not.
#[derive(Clone, Debug)]
pub struct HttpsConnector {
    connector: Connector,
    route: Route,
    /// Set once the server of any connection made with this has lapsed.
    pub(crate) has_lapsed: Arc<AtomicBool>,
}

#[derive(Clone, Debug)]
enum Route {
    ByUri,
    Address(Arc<str>),
    Targets(Arc<[Target]>),
}

impl HttpsConnector {
    /// Offers HTTP/2 and HTTP/1.1.
    pub fn new(connector: Connector) -> Self {
        Self {
            connector: connector.alpn(["h2", "http/1.1"]),
            route: Route::ByUri,
            has_lapsed: Arc::default(),
        }
    }

    /// Offers only HTTP/1.1, as a WebSocket upgrade needs.
    #[must_use]
    pub fn http1_only(self) -> Self {
        Self {
            connector: self.connector.alpn(["http/1.1"]),
            ..self
        }
    }

    /// Dials `host:port` whatever the URI says. The certificate must still be for the URI's host.
    #[must_use]
    pub fn address(self, address: impl ToString) -> Self {
        Self {
            route: Route::Address(address.to_string().into()),
            ..self
        }
    }

    /// Dials the first of `targets` that works, whatever the URI says. The certificate must be for
    /// that target's name.
    #[must_use]
    pub fn targets(self, targets: impl IntoIterator<Item = Target>) -> Self {
        Self {
            route: Route::Targets(targets.into_iter().collect()),
            ..self
        }
    }
}

impl Service<Uri> for HttpsConnector {
    type Response = HttpsStream;
    type Error = HandshakeError;
    type Future = Pin<Box<dyn Future<Output = Result<HttpsStream, HandshakeError>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    /// Every scheme gets TLS: tonic insists on `http://` when it does not do TLS itself.
    fn call(&mut self, uri: Uri) -> Self::Future {
        let Self {
            connector,
            route,
            has_lapsed,
        } = self.clone();
        Box::pin(async move {
            let host = uri.host().unwrap_or_default();
            let stream = match route {
                Route::ByUri => {
                    let address = format!("{host}:{}", uri.port_u16().unwrap_or(443));
                    connect(&connector, host, &address).await?
                }
                Route::Address(address) => connect(&connector, host, &address).await?,
                Route::Targets(targets) => connector.connect_any(&targets).await?,
            };

            let watcher = stream.peer().cloned().map(|peer| {
                AbortOnDropHandle::new(tokio::spawn(async move {
                    peer.lapsed().await;
                    has_lapsed.store(true, Ordering::Relaxed);
                }))
            });
            Ok(HttpsStream {
                io: TokioIo::new(EarlyAlert::new(stream)),
                _watcher: watcher,
            })
        })
    }
}

/// As a [`Target`] where it is one, so that the connector's own name servers are asked.
async fn connect(
    connector: &Connector,
    name: &str,
    address: &str,
) -> Result<TlsStream, HandshakeError> {
    match address
        .parse()
        .and_then(|target: Target| target.named(name))
    {
        Ok(target) => connector.connect_any(&[target]).await,
        Err(_) => connector.connect(name, address).await,
    }
}

/// The connection that an [`HttpsConnector`] makes.
#[derive(Debug)]
pub struct HttpsStream {
    io: TokioIo<EarlyAlert>,
    _watcher: Option<AbortOnDropHandle<()>>,
}

impl Connection for HttpsStream {
    fn connected(&self) -> Connected {
        let (stream, note) = (self.io.inner().stream(), self.io.inner().note());
        let mut connected = Connected::new().extra(stream.info()).extra(note.clone());
        if let Some(peer) = stream.peer() {
            connected = connected.extra(peer.clone());
        }
        if stream.alpn_protocol() == Some(b"h2") {
            connected.negotiated_h2()
        } else {
            connected
        }
    }
}

impl Read for HttpsStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buf)
    }
}

impl Write for HttpsStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
