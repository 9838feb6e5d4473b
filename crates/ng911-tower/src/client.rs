use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{Request, Response, Uri};
use http_body::Body;
use hyper::body::Incoming;
use hyper_util::client::legacy::{self, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use ng911_tls::Connector;
use tower::{BoxError, Service};

use crate::HttpsConnector;

/// A pooling HTTP client for servers that a [`Connector`] admits. Clones share the pool.
///
/// Each response has the server's [`Peer`](crate::Peer) in its extensions. A connection is closed
/// if its server is revoked, and takes no new request once that has expired.
/// [`HandshakeError::find`](ng911_tls::HandshakeError::find) tells a refusal from other errors.
///
/// ```no_run
/// use ng911_tower::{Client, Requirement, Role};
///
/// # async fn run(tls: ng911_tower::Ng911Tls) -> Result<(), Box<dyn std::error::Error>> {
/// let client: Client = Client::new(tls.connector().require(Requirement::any_role([Role::LOGGING])));
/// let response = client.get("https://log.state.example/Logging/Versions".parse()?).await?;
/// # Ok(()) }
/// ```
pub struct Client<B = String> {
    connector: HttpsConnector,
    pool: Arc<ArcSwap<Pool<B>>>,
}

struct Pool<B> {
    client: legacy::Client<HttpsConnector, B>,
    has_lapsed: Arc<AtomicBool>,
}

impl<B> Client<B>
where
    B: Body<Data: Send, Error: Into<BoxError>> + Send + Unpin + 'static,
{
    /// A client that dials through `connector`, which is a [`Connector`] or an [`HttpsConnector`].
    pub fn new(connector: impl Into<HttpsConnector>) -> Self {
        let connector = connector.into();
        Self {
            pool: Arc::new(ArcSwap::from_pointee(Self::pool(&connector))),
            connector,
        }
    }

    /// Sends `request`, whose URI must be absolute.
    pub fn request(&self, request: Request<B>) -> ResponseFuture {
        // hyper gives a connector no way to retire one connection. A pool that is let go closes
        // each of its connections as soon as that is idle.
        if self.pool.load().has_lapsed.load(Ordering::Relaxed) {
            self.pool.store(Arc::new(Self::pool(&self.connector)));
        }
        self.pool.load().client.request(request)
    }

    /// Sends a GET request.
    pub fn get(&self, uri: Uri) -> ResponseFuture
    where
        B: Default,
    {
        let mut request = Request::default();
        *request.uri_mut() = uri;
        self.request(request)
    }

    fn pool(connector: &HttpsConnector) -> Pool<B> {
        let mut connector = connector.clone();
        connector.has_lapsed = Arc::default();
        let has_lapsed = connector.has_lapsed.clone();
        let client = legacy::Client::builder(TokioExecutor::new())
            .timer(TokioTimer::new())
            .pool_timer(TokioTimer::new())
            .http2_keep_alive_interval(Duration::from_secs(60))
            .build(connector);
        Pool { client, has_lapsed }
    }
}

impl<B> Service<Request<B>> for Client<B>
where
    B: Body<Data: Send, Error: Into<BoxError>> + Send + Unpin + 'static,
{
    type Response = Response<Incoming>;
    type Error = legacy::Error;
    type Future = ResponseFuture;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        self.request(request)
    }
}

impl<B> Clone for Client<B> {
    fn clone(&self) -> Self {
        Self {
            connector: self.connector.clone(),
            pool: self.pool.clone(),
        }
    }
}

impl<B> fmt::Debug for Client<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(&self.connector).finish()
    }
}

impl From<Connector> for HttpsConnector {
    fn from(connector: Connector) -> Self {
        Self::new(connector)
    }
}
