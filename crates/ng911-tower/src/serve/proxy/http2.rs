//! One HTTP/2 connection, served with h2 itself, since hyper's server cannot send `100 Continue`.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use h2::server::Builder;
use h2::{Ping, PingPong};
use http::{Method, Request, Response};
use http_body::Body;
use hyper::service::Service;
use ng911_tls::TlsStream;
use tokio::time::{sleep, timeout};
use tower::BoxError;

use super::body::RequestBody;
use super::exchange::Exchange;
use crate::serve::http2::{PING_INTERVAL, WINDOW};
use crate::serve::intake::Lifetime;
use crate::serve::pause::Pause;

// These are hyper's defaults, which `serve` has.
const STREAMS: u32 = 200;
const HEADER_BYTES: u32 = 16 << 10;
const SEND_BUFFER_BYTES: usize = 400 << 10;
const PROTOCOL_ERRORS: usize = 1024;

pub(in crate::serve) fn spawn<S, B>(stream: TlsStream, service: S, lifetime: Lifetime)
where
    S: Service<Request<RequestBody>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data = Bytes, Error: Into<BoxError> + Send> + Send + 'static,
{
    tokio::spawn(async move {
        if let Err(error) = serve(stream, service, lifetime).await {
            tracing::debug!(target: "ng911::http", %error, "connection ended");
        }
    });
}

async fn serve<S, B>(stream: TlsStream, service: S, lifetime: Lifetime) -> Result<(), h2::Error>
where
    S: Service<Request<RequestBody>, Response = Response<B>>,
    S::Future: Send + 'static,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data = Bytes, Error: Into<BoxError> + Send> + Send + 'static,
{
    let mut first_request_due = pin!(sleep(lifetime.header_timeout));
    let mut stop = pin!(lifetime.ended());
    let mut connection = tokio::select! {
        biased;
        connection = Box::pin(builder().handshake::<_, Bytes>(stream)) => connection?,
        () = &mut first_request_due => return Ok(()),
        () = &mut stop => return Ok(()),
    };

    let mut gone = pin!(until_silent(connection.ping_pong()));
    let pause = Arc::<Pause>::default();
    let (mut has_asked, mut is_closing) = (false, false);
    loop {
        tokio::select! {
            biased;
            accepted = poll_fn(|cx| pause.exclusively(|| connection.poll_accept(cx))) => {
                let Some((request, reply)) = accepted.transpose()? else {
                    return Ok(());
                };
                has_asked = true;

                let is_head = request.method() == Method::HEAD;
                let (request, invited) = RequestBody::from_http2(request);
                let upload = (!request.body().is_end_stream()).then(|| pause.clone());
                let exchange = Exchange { reply, invited, upload, is_head };
                tokio::spawn(exchange.run(Box::pin(service.call(request))));
            }
            () = &mut stop, if !is_closing => {
                is_closing = true;
                connection.graceful_shutdown();
            }
            () = &mut first_request_due, if !has_asked => return Ok(()),
            () = &mut gone => return Ok(()),
        }
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder
        .initial_window_size(WINDOW)
        .initial_connection_window_size(WINDOW)
        .max_concurrent_streams(STREAMS)
        .max_header_list_size(HEADER_BYTES)
        .max_send_buffer_size(SEND_BUFFER_BYTES)
        .max_local_error_reset_streams(Some(PROTOCOL_ERRORS));
    builder
}

/// Completes when a ping goes unanswered.
async fn until_silent(pings: Option<PingPong>) {
    let Some(mut pings) = pings else {
        return pending().await;
    };

    loop {
        sleep(PING_INTERVAL).await;
        let Ok(Ok(_)) = timeout(PING_INTERVAL, pings.ping(Ping::opaque())).await else {
            return;
        };
    }
}
