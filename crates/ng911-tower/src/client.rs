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

const IDLE_TIMEOUT: Duration = Duration::from_secs(90);

/// A pooling HTTP client for servers that a [`Connector`] admits. Clones share the pool.
///
/// Each response has the server's [`Peer`](crate::Peer) in its extensions. A connection is closed
/// if its server is revoked, and takes no new request once that has expired.
/// [`HandshakeError::find`](ng911_tls::HandshakeError::find) tells a refusal from other errors.
///
/// What the server must be is said to the connector. A second [`Connector::require`] replaces the
/// first, and [`Connector::also_require`] adds to it.
///
/// ```
/// use ng911_tower::tls::HandshakeError;
/// use ng911_tower::{Client, Requirement, Role};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = ng911_testkit::TestPki::new()?;
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let uri = format!("https://{}/", listener.local_addr()?);
/// let app = axum::Router::new().fallback("hello");
/// let acceptor = pki.element([Role::LOGGING])?.acceptor();
/// tokio::spawn(ng911_tower::serve(listener, acceptor, app).into_future());
///
/// let connector = pki.element([Role::ESRP])?.connector();
/// let to_logger = connector.require(Requirement::any_role([Role::LOGGING]));
/// let client: Client = Client::new(to_logger.clone());
/// assert_eq!(client.get(uri.parse()?).await?.status(), 200);
///
/// let client: Client = Client::new(to_logger.also_require(Requirement::any_role([Role::PSAP])));
/// let error = client.get(uri.parse()?).await.unwrap_err();
/// assert!(HandshakeError::find(&error).unwrap().to_string().contains("needs role PSAP"));
/// # Ok(()) }
/// ```
pub struct Client<B = String> {
    connector: HttpsConnector,
    idle_timeout: Duration,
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
        Self::with(connector.into(), IDLE_TIMEOUT)
    }

    /// A client with a new pool, which keeps an idle connection for this long. Default: 90 s.
    ///
    /// Make it shorter than the server's own timeout, or a request can cross the server's close.
    #[must_use]
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self::with(self.connector, idle_timeout)
    }

    /// Sends `request`, whose URI must be absolute.
    pub fn request(&self, request: Request<B>) -> ResponseFuture {
        // hyper gives a connector no way to retire one connection. A pool that is let go closes
        // each of its connections as soon as that is idle.
        if self.pool.load().has_lapsed.load(Ordering::Relaxed) {
            let pool = Self::pool(&self.connector, self.idle_timeout);
            self.pool.store(Arc::new(pool));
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

    fn with(connector: HttpsConnector, idle_timeout: Duration) -> Self {
        Self {
            pool: Arc::new(ArcSwap::from_pointee(Self::pool(&connector, idle_timeout))),
            connector,
            idle_timeout,
        }
    }

    fn pool(connector: &HttpsConnector, idle_timeout: Duration) -> Pool<B> {
        let mut connector = connector.clone();
        connector.has_lapsed = Arc::default();
        let has_lapsed = connector.has_lapsed.clone();
        let client = legacy::Client::builder(TokioExecutor::new())
            .timer(TokioTimer::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(idle_timeout)
            .http1_preserve_header_case(true)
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
            idle_timeout: self.idle_timeout,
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
