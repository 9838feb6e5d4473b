use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use http::Uri;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_util::client::legacy::connect::{Connected, Connection};
use hyper_util::rt::TokioIo;
use ng911_tls::{Connector, HandshakeError, TlsStream};
use tokio_util::task::AbortOnDropHandle;
use tower::Service;

/// Connects hyper's client, or a tonic channel, to servers that a [`Connector`] admits.
///
/// No request is sent until the server has met the connector's requirement, and the connection is
/// closed if the server is revoked. A pool of your own may go on using a connection for the grace
/// period after its server expires; [`Client`](crate::Client) does not.
#[derive(Clone, Debug)]
pub struct HttpsConnector {
    connector: Connector,
    address: Option<Arc<str>>,
    /// Set once the server of any connection made with this has lapsed.
    pub(crate) has_lapsed: Arc<AtomicBool>,
}

impl HttpsConnector {
    /// Offers HTTP/2 and HTTP/1.1.
    pub fn new(connector: Connector) -> Self {
        Self {
            connector: connector.alpn(["h2", "http/1.1"]),
            address: None,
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
            address: Some(address.to_string().into()),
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
            address,
            has_lapsed,
        } = self.clone();
        Box::pin(async move {
            let host = uri.host().unwrap_or_default();
            let own = format!("{host}:{}", uri.port_u16().unwrap_or(443));
            let stream = connector
                .connect(host, address.as_deref().unwrap_or(&own))
                .await?;
            let watcher = stream.peer().cloned().map(|peer| {
                AbortOnDropHandle::new(tokio::spawn(async move {
                    peer.lapsed().await;
                    has_lapsed.store(true, Ordering::Relaxed);
                }))
            });
            Ok(HttpsStream {
                io: TokioIo::new(stream),
                _watcher: watcher,
            })
        })
    }
}

/// The connection that an [`HttpsConnector`] makes.
#[derive(Debug)]
pub struct HttpsStream {
    io: TokioIo<TlsStream>,
    _watcher: Option<AbortOnDropHandle<()>>,
}

impl Connection for HttpsStream {
    fn connected(&self) -> Connected {
        let stream = self.io.inner();
        let mut connected = Connected::new().extra(stream.info());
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
