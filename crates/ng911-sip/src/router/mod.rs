use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll};

use ng911_tls::identity::Caller;
use ng911_tower::internal::Gate;
use ng911_tower::protocol::{Respond, StandardDenial};
use ng911_tower::{Denial, RequireLayer, Requirement, ResponseFuture};
use pin_project_lite::pin_project;
use tower::{Layer, Service};

use crate::dialog::Digest;
use crate::message::{Method, Request, Response};
use crate::route::Route;

#[cfg(feature = "toml")]
pub(crate) mod reading;
mod rule;

use rule::Rule;

/// A layer that picks the [`RequireLayer`] for each request.
///
/// - The first route that matches decides. With none, the answer is 403.
/// - ACK, CANCEL, BYE and PRACK pass, unless they match a route that names them.
/// - Any other request skips the routes only [inside a known dialog](Request::is_in_dialog).
///
/// ```
/// use ng911_sip::{Method, Request, RequireLayer, Requirement, Role, Route, Router};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let sos = Route::new().method(Method::INVITE).uri("urn:service:sos");
/// let router = Router::new()
///     .route(sos, RequireLayer::new(Requirement::anyone()))
///     .route(Route::new().method(Method::SUBSCRIBE), RequireLayer::any_role([Role::ESRP]));
///
/// let subscribe = Request::builder(Method::SUBSCRIBE, "sip:psap.example").build()?;
/// assert_eq!(router.check(&subscribe).unwrap_err().code(), "no_certificate");
///
/// let esrp = ng911_testkit::TestPki::new()?.peer([Role::ESRP]).await?;
/// assert!(router.check(&subscribe.with_peer(esrp)).is_ok());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Router {
    rules: Arc<Vec<Rule>>,
    otherwise: Rule,
    is_report_only: bool,
    explains_denials: bool,
}

impl Router {
    /// A router with no routes.
    pub fn new() -> Self {
        let nobody = Arc::new(Requirement::nobody());
        Self {
            rules: Arc::default(),
            otherwise: Rule::new(Route::new(), nobody, false, StandardDenial::default()),
            is_report_only: false,
            explains_denials: true,
        }
    }

    /// Adds a route after the others. `layer` may [report only](RequireLayer::report_only), or have
    /// [its own answer](RequireLayer::on_denial).
    pub fn route(
        self,
        route: Route,
        layer: RequireLayer<
            impl Respond<Request, Option<Response>, Response = Option<Response>> + Send + Sync + 'static,
        >,
    ) -> Self {
        let (requirement, is_report_only, responder) = layer.into_parts();
        self.with_rule(Rule::new(route, requirement, is_report_only, responder))
    }

    fn with_rule(mut self, rule: Rule) -> Self {
        Arc::make_mut(&mut self.rules).push(rule);
        self
    }

    /// Lets all that the router would deny pass, and audits it as `would_deny`. That includes a
    /// request that no route names. A peer that has lapsed is still denied.
    pub fn report_only(mut self, on: bool) -> Self {
        if on {
            ng911_tls::warn_of_report_only(&"the whole SIP router");
        }
        self.is_report_only = on;
        self
    }

    /// With `false`, a 403 has no `Warning` that says why. The audit event still does.
    pub fn explain_denials(mut self, on: bool) -> Self {
        self.explains_denials = on;
        self
    }

    /// The router's decision on `request`, with no service. A denial is audited.
    pub fn check(&self, request: &Request) -> Result<(), Denial> {
        match self.rule_for(request) {
            Some(rule) => self.apply(rule, request),
            None => Ok(()),
        }
    }

    /// Gives the id of the route that let the request pass, if one did, or the answer to a denial.
    pub(crate) fn decide(&self, request: &Request) -> Result<Option<Digest>, Option<Response>> {
        let Some(rule) = self.rule_for(request) else {
            return Ok(None);
        };
        match self.apply(rule, request) {
            Ok(()) => Ok(Some(rule.id)),
            Err(denial) => Err(rule.answer(request, &denial, self.explains_denials)),
        }
    }

    fn apply(&self, rule: &Rule, request: &Request) -> Result<(), Denial> {
        let is_named = !std::ptr::eq(rule, &self.otherwise);
        let gate = Gate {
            route: is_named.then_some(&rule.route),
            is_report_only: self.only_reports(rule),
        };
        gate.check(&rule.requirement, request)
    }

    /// What a caller must meet, now, to pass the route with `id`.
    pub(crate) fn requirement_of(&self, id: Digest) -> Option<&Requirement> {
        let mut rules = self.rules.iter().chain([&self.otherwise]);
        Some(self.enforced(rules.find(|rule| rule.id == id)?))
    }

    /// A rule that only reports holds nobody back.
    fn enforced<'a>(&self, rule: &'a Rule) -> &'a Requirement {
        static ANYONE: LazyLock<Requirement> = LazyLock::new(Requirement::anyone);
        match self.only_reports(rule) {
            true => &ANYONE,
            false => &rule.requirement,
        }
    }

    fn only_reports(&self, rule: &Rule) -> bool {
        self.is_report_only || rule.is_report_only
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
        let requirement = self.enforced(rule.unwrap_or(&self.otherwise));
        requirement.check(Caller::Anonymous).is_ok()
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
        let inner = match self.router.decide(&request) {
            Ok(_) => ResponseFuture::allowed(self.inner.call(request), |response| response),
            Err(answer) => ResponseFuture::denied(answer),
        };
        RoutedFuture { inner }
    }
}

pin_project! {
    /// The future of [`Routed`].
    pub struct RoutedFuture<F> {
        #[pin]
        inner: ResponseFuture<F, Option<Response>, Option<Response>>,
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
