use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use ng911_tls::{Denial, Requirement, Role};
use pin_project_lite::pin_project;
use tower::{Layer, Service};

use crate::gate::Gate;
use crate::protocol::{CustomDenial, Gated, Respond, StandardDenial};

/// Lets a request through only if its peer meets a [`Requirement`].
///
/// The peer is judged anew on each request, with no allocation and no lock. A request with no
/// verified peer is denied, unless the requirement is [`Requirement::anyone`].
///
/// It guards only what it wraps. A [`RulesLayer`](crate::RulesLayer) guards a whole service.
///
/// ```
/// use axum::{Router, body::Body, http::Request, routing::get};
/// use ng911_tower::{RequireLayer, Role};
/// use tower::ServiceExt;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let routers = RequireLayer::any_role([Role::ESRP, Role::BCF]);
/// let app = Router::new().route("/", get("hello").layer(routers));
///
/// let pki = ng911_testkit::TestPki::new()?;
/// for (role, status) in [(Role::ESRP, 200), (Role::LIS, 403)] {
///     let request = Request::get("/").extension(pki.peer([role]).await?).body(Body::empty())?;
///     assert_eq!(app.clone().oneshot(request).await?.status(), status);
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct RequireLayer<D = StandardDenial> {
    requirement: Arc<Requirement>,
    is_report_only: bool,
    denial: D,
}

impl RequireLayer {
    /// Demands `requirement`. A role in it that looks misspelt is logged as a warning.
    pub fn new(requirement: Requirement) -> Self {
        ng911_tls::warn_of_unknown_roles(&requirement);
        Self {
            requirement: Arc::new(requirement),
            is_report_only: false,
            denial: StandardDenial::default(),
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

    /// With `false`, a denial does not say why. The audit event still does.
    #[must_use]
    pub fn explain_denials(mut self, on: bool) -> Self {
        self.denial = StandardDenial::explaining(on);
        self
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
            is_report_only: self.is_report_only,
            denial: CustomDenial(respond),
        }
    }
}

impl<D> RequireLayer<D> {
    /// Lets what would be denied pass, and audits it as `would_deny`. A peer that has lapsed is
    /// still denied. Turning this on is logged as a warning.
    #[must_use]
    pub fn report_only(mut self, on: bool) -> Self {
        if on {
            ng911_tls::warn_of_report_only(&format_args!("the layer for {}", self.requirement));
        }
        self.is_report_only = on;
        self
    }

    /// The layer's decision on `request`, with no service. A denial is audited.
    pub fn check(&self, request: &impl Gated) -> Result<(), Denial> {
        let gate = Gate {
            route: None,
            is_report_only: self.is_report_only,
        };
        gate.check(&self.requirement, request)
    }

    /// Its requirement, whether it only reports, and how it answers.
    #[doc(hidden)]
    pub fn into_parts(self) -> (Arc<Requirement>, bool, D) {
        (self.requirement, self.is_report_only, self.denial)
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
        match self.layer.check(&request) {
            Ok(()) => ResponseFuture::allowed(self.inner.call(request), D::allowed),
            Err(denial) => ResponseFuture::denied(self.layer.denial.denied(&request, &denial)),
        }
    }
}

#[cfg(feature = "tonic")]
impl<S: tonic::server::NamedService, D> tonic::server::NamedService for Require<S, D> {
    const NAME: &'static str = S::NAME;
}

pin_project! {
    /// The future of [`Require`] and [`RulesService`](crate::RulesService).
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

#[doc(hidden)]
impl<F, Inner, Response> ResponseFuture<F, Inner, Response> {
    pub fn allowed(future: F, wrap: fn(Inner) -> Response) -> Self {
        let state = State::Allowed { future, wrap };
        Self { state }
    }

    pub fn denied(response: Response) -> Self {
        let response = Some(response);
        let state = State::Denied { response };
        Self { state }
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
