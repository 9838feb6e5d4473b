use std::future::{IntoFuture, pending};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use futures_util::future::Either;
use http::{Request, Response};
use http_body::Body;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use ng911_tls::{Acceptor, Peer, Requirement, TlsStream};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::timeout;
use tower::{BoxError, Layer, Service};

use crate::denial::{ResponseBody, too_many_requests};
use crate::gate::Action;
use crate::layer::RequireLayer;

/// How long a caller that is not a member may take over a request's headers.
const STRANGER_TIMEOUT: Duration = Duration::from_secs(30);
const PING_INTERVAL: Duration = Duration::from_secs(60);

/// Serves `service` over HTTP/1.1, with upgrades, and HTTP/2 to the clients that `acceptor` admits.
///
/// Each request has the [`Peer`], if there is one, and the
/// [`ConnectionInfo`](crate::ConnectionInfo) in its extensions. When a peer's certificate expires,
/// its requests in flight finish and no new one reaches `service`. The limits on connections,
/// handshakes and the request rate of non-members are in [`Limits`](ng911_tls::Limits).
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

impl<S, B> IntoFuture for Serve<S>
where
    S: Service<Request<Incoming>, Response = Response<B>> + Clone + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: Body<Data: From<Bytes> + Send, Error: Into<BoxError>> + Send + 'static,
{
    type Output = io::Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            listener,
            acceptor,
            service,
            mut signal,
            grace,
            idle_timeout,
        } = self;
        // This turns away what a lapsed peer sends before its connection has closed.
        let service = RequireLayer::new(Requirement::anyone()).layer(service);
        let mut listener = acceptor.alpn(["h2", "http/1.1"]).listen(listener);
        Box::pin(async move {
            let (running, stopping) = watch::channel(());
            while let Some(stream) = listener.accept_until(&mut signal).await {
                spawn_connection(stream, service.clone(), stopping.clone(), idle_timeout);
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

/// Each version has a task of its own size, since idle connections come in thousands.
fn spawn_connection<S, B>(
    stream: TlsStream,
    service: S,
    stopping: watch::Receiver<()>,
    idle_timeout: Duration,
) where
    S: Service<Request<Incoming>, Response = Response<ResponseBody<B>>> + Clone + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError>,
    B: Body<Data: From<Bytes> + Send, Error: Into<BoxError>> + Send + 'static,
{
    let (peer, info) = (stream.peer().cloned(), stream.info());
    let is_member = peer.as_ref().is_some_and(Peer::is_member);
    let patience = if is_member {
        idle_timeout
    } else {
        idle_timeout.min(STRANGER_TIMEOUT)
    };
    let (service, attached) = (TowerToHyperService::new(service), peer.clone());
    let throttle = stream.throttle().cloned();
    let call = move |mut request: Request<Incoming>| {
        if let Some(throttle) = &throttle
            && let Err(retry_after) = throttle.check(&Action(&request))
        {
            return Either::Left(async move { Ok(too_many_requests(retry_after)) });
        }

        let extensions = request.extensions_mut();
        extensions.insert(info);
        if let Some(peer) = &attached {
            extensions.insert(peer.clone());
        }
        Either::Right(service.call(request))
    };

    if stream.alpn_protocol() == Some(b"h2") {
        let has_asked = Arc::new(AtomicBool::new(false));
        let asks = has_asked.clone();
        let service = service_fn(move |request| {
            asks.store(true, Ordering::Relaxed);
            call(request)
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_INTERVAL)
            .serve_connection(TokioIo::new(stream), service);
        let serving = drive(
            Box::pin(connection),
            |c| c.graceful_shutdown(),
            peer,
            stopping,
        );
        // Pings begin only after the client's preface, which may never come.
        tokio::spawn(async move {
            let mut serving = pin!(serving);
            if timeout(patience, &mut serving).await.is_err() && has_asked.load(Ordering::Relaxed) {
                serving.await;
            }
        });
    } else {
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(patience)
            .serve_connection(TokioIo::new(stream), service_fn(call))
            .with_upgrades();
        tokio::spawn(drive(
            Box::pin(connection),
            |c| c.graceful_shutdown(),
            peer,
            stopping,
        ));
    }
}

async fn drive<C: Future<Output = hyper::Result<()>>>(
    mut connection: Pin<Box<C>>,
    wind_down: impl FnOnce(Pin<&mut C>),
    peer: Option<Peer>,
    mut stopping: watch::Receiver<()>,
) {
    let lapsed = pin!(async {
        match &peer {
            Some(peer) => drop(peer.lapsed().await),
            None => pending().await,
        }
    });
    let finished = tokio::select! {
        biased;
        outcome = &mut connection => Some(outcome),
        () = lapsed => None,
        _ = stopping.changed() => None,
    };
    let outcome = match finished {
        Some(outcome) => outcome,
        None => {
            wind_down(connection.as_mut());
            connection.await
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(target: "ng911::http", %error, "connection ended");
    }
}
