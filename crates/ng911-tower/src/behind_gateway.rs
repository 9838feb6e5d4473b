//! The opt-in by which a service takes the gateway's word for who is calling.

use std::task::{Context, Poll};

use http::Request;
use ng911_tls::{ConnectionInfo, Peer};
use tower::{Layer, Service};

use crate::forwarded::ForwardedPeer;

/// Believes the `NG911-*` headers of each request, for a service behind `ng911 gateway`.
///
/// **Whoever can reach the service can claim any identity.** Listen on a Unix socket that only the
/// gateway may open, or on loopback of a host with no other users.
///
/// It gives the request a [`ForwardedPeer`], which the layers and rules inside it judge as they
/// would a [`Peer`]. It works on HTTP and on SIP. A request that came over this library's own TLS
/// keeps its verified peer, and its headers are not believed.
///
/// ```
/// use axum::{Router, body::Body, http::Request, routing::get};
/// use ng911_tower::{ForwardedPeer, RequireLayer, Role, TrustGatewayHeadersLayer};
/// use tower::ServiceExt;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let app = Router::new()
///     .route("/", get(async |peer: ForwardedPeer| format!("hello, {peer}")))
///     .layer(RequireLayer::any_role([Role::ESRP]))
///     .layer(TrustGatewayHeadersLayer::new());
///
/// for (role, status) in [("ESRP", 200), ("LIS", 403)] {
///     let request = Request::get("/")
///         .header("NG911-Id-Type", "elementId")
///         .header("NG911-Id", "one.state.example")
///         .header("NG911-Roles", role)
///         .header("NG911-Status", "confirmed");
///     assert_eq!(app.clone().oneshot(request.body(Body::empty())?).await?.status(), status);
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct TrustGatewayHeadersLayer {}

impl TrustGatewayHeadersLayer {
    /// The layer. Put it outside those that gate.
    pub fn new() -> Self {
        Self {}
    }
}

impl<S> Layer<S> for TrustGatewayHeadersLayer {
    type Service = TrustGatewayHeaders<S>;

    fn layer(&self, inner: S) -> Self::Service {
        TrustGatewayHeaders { inner }
    }
}

/// The service that [`TrustGatewayHeadersLayer`] makes.
#[derive(Clone, Debug)]
pub struct TrustGatewayHeaders<S> {
    inner: S,
}

impl<S: Service<Req>, Req: Forwarded> Service<Req> for TrustGatewayHeaders<S> {
    type Response = S::Response;
    type Error = S::Error;
    type Future = S::Future;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Req) -> Self::Future {
        request.trust_headers();
        self.inner.call(request)
    }
}

#[cfg(feature = "tonic")]
impl<S: tonic::server::NamedService> tonic::server::NamedService for TrustGatewayHeaders<S> {
    const NAME: &'static str = S::NAME;
}

/// A request that a gateway may have passed on.
pub trait Forwarded {
    /// Takes its sender from its headers, unless it came over TLS.
    fn trust_headers(&mut self);
}

impl<B> Forwarded for Request<B> {
    fn trust_headers(&mut self) {
        let extensions = self.extensions();
        if extensions.get::<ConnectionInfo>().is_some() || extensions.get::<Peer>().is_some() {
            return;
        }

        let peer = ForwardedPeer::from_headers(|name| self.headers().get_all(name).into_iter());
        if let Some(peer) = peer {
            self.extensions_mut().insert(peer);
        }
    }
}

#[cfg(feature = "axum")]
mod extract {
    use std::convert::Infallible;

    use axum::body::Body;
    use axum::extract::{FromRequestParts, OptionalFromRequestParts};
    use http::header::CONTENT_TYPE;
    use http::request::Parts;
    use http::{Request, Response};
    use ng911_tls::Denial;

    use crate::denial::{ResponseBody, answer};
    use crate::forwarded::ForwardedPeer;
    use crate::gate::Gate;

    /// Answers 403 unless the gateway named a member. Only the audit event says why, since no
    /// acceptor is there to tell whether a denial may.
    impl<S: Sync> FromRequestParts<S> for ForwardedPeer {
        type Rejection = Response<ResponseBody<Body>>;

        async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
            if let Some(peer) = parts.extensions.get::<Self>() {
                return Ok(peer.clone());
            }

            let request = Request::from_parts(parts.clone(), ());
            let denial = Denial::NoCertificate;
            _ = Gate::default().deny(denial.clone(), &request);
            Err(answer(parts.headers.get(CONTENT_TYPE), &denial, false))
        }
    }

    /// Gives `None` unless the gateway named a member.
    impl<S: Sync> OptionalFromRequestParts<S> for ForwardedPeer {
        type Rejection = Infallible;

        async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Infallible> {
            Ok(parts.extensions.get().cloned())
        }
    }
}
