//! Serving for a proxy. It keeps the spelling of HTTP/1.1 headers, sends `100 Continue` on HTTP/2,
//! and reads the rest of a body that the service drops.
//!
//! The last two need a request body of our own, and `serve` has promised hyper's.

use std::time::Duration;

use http::{Request, Response};
use http_body::Body;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use ng911_tls::TlsStream;
use tokio::io::{AsyncRead, AsyncWrite};
use tower::BoxError;

use super::http1;
use super::intake::Lifetime;

mod body;
mod exchange;
mod http2;

pub use body::RequestBody;
pub(super) use http2::spawn as spawn_http2;

/// Serves HTTP/1.1 on `io`, with upgrades. Once `stop` completes, it takes no new request.
pub fn serve_http1<IO, S, B>(
    io: IO,
    service: S,
    header_timeout: Duration,
    stop: impl Future + Send,
) -> impl Future<Output = ()> + Send
where
    IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    S: Service<Request<Incoming>, Response = Response<B>, Future: Send> + Send,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let mut builder = http1::builder(header_timeout);
    builder.preserve_header_case(true);
    http1::serve(&builder, io, service, stop)
}

pub(super) fn spawn_http1<S, B>(stream: TlsStream, service: S, lifetime: Lifetime)
where
    S: Service<Request<RequestBody>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let service = service_fn(move |request| service.call(RequestBody::from_http1(request)));
    let header_timeout = lifetime.header_timeout;
    tokio::spawn(serve_http1(
        stream,
        service,
        header_timeout,
        lifetime.ended(),
    ));
}
