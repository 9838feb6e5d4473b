//! One HTTP/1.1 connection.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use http::{Request, Response};
use http_body::Body;
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tower::BoxError;

use super::drain::drain_connection;
use super::intake::{drive, yield_once};

pub(super) fn builder(header_timeout: Duration) -> Builder {
    let mut builder = Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(header_timeout);
    builder
}

/// Serves `io`, with upgrades. Once `stop` completes, it takes no new request.
pub(super) fn serve<IO, S, B, Stop>(
    builder: &Builder,
    io: IO,
    service: S,
    stop: Stop,
) -> impl Future<Output = ()> + Send + use<IO, S, B, Stop>
where
    IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    S: Service<Request<Incoming>, Response = Response<B>, Future: Send> + Send,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
    Stop: Future + Send,
{
    let last_had_body = Arc::new(AtomicBool::new(false));
    let note = last_had_body.clone();
    let service = service_fn(move |request: Request<Incoming>| {
        let has_body = !request.body().is_end_stream();
        note.store(has_body, Ordering::Relaxed);

        service.call(request).then(move |outcome| async move {
            // In this turn hyper sees that a body was dropped, and adds `Connection: close`.
            if has_body {
                yield_once().await;
            }
            outcome
        })
    });
    let connection = builder.serve_connection(TokioIo::new(io), service);
    let mut connection = Box::new(connection.with_upgrades());

    async move {
        let stop = pin!(stop);
        let outcome = drive(&mut *connection, stop, |connection| {
            Pin::new(connection).graceful_shutdown();
        });

        // hyper answers a head that it cannot take, such as one that is too long, and reads no more.
        let may_be_sending = match outcome.await {
            Ok(()) => last_had_body.load(Ordering::Relaxed),
            Err(error) => error.is_parse(),
        };
        if may_be_sending && let Some(io) = connection.into_parts().map(|parts| parts.io) {
            Box::pin(drain_connection(io.into_inner())).await;
        }
    }
}
