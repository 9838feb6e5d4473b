//! The accept loop. The modules below it serve one connection.

use std::future::{IntoFuture, pending};
use std::pin::Pin;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use hyper::body::Incoming;
use ng911_tls::{Acceptor, TlsStream};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tower::{BoxError, Service};

use self::intake::{Intake, Lifetime};

mod drain;
mod http1;
mod http2;
mod intake;
mod pause;
pub(crate) mod proxy;
mod rejection;

/// Serves `service` over HTTP/1.1, with upgrades, and HTTP/2 to the clients that `acceptor` admits.
///
/// Each request has the [`Peer`](crate::Peer), if there is one, and the
/// [`ConnectionInfo`](crate::ConnectionInfo) in its extensions. With the `axum` feature it also has
/// axum's `ConnectInfo<SocketAddr>`. When a peer's certificate expires, its requests in flight
/// finish and no new one reaches `service`. The limits on connections, handshakes and the request
/// rate of non-members are in [`Limits`](ng911_tls::Limits).
///
/// ```
/// use axum::{Router, routing::get};
/// use ng911_tower::{Client, RequireLayer, Role};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = ng911_testkit::TestPki::new()?;
/// let app = Router::new().route("/", get("hello").layer(RequireLayer::any_role([Role::ESRP])));
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let uri = format!("https://{}/", listener.local_addr()?);
/// let acceptor = pki.element([Role::PSAP])?.acceptor();
/// tokio::spawn(ng911_tower::serve(listener, acceptor, app).into_future());
///
/// for (role, status) in [(Role::ESRP, 200), (Role::LIS, 403)] {
///     let client: Client = Client::new(pki.element([role])?.connector());
///     assert_eq!(client.get(uri.parse()?).await?.status(), status);
/// }
/// # Ok(()) }
/// ```
///
/// # The service's type
///
/// It must be a tower `Service<http::Request<hyper::body::Incoming>>` that is `Clone + Send +
/// 'static`, and whose response is an `http::Response`. An axum `Router` is one once it has its
/// state; what `into_make_service` gives is not.
///
/// # Errors
///
/// It fails at once if `acceptor` has no identity, since no handshake could succeed.
pub fn serve<S>(listener: TcpListener, acceptor: Acceptor, service: S) -> Serve<S> {
    Serve {
        listener,
        acceptor,
        service,
        signal: Box::pin(pending()),
        grace: Duration::from_secs(30),
        idle_timeout: Duration::from_secs(600),
    }
}

/// A server that runs when it is awaited. See [`serve`].
#[must_use = "a server does nothing until it is awaited"]
pub struct Serve<S> {
    listener: TcpListener,
    acceptor: Acceptor,
    service: S,
    signal: Pin<Box<dyn Future<Output = ()> + Send>>,
    grace: Duration,
    idle_timeout: Duration,
}

impl<S> Serve<S> {
    /// Once `signal` completes: stops listening, lets requests in flight finish, and returns.
    pub fn with_graceful_shutdown(self, signal: impl Future<Output = ()> + Send + 'static) -> Self {
        Self {
            signal: Box::pin(signal),
            ..self
        }
    }

    /// How long a shutdown waits before it closes what is still open, such as WebSockets.
    /// Default: 30 s.
    pub fn shutdown_grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// How long a member's HTTP/1.1 connection may wait for the next request's headers. Default:
    /// 10 minutes. Other callers get 30 s at most. On HTTP/2 it bounds the wait for the first
    /// request, and after that a connection stays while it answers pings.
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self {
            idle_timeout,
            ..self
        }
    }
}

// A bound on `serve` itself would break released callers. So the compiler says "is not a future"
// of a wrong service, and then quotes these lines: the comment among them is for that reader.
impl<S, B> IntoFuture for Serve<S>
where
    // The service must be this. An axum Router is, once it has its state; a make-service is not.
    S: Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: Body<Data: From<Bytes> + Send, Error: Into<BoxError>> + Send + 'static,
{
    type Output = io::Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        // Each version has a task of its own size, since idle connections come in thousands.
        self.run(|stream, intake, lifetime| match is_http2(&stream) {
            true => http2::spawn(stream, intake, lifetime),
            false => {
                let builder = http1::builder(lifetime.header_timeout);
                tokio::spawn(http1::serve(&builder, stream, intake, lifetime.ended()));
            }
        })
    }
}

impl<S> Serve<S> {
    /// Serves as awaiting it would, with what a proxy needs: see the `proxy` module.
    #[doc(hidden)]
    pub fn proxy<B>(self) -> Pin<Box<dyn Future<Output = io::Result<()>> + Send>>
    where
        S: Service<Request<proxy::RequestBody>, Response = Response<B>> + Clone + Send + 'static,
        S::Future: Send + 'static,
        S::Error: Into<BoxError>,
        B: Body<Data = Bytes, Error: Into<BoxError> + Send> + Send + 'static,
    {
        self.run(|stream, intake, lifetime| match is_http2(&stream) {
            true => proxy::spawn_http2(stream, intake, lifetime),
            false => proxy::spawn_http1(stream, intake, lifetime),
        })
    }

    fn run(
        self,
        spawn: fn(TlsStream, Intake<S>, Lifetime),
    ) -> Pin<Box<dyn Future<Output = io::Result<()>> + Send>>
    where
        S: Clone + Send + 'static,
    {
        let Self {
            listener,
            acceptor,
            service,
            mut signal,
            grace,
            idle_timeout,
        } = self;
        if let Err(error) = acceptor.check_identity() {
            return Box::pin(async { Err(error) });
        }

        let service = intake::gate(service);
        let mut listener = acceptor.alpn(["h2", "http/1.1"]).listen(listener);
        Box::pin(async move {
            let (running, stopping) = watch::channel(());
            while let Some(stream) = listener.accept_until(&mut signal).await {
                let intake = Intake::new(&stream, service.clone());
                let lifetime = Lifetime::new(&stream, idle_timeout, stopping.clone());
                spawn(stream, intake, lifetime);
            }

            drop(running);
            listener.drain(grace).await;
            Ok(())
        })
    }
}

impl<S> fmt::Debug for Serve<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve")
            .field("listener", &self.listener)
            .finish_non_exhaustive()
    }
}

fn is_http2(stream: &TlsStream) -> bool {
    stream.alpn_protocol() == Some(b"h2")
}
