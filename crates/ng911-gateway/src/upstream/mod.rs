//! Pooling the upstream's HTTP connections. hyper's own pool does more than one address needs, at
//! a cost in each request.
//!
//! A connection carries one request at a time, on HTTP/2 too. So a peer that reads slowly, or
//! resets many streams, costs no other peer anything.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response, StatusCode};
use http_body::Body;
use hyper::body::Incoming;
use ng911_tls::Connector;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};
use tower::BoxError;

use self::sender::Sender;
use crate::plan::Upstream;

pub(crate) mod keep_alive;
mod sender;
mod spelling;

const IDLE_CONNECTIONS: usize = 256;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

/// Connections that send bodies of type `B`.
pub(crate) struct Pool<B> {
    dialler: Connector,
    idle_time: Duration,
    /// Oldest first.
    idle: Mutex<VecDeque<Connection<B>>>,
}

impl<B> Pool<B>
where
    B: Body<Data = Bytes, Error = BoxError> + Default + Send + Unpin + 'static,
{
    pub(crate) fn new(dialler: Connector, idle_time: Duration) -> Arc<Self> {
        let pool = Arc::new(Self {
            dialler,
            idle_time,
            idle: Mutex::default(),
        });
        tokio::spawn(Self::sweep(Arc::downgrade(&pool)));
        pool
    }

    /// Sends `request`. Release the lease once the response has been read to its end.
    pub(crate) async fn send(
        self: &Arc<Self>,
        upstream: &Upstream,
        mut request: Request<B>,
    ) -> Result<(Response<Incoming>, Option<Lease<B>>), BoxError> {
        sender::address(&mut request, upstream.protocol)?;

        if let Some(mut connection) = self.take(upstream) {
            // The upstream may have closed it just now.
            let copy = copy_if_repeatable(&request);
            let mut failure = match connection.sender.send(request).await {
                Ok(response) => return Ok(self.lend(response, connection)),
                Err(failure) => failure,
            };
            request = match failure.take_message().or(copy) {
                Some(request) => request,
                None => return Err(failure.into_error().into()),
            };
        }

        let mut connection = Connection {
            sender: Box::pin(Sender::connect(&self.dialler, upstream)).await?,
            upstream: upstream.clone(),
            expires: Instant::now(),
        };
        match connection.sender.send(request).await {
            Ok(response) => Ok(self.lend(response, connection)),
            Err(failure) => Err(failure.into_error().into()),
        }
    }

    fn take(&self, upstream: &Upstream) -> Option<Connection<B>> {
        let (now, mut idle) = (Instant::now(), self.idle.lock());
        while idle.front().is_some_and(|one| one.is_spent(now)) {
            idle.pop_front();
        }

        // One may still be sending a body that the upstream answered without reading.
        let is_usable = |one: &Connection<B>| {
            one.sender.is_ready() && !one.is_spent(now) && one.upstream == *upstream
        };
        let index = idle.iter().rposition(is_usable)?;
        idle.remove(index)
    }

    fn lend(
        self: &Arc<Self>,
        response: Response<Incoming>,
        connection: Connection<B>,
    ) -> (Response<Incoming>, Option<Lease<B>>) {
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            return (response, None);
        }

        let offered = keep_alive::idle_time(response.headers());
        let lease = Lease {
            idle_time: offered.map_or(self.idle_time, |time| time.min(self.idle_time)),
            pool: self.clone(),
            connection,
        };
        (response, Some(lease))
    }

    /// Some upstreams tie up a worker for each open connection.
    async fn sweep(pool: Weak<Self>) {
        loop {
            sleep(SWEEP_INTERVAL).await;
            let Some(pool) = pool.upgrade() else { return };

            let now = Instant::now();
            pool.idle.lock().retain(|one| !one.is_spent(now));
        }
    }
}

/// A connection whose response is still being read.
pub(crate) struct Lease<B> {
    pool: Arc<Pool<B>>,
    connection: Connection<B>,
    idle_time: Duration,
}

impl<B> Lease<B> {
    pub(crate) fn release(mut self) {
        if self.idle_time.is_zero() {
            return;
        }
        self.connection.expires = Instant::now() + self.idle_time;

        let mut idle = self.pool.idle.lock();
        if idle.len() == IDLE_CONNECTIONS {
            idle.pop_front();
        }
        idle.push_back(self.connection);
    }
}

struct Connection<B> {
    sender: Sender<B>,
    upstream: Upstream,
    expires: Instant,
}

impl<B> Connection<B> {
    fn is_spent(&self, now: Instant) -> bool {
        self.sender.is_closed() || now >= self.expires
    }
}

fn copy_if_repeatable<B: Body + Default>(request: &Request<B>) -> Option<Request<B>> {
    if !request.method().is_idempotent() || !request.body().is_end_stream() {
        return None;
    }

    let mut copy = Request::default();
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    // The headers' spelling is in here.
    *copy.extensions_mut() = request.extensions().clone();
    Some(copy)
}
