use std::future::{IntoFuture, pending};
use std::pin::{Pin, pin};
use std::time::Duration;
use std::{fmt, io};

use ng911_tls::Acceptor;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tower::{BoxError, Service};

use crate::{Endpoint, Request, Response};

/// Gives `service` the requests of the clients that `acceptor` admits.
///
/// Each link runs as [`Incoming::serve`](crate::Incoming::serve) says. Put a
/// [`Router`](crate::Router) or a [`RequireLayer`](crate::RequireLayer) around the service to gate it.
///
/// It fails at once if `acceptor` has no identity, since no handshake could succeed.
///
/// ```
/// use ng911_sip::{Endpoint, Layer, Method, Request, RequireLayer, Role, StatusCode};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = ng911_testkit::TestPki::new()?;
/// let agree = ng911_sip::service_fn(async |request: Request| {
///     Ok::<_, std::convert::Infallible>(request.reply(StatusCode::OK))
/// });
/// let service = RequireLayer::any_role([Role::ESRP]).layer(agree);
///
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let (address, psap) = (listener.local_addr()?, pki.element([Role::PSAP])?);
/// tokio::spawn(ng911_sip::serve(listener, psap.acceptor(), service).into_future());
///
/// for (role, expected) in [(Role::ESRP, StatusCode::OK), (Role::LIS, StatusCode::FORBIDDEN)] {
///     let connector = pki.element([role])?.connector();
///     let (link, incoming) = Endpoint::new().dial(&connector, "localhost", address).await?;
///     tokio::spawn(incoming.serve(agree));
///
///     let ping = Request::builder(Method::OPTIONS, "sip:psap.test")
///         .header("Via", "SIP/2.0/TLS caller.test;branch=z9hG4bK1")
///         .header("From", "<sip:caller.test>;tag=1")
///         .header("To", "<sip:psap.test>")
///         .header("Call-ID", "1")
///         .header("CSeq", "1 OPTIONS");
///     let response = link.request(ping.build()?).await?.last().await?;
///     assert_eq!(response.status(), expected);
/// }
/// # Ok(()) }
/// ```
pub fn serve<S>(listener: TcpListener, acceptor: Acceptor, service: S) -> Serve<S> {
    let shutdown = (Box::pin(pending()) as _, Duration::from_secs(30));
    Serve {
        listener,
        acceptor,
        service,
        endpoint: Endpoint::new(),
        shutdown,
    }
}

/// A SIP server that runs when it is awaited. See [`serve`].
#[must_use = "a server does nothing until it is awaited"]
pub struct Serve<S> {
    listener: TcpListener,
    acceptor: Acceptor,
    service: S,
    endpoint: Endpoint,
    shutdown: (Pin<Box<dyn Future<Output = ()> + Send>>, Duration),
}

impl<S> Serve<S> {
    /// Shares `endpoint`'s limits and dialogs, as an element that also dials should.
    pub fn endpoint(self, endpoint: Endpoint) -> Self {
        Self { endpoint, ..self }
    }

    /// Once `signal` completes: stops listening, [drains](crate::Link::drain) each link, and returns.
    pub fn with_graceful_shutdown(
        mut self,
        signal: impl Future<Output = ()> + Send + 'static,
    ) -> Self {
        self.shutdown.0 = Box::pin(signal);
        self
    }

    /// How long a shutdown waits before it closes the links that are still open. Default: 30 s.
    pub fn shutdown_grace(mut self, grace: Duration) -> Self {
        self.shutdown.1 = grace;
        self
    }
}

impl<S> IntoFuture for Serve<S>
where
    // The service must be this, as a Router around a `service_fn` is. The compiler quotes this line.
    S: Service<Request, Response = Option<Response>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Into<BoxError>,
{
    type Output = io::Result<()>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            listener,
            acceptor,
            service,
            endpoint,
            shutdown: (mut signal, grace),
        } = self;
        Box::pin(async move {
            acceptor.check_identity()?;
            let mut listener = acceptor.listen(listener);
            let (running, stopping) = watch::channel(());
            while let Some(stream) = listener.accept_until(&mut signal).await {
                let (link, incoming) = endpoint.link(stream);
                let (serving, mut stopping) = (incoming.serve(service.clone()), stopping.clone());
                tokio::spawn(async move {
                    let mut serving = pin!(serving);
                    tokio::select! {
                        _ = &mut serving => return,
                        _ = stopping.changed() => link.drain(),
                    }
                    serving.await;
                });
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
