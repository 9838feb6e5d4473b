//! Connections to the upstream. hyper's own pool does more than one address needs, at a cost in
//! each request.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response, StatusCode};
use http_body::Body as _;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::time::Instant;
use tower::BoxError;

use super::Body;
use crate::config::Address;
use crate::plain;

const IDLE_CONNECTIONS: usize = 256;
const IDLE_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Pool(Mutex<VecDeque<Idle>>);

struct Idle {
    sender: SendRequest<Body>,
    address: Address,
    since: Instant,
}

/// A connection whose response is still being read.
pub(super) struct Lease(Arc<Pool>, Idle);

impl Lease {
    pub(super) fn release(self) {
        let (Self(pool, idle), since) = (self, Instant::now());
        let mut waiting = pool.0.lock();
        if waiting.len() == IDLE_CONNECTIONS {
            waiting.pop_front();
        }
        waiting.push_back(Idle { since, ..idle });
    }
}

impl Pool {
    pub(super) async fn send(
        self: &Arc<Self>,
        upstream: Option<&Address>,
        mut request: Request<Body>,
    ) -> Result<Response<Body>, BoxError> {
        let address = upstream.ok_or("there is no upstream")?;
        if let Some(mut idle) = self.take(address) {
            // The upstream may have closed it just now.
            let spare =
                (request.method().is_idempotent() && request.body().is_end_stream()).then(|| {
                    (
                        request.method().clone(),
                        request.uri().clone(),
                        request.headers().clone(),
                    )
                });
            let mut failure = match idle.sender.try_send_request(request).await {
                Ok(response) => return Ok(self.lend(response, idle)),
                Err(failure) => failure,
            };
            request = match (failure.take_message(), spare) {
                (Some(unsent), _) => unsent,
                (None, Some(parts)) => {
                    let mut again = Request::default();
                    (*again.method_mut(), *again.uri_mut(), *again.headers_mut()) = parts;
                    again
                }
                (None, None) => return Err(failure.into_error().into()),
            };
        }
        let mut idle = Box::pin(connect(address)).await?;
        let response = idle.sender.send_request(request).await?;
        Ok(self.lend(response, idle))
    }

    fn take(&self, address: &Address) -> Option<Idle> {
        let mut waiting = self.0.lock();
        let is_useless = |idle: &Idle| idle.sender.is_closed() || idle.since.elapsed() > IDLE_TIME;
        while waiting.front().is_some_and(is_useless) {
            waiting.pop_front();
        }
        // One may still be sending a body that the upstream answered without reading.
        let index = waiting
            .iter()
            .rposition(|i| i.sender.is_ready() && i.address == *address)?;
        waiting.remove(index)
    }

    fn lend(
        self: &Arc<Self>,
        response: Response<hyper::body::Incoming>,
        idle: Idle,
    ) -> Response<Body> {
        let is_reusable = response.status() != StatusCode::SWITCHING_PROTOCOLS;
        response.map(|body| Body::stream(body, is_reusable.then(|| Lease(self.clone(), idle))))
    }
}

async fn connect(address: &Address) -> Result<Idle, BoxError> {
    let io = TokioIo::new(plain::dial(Some(address)).await?);
    let (sender, connection) = http1::handshake(io).await?;
    tokio::spawn(connection.with_upgrades());
    Ok(Idle {
        sender,
        address: address.clone(),
        since: Instant::now(),
    })
}
