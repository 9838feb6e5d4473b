//! One connection to the upstream, over either kind of socket and in either version.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::Either;
use http::header::{CONNECTION, HOST, TE, TRANSFER_ENCODING, UPGRADE};
use http::uri::Authority;
use http::{HeaderValue, Request, Response, Uri};
use http_body::Body;
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use ng911_tls::Connector;
use ng911_tower::internal::ReadFirst;
use tokio::io::{AsyncRead, AsyncWrite};
use tower::BoxError;

use super::spelling::{NextHead, Respelling};
use crate::plan::{Place, Protocol, Upstream};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) enum Sender<B> {
    Http1(http1::SendRequest<B>, NextHead),
    Http2(http2::SendRequest<B>),
}

impl<B> Sender<B>
where
    B: Body<Data = Bytes, Error = BoxError> + Send + Unpin + 'static,
{
    pub(super) async fn connect(
        dialler: &Connector,
        upstream: &Upstream,
    ) -> Result<Self, BoxError> {
        let at = |error: io::Error| format!("{}: {error}", upstream.place);
        match &upstream.place {
            Place::Tcp(address) => {
                let tcp = dialler.connect_plain(address.host(), address.port(), CONNECT_TIMEOUT);
                Self::handshake(tcp.await.map_err(at)?, upstream.protocol).await
            }
            #[cfg(unix)]
            Place::Unix(path) => {
                let socket = connect_unix(path);
                Self::handshake(socket.await.map_err(at)?, upstream.protocol).await
            }
        }
    }

    async fn handshake(
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        protocol: Protocol,
    ) -> Result<Self, BoxError> {
        let io = ReadFirst::new(io);
        match protocol {
            Protocol::Http1 => {
                let (io, next_head) = Respelling::new(io);
                let (sender, connection) = http1::Builder::new()
                    .preserve_header_case(true)
                    .title_case_headers(true)
                    .writev(true)
                    .handshake(TokioIo::new(io))
                    .await?;
                tokio::spawn(connection.with_upgrades());
                Ok(Self::Http1(sender, next_head))
            }
            Protocol::Http2 => {
                let (sender, connection) =
                    http2::handshake(TokioExecutor::new(), TokioIo::new(io)).await?;
                tokio::spawn(connection);
                Ok(Self::Http2(sender))
            }
        }
    }

    /// The error holds the request if none of it was sent.
    pub(super) fn send(
        &mut self,
        request: Request<B>,
    ) -> impl Future<Output = Result<Response<Incoming>, TrySendError<Request<B>>>> {
        match self {
            Self::Http1(sender, next_head) => {
                next_head.announce();
                Either::Left(sender.try_send_request(request))
            }
            Self::Http2(sender) => Either::Right(sender.try_send_request(request)),
        }
    }
}

impl<B> Sender<B> {
    pub(super) fn is_ready(&self) -> bool {
        match self {
            Self::Http1(sender, _) => sender.is_ready(),
            Self::Http2(sender) => sender.is_ready(),
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        match self {
            Self::Http1(sender, _) => sender.is_closed(),
            Self::Http2(sender) => sender.is_closed(),
        }
    }
}

/// Where TCP would wait for room in the listener's backlog, a Unix socket fails at once.
#[cfg(unix)]
async fn connect_unix(path: &std::path::Path) -> io::Result<tokio::net::UnixStream> {
    use tokio::time::{Instant, sleep};
    const FIRST_PAUSE: Duration = Duration::from_millis(2);
    const LONGEST_PAUSE: Duration = Duration::from_millis(100);

    let (deadline, mut pause) = (Instant::now() + CONNECT_TIMEOUT, FIRST_PAUSE);
    while Instant::now() < deadline {
        match tokio::net::UnixStream::connect(path).await {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => sleep(pause).await,
            outcome => return outcome,
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }

    let cause = "its backlog of connections stayed full";
    Err(io::Error::new(io::ErrorKind::TimedOut, cause))
}

/// Puts an HTTP/1.1 request into the form that `protocol` wants (RFC 9113 section 8.3.1).
pub(super) fn address<B>(request: &mut Request<B>, protocol: Protocol) -> Result<(), http::Error> {
    if protocol == Protocol::Http1 {
        return Ok(());
    }

    // A `Host` that cannot be an authority is treated as one that is missing.
    let host = request.headers_mut().remove(HOST);
    let authority = host
        .filter(|host| !host.as_bytes().contains(&b'@'))
        .and_then(|host| Authority::try_from(host.as_bytes()).ok())
        .unwrap_or(Authority::from_static("localhost"));
    let target = request.uri().path_and_query().map_or("/", |t| t.as_str());
    *request.uri_mut() = Uri::builder()
        .scheme("http")
        .authority(authority)
        .path_and_query(target)
        .build()?;

    let headers = request.headers_mut();
    for name in [CONNECTION, TRANSFER_ENCODING, UPGRADE] {
        headers.remove(name);
    }
    // gRPC servers refuse a request without it.
    headers.insert(TE, HeaderValue::from_static("trailers"));
    Ok(())
}
