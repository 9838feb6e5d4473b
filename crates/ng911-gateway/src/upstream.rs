//! Dialling the upstream, and pooling its HTTP connections. hyper's own pool does more than one
//! address needs, at a cost in each request.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response, StatusCode};
use http_body::Body;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tower::BoxError;

use crate::plan::Address;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const IDLE_CONNECTIONS: usize = 256;
const IDLE_TIME: Duration = Duration::from_secs(60);

pub(crate) async fn dial(upstream: Option<&Address>) -> io::Result<TcpStream> {
    let address = upstream.ok_or(io::ErrorKind::NotFound)?;
    let tcp = timeout(CONNECT_TIMEOUT, TcpStream::connect(address.as_str())).await??;
    tcp.set_nodelay(true)?;
    Ok(tcp)
}

/// Idle connections that send bodies of type `B`, oldest first.
#[derive(Default)]
pub(crate) struct Pool<B>(Mutex<VecDeque<Connection<B>>>);

impl<B> Pool<B>
where
    B: Body<Data = Bytes, Error = hyper::Error> + Default + Send + 'static,
{
    /// Sends `request`. Release the lease once the response has been read to its end.
    pub(crate) async fn send(
        self: &Arc<Self>,
        upstream: Option<&Address>,
        mut request: Request<B>,
    ) -> Result<(Response<Incoming>, Option<Lease<B>>), BoxError> {
        let address = upstream.ok_or("there is no upstream")?;

        if let Some(mut connection) = self.take(address) {
            // The upstream may have closed it just now.
            let copy = copy_if_repeatable(&request);
            let mut failure = match connection.sender.try_send_request(request).await {
                Ok(response) => return Ok(self.lend(response, connection)),
                Err(failure) => failure,
            };
            request = match failure.take_message().or(copy) {
                Some(request) => request,
                None => return Err(failure.into_error().into()),
            };
        }

        let mut connection = Box::pin(Self::connect(address)).await?;
        let response = connection.sender.send_request(request).await?;
        Ok(self.lend(response, connection))
    }

    fn take(&self, address: &Address) -> Option<Connection<B>> {
        let mut idle = self.0.lock();
        while idle.front().is_some_and(Connection::is_spent) {
            idle.pop_front();
        }

        // One may still be sending a body that the upstream answered without reading.
        let index = idle
            .iter()
            .rposition(|one| one.sender.is_ready() && one.address == *address)?;
        idle.remove(index)
    }

    async fn connect(address: &Address) -> Result<Connection<B>, BoxError> {
        let io = TokioIo::new(dial(Some(address)).await?);
        let (sender, connection) = http1::handshake(io).await?;
        tokio::spawn(connection.with_upgrades());

        Ok(Connection {
            sender,
            address: address.clone(),
            idle_since: Instant::now(),
        })
    }

    fn lend(
        self: &Arc<Self>,
        response: Response<Incoming>,
        connection: Connection<B>,
    ) -> (Response<Incoming>, Option<Lease<B>>) {
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            return (response, None);
        }

        let pool = self.clone();
        (response, Some(Lease { pool, connection }))
    }
}

/// A connection whose response is still being read.
pub(crate) struct Lease<B> {
    pool: Arc<Pool<B>>,
    connection: Connection<B>,
}

impl<B> Lease<B> {
    pub(crate) fn release(mut self) {
        self.connection.idle_since = Instant::now();

        let mut idle = self.pool.0.lock();
        if idle.len() == IDLE_CONNECTIONS {
            idle.pop_front();
        }
        idle.push_back(self.connection);
    }
}

struct Connection<B> {
    sender: SendRequest<B>,
    address: Address,
    idle_since: Instant,
}

impl<B> Connection<B> {
    fn is_spent(&self) -> bool {
        self.sender.is_closed() || self.idle_since.elapsed() > IDLE_TIME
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
    Some(copy)
}
