//! What every connection does, whichever version it speaks.

use std::error::Error;
use std::fmt;
use std::future::{Ready, pending, poll_fn, ready};
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{Either, MapErr, TryFutureExt};
use http::{Request, Response};
use hyper_util::service::{TowerToHyperService, TowerToHyperServiceFuture};
use ng911_tls::{ConnectionInfo, Peer, Requirement, Throttle, TlsStream};
use tokio::sync::watch;
use tower::{BoxError, Layer, Service};

use super::rejection::{Watch, Watched};
use crate::denial::{ResponseBody, too_many_requests};
use crate::gate::Action;
use crate::layer::{Require, RequireLayer};

/// How long a caller that is not a member may take over a request's headers.
const STRANGER_TIMEOUT: Duration = Duration::from_secs(30);

/// Turns away what a lapsed peer sends before its connection has closed.
pub(super) fn gate<S>(service: S) -> Require<S> {
    RequireLayer::new(Requirement::anyone()).layer(service)
}

/// Takes in one connection's requests: limits their rate, and says who sent them.
pub(super) struct Intake<S> {
    service: TowerToHyperService<Require<S>>,
    peer: Option<Peer>,
    info: ConnectionInfo,
    throttle: Option<Throttle>,
}

impl<S> Intake<S> {
    pub(super) fn new(stream: &TlsStream, service: Require<S>) -> Self {
        Self {
            service: TowerToHyperService::new(service),
            peer: stream.peer().cloned(),
            info: stream.info(),
            throttle: stream.throttle().cloned(),
        }
    }
}

impl<S, In, Out> hyper::service::Service<Request<In>> for Intake<S>
where
    S: Service<Request<In>, Response = Response<Out>, Error: Into<BoxError>> + Clone,
    ResponseBody<Out>: http_body::Body,
{
    type Response = Response<ResponseBody<Out>>;
    type Error = ServiceError;
    type Future = Either<
        Ready<Result<Self::Response, ServiceError>>,
        MapErr<
            Watched<TowerToHyperServiceFuture<Require<S>, Request<In>>>,
            fn(S::Error) -> ServiceError,
        >,
    >;

    fn call(&self, mut request: Request<In>) -> Self::Future {
        if let Some(throttle) = &self.throttle
            && let Err(retry_after) = throttle.check(&Action(&request))
        {
            return Either::Left(ready(Ok(too_many_requests(retry_after))));
        }

        let extensions = request.extensions_mut();
        extensions.insert(self.info);
        if let Some(peer) = &self.peer {
            extensions.insert(peer.clone());
        }
        #[cfg(feature = "axum")]
        if let Some(address) = self.info.remote_addr {
            extensions.insert(axum::extract::ConnectInfo(address));
        }

        let is_member = self.peer.as_ref().is_some_and(Peer::is_member);
        let watch = (!is_member).then(|| Watch::new(&mut request, self.info));
        let future = self.service.call(request);

        let boxed: fn(S::Error) -> _ = |error| ServiceError(error.into());
        Either::Right(Watched { future, watch }.map_err(boxed))
    }
}

/// The service's error, whose own type need not be `Send`.
#[derive(Debug)]
pub(super) struct ServiceError(BoxError);

impl fmt::Display for ServiceError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the service failed")
    }
}

impl Error for ServiceError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&*self.0)
    }
}

/// What ends a connection, other than its client.
pub(super) struct Lifetime {
    pub(super) header_timeout: Duration,
    peer: Option<Peer>,
    stopping: watch::Receiver<()>,
}

impl Lifetime {
    pub(super) fn new(
        stream: &TlsStream,
        idle_timeout: Duration,
        stopping: watch::Receiver<()>,
    ) -> Self {
        let peer = stream.peer().cloned();
        let header_timeout = match peer.as_ref().is_some_and(Peer::is_member) {
            true => idle_timeout,
            false => idle_timeout.min(STRANGER_TIMEOUT),
        };

        Self {
            header_timeout,
            peer,
            stopping,
        }
    }

    /// Completes when the connection should take no new request.
    pub(super) async fn ended(mut self) {
        let lapsed = pin!(async {
            match &self.peer {
                Some(peer) => drop(peer.lapsed().await),
                None => pending().await,
            }
        });

        tokio::select! {
            biased;
            () = lapsed => {}
            _ = self.stopping.changed() => {}
        }
    }
}

/// Runs one of hyper's connections to its end, with a call to `wind_down` once `stop` completes.
pub(super) async fn drive<C: Future<Output = hyper::Result<()>> + Unpin>(
    connection: &mut C,
    stop: Pin<&mut impl Future>,
    wind_down: impl FnOnce(&mut C),
) -> hyper::Result<()> {
    let finished = tokio::select! {
        biased;
        outcome = &mut *connection => Some(outcome),
        _ = stop => None,
    };
    let outcome = match finished {
        Some(outcome) => outcome,
        None => {
            wind_down(connection);
            connection.await
        }
    };

    if let Err(error) = &outcome {
        tracing::debug!(target: "ng911::http", %error, "connection ended");
    }
    outcome
}

/// Unlike tokio's `yield_now`, this does not wait for the I/O driver.
pub(super) async fn yield_once() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
