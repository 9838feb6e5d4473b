use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::Either;
use ng911_tls::identity::Caller;
use ng911_tower::{Denial, RequireLayer, Requirement, ResponseFuture};
use pin_project_lite::pin_project;
use tower::{Layer, Service};

use crate::dialog::Digest;
use crate::message::{Method, Request, Response};
use crate::route::Route;

/// A layer that picks the [`RequireLayer`] for each request.
///
/// - The first route that matches decides. With none, the answer is 403.
/// - ACK, CANCEL, BYE and PRACK pass, unless they match a route that names them.
/// - Any other request skips the routes only [inside a known dialog](Request::is_in_dialog).
///
/// ```
/// use ng911_sip::{Method, RequireLayer, Requirement, Role, Route, Router};
///
/// let sos = Route::new().method(Method::INVITE).uri("urn:service:sos");
/// let router = Router::new()
///     .route(sos, RequireLayer::new(Requirement::anyone()))
///     .route(Route::new().method(Method::SUBSCRIBE), RequireLayer::any_role([Role::ESRP]));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Router {
    rules: Arc<Vec<Rule>>,
    otherwise: Rule,
}

#[derive(Clone, Debug)]
struct Rule {
    route: Route,
    layer: RequireLayer,
    /// Of what the route matches, so that it holds across reloads and between processes.
    id: Digest,
}

impl Rule {
    fn new(route: Route, layer: RequireLayer) -> Self {
        let id = Digest::of([route.to_string().to_ascii_lowercase().as_bytes()]);
        Self { route, layer, id }
    }
}

impl Router {
    /// A router with no routes.
    pub fn new() -> Self {
        Self {
            rules: Arc::default(),
            otherwise: Rule::new(Route::new(), RequireLayer::new(Requirement::nobody())),
        }
    }

    /// Adds a route after the others.
    pub fn route(mut self, route: Route, layer: RequireLayer) -> Self {
        Arc::make_mut(&mut self.rules).push(Rule::new(route, layer));
        self
    }

    /// The router's decision on `request`, with no service. A denial is audited.
    pub fn check(&self, request: &Request) -> Result<(), Denial> {
        self.decide(request).map(drop)
    }

    /// As [`check`](Self::check), with the id of the route that let the request pass, if one did.
    pub(crate) fn decide(&self, request: &Request) -> Result<Option<Digest>, Denial> {
        let Some(rule) = self.rule_for(request) else {
            return Ok(None);
        };
        rule.layer.check(request)?;
        Ok(Some(rule.id))
    }

    /// What the route with `id` demands now.
    pub(crate) fn requirement_of(&self, id: Digest) -> Option<&Requirement> {
        let rule = self.rules.iter().find(|rule| rule.id == id)?;
        Some(rule.layer.requirement())
    }

    pub(crate) fn names(&self, method: &Method) -> bool {
        self.rules.iter().any(|rule| rule.route.names(method))
    }

    /// Whether a stranger may call `uri`.
    pub(crate) fn lets_anyone_call(&self, uri: &str) -> bool {
        let rule = self
            .rules
            .iter()
            .find(|rule| rule.route.matches_call_to(uri));
        rule.is_some_and(|rule| rule.layer.requirement().check(Caller::Anonymous).is_ok())
    }

    fn rule_for(&self, request: &Request) -> Option<&Rule> {
        let matched = || self.rules.iter().find(|rule| rule.route.matches(request));
        match request.method().starts_nothing() {
            true => matched(),
            false if request.is_in_dialog() => None,
            false => matched().or(Some(&self.otherwise)),
        }
    }
}

impl Default for Router {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for Router {
    type Service = Routed<S>;

    fn layer(&self, inner: S) -> Routed<S> {
        Routed {
            inner,
            router: self.clone(),
        }
    }
}

/// The service that a [`Router`] makes.
#[derive(Clone, Debug)]
pub struct Routed<S> {
    inner: S,
    router: Router,
}

impl<S: Service<Request, Response = Option<Response>>> Service<Request> for Routed<S> {
    type Response = Option<Response>;
    type Error = S::Error;
    type Future = RoutedFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let inner = match self.router.rule_for(&request) {
            Some(rule) => Either::Left(rule.layer.layer(&mut self.inner).call(request)),
            None => Either::Right(self.inner.call(request)),
        };
        RoutedFuture { inner }
    }
}

pin_project! {
    /// The future of [`Routed`].
    pub struct RoutedFuture<F> {
        #[pin]
        inner: Either<ResponseFuture<F, Option<Response>, Option<Response>>, F>,
    }
}

impl<F: Future<Output = Result<Option<Response>, E>>, E> Future for RoutedFuture<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().inner.poll(cx)
    }
}

impl<F> fmt::Debug for RoutedFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RoutedFuture").finish_non_exhaustive()
    }
}
