use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use ng911_tls::{Denial, Requirement, Role, authorize};
use pin_project_lite::pin_project;
use tower::{Layer, Service};

use crate::protocol::{CustomDenial, Gated, Respond, StandardDenial};

/// Lets a request through only if its peer meets a [`Requirement`].
///
/// The peer is judged anew on each request, with no allocation and no lock. A request with no
/// verified peer is denied, unless the requirement is [`Requirement::anyone`].
///
/// ```
/// use ng911_tower::{RequireLayer, Requirement, Role};
///
/// RequireLayer::any_role([Role::ESRP, Role::BCF]);
/// RequireLayer::new(Requirement::id_within(["state.example"]).and(Requirement::confirmed()));
/// ```
#[derive(Clone, Debug)]
pub struct RequireLayer<D = StandardDenial> {
    requirement: Arc<Requirement>,
    denial: D,
}

impl RequireLayer {
    /// Demands `requirement`. A role in it that looks misspelt is logged as a warning.
    pub fn new(requirement: Requirement) -> Self {
        ng911_tls::warn_of_unknown_roles(&requirement);
        Self {
            requirement: Arc::new(requirement),
            denial: StandardDenial,
        }
    }

    /// Demands any verified member of the PKI.
    pub fn member() -> Self {
        Self::new(Requirement::member())
    }

    /// Demands at least one of `roles`.
    pub fn any_role(roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        Self::new(Requirement::any_role(roles))
    }

    /// Demands every one of `roles`.
    pub fn all_roles(roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        Self::new(Requirement::all_roles(roles))
    }

    /// Answers denied requests with `respond`, which gives the inner service's response type.
    ///
    /// ```
    /// use axum::{extract::Request, http::StatusCode, response::IntoResponse, routing::get};
    /// use ng911_tower::RequireLayer;
    ///
    /// let hidden = RequireLayer::member().on_denial(|_: &Request, _| StatusCode::NOT_FOUND.into_response());
    /// let app: axum::Router = axum::Router::new().route("/", get("hello").layer(hidden));
    /// ```
    pub fn on_denial<F, Req, Res>(self, respond: F) -> RequireLayer<CustomDenial<F>>
    where
        F: Fn(&Req, &Denial) -> Res,
    {
        RequireLayer {
            requirement: self.requirement,
            denial: CustomDenial(respond),
        }
    }
}

impl<D> RequireLayer<D> {
    #[doc(hidden)]
    pub fn requirement(&self) -> &Requirement {
        &self.requirement
    }

    /// The layer's decision on `request`, with no service. A denial is audited.
    pub fn check(&self, request: &impl Gated) -> Result<(), Denial> {
        authorize(
            &self.requirement,
            request.peer(),
            request.remote_addr(),
            &Action(request),
        )
    }
}

impl<S, D: Clone> Layer<S> for RequireLayer<D> {
    type Service = Require<S, D>;

    fn layer(&self, inner: S) -> Self::Service {
        Require {
            inner,
            layer: self.clone(),
        }
    }
}

/// The service that [`RequireLayer`] makes.
#[derive(Clone, Debug)]
pub struct Require<S, D = StandardDenial> {
    inner: S,
    layer: RequireLayer<D>,
}

impl<S, D, Req> Service<Req> for Require<S, D>
where
    S: Service<Req>,
    D: Respond<Req, S::Response>,
    Req: Gated,
{
    type Response = D::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Response, D::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Req) -> Self::Future {
        let responder = &self.layer.denial;
        let state = match self.layer.check(&request) {
            Ok(()) => State::Allowed {
                future: self.inner.call(request),
                wrap: D::allowed,
            },
            Err(denial) => State::Denied {
                response: Some(responder.denied(&request, &denial)),
            },
        };
        ResponseFuture { state }
    }
}

#[cfg(feature = "tonic")]
impl<S: tonic::server::NamedService, D> tonic::server::NamedService for Require<S, D> {
    const NAME: &'static str = S::NAME;
}

/// Describes a request in an audit event.
pub(crate) struct Action<'a, Req>(pub(crate) &'a Req);

impl<Req: Gated> fmt::Display for Action<'_, Req> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f)
    }
}

pin_project! {
    /// The future of [`Require`].
    pub struct ResponseFuture<F, Inner, Response> {
        #[pin]
        state: State<F, Inner, Response>,
    }
}

pin_project! {
    #[project = Projected]
    enum State<F, Inner, Response> {
        Allowed { #[pin] future: F, wrap: fn(Inner) -> Response },
        Denied { response: Option<Response> },
    }
}

impl<F, Inner, Response, E> Future for ResponseFuture<F, Inner, Response>
where
    F: Future<Output = Result<Inner, E>>,
{
    type Output = Result<Response, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().state.project() {
            Projected::Allowed { future, wrap } => future.poll(cx).map_ok(*wrap),
            Projected::Denied { response } => response
                .take()
                .map_or(Poll::Pending, |r| Poll::Ready(Ok(r))),
        }
    }
}

impl<F, Inner, Response> fmt::Debug for ResponseFuture<F, Inner, Response> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
