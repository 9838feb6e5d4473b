use std::sync::Arc;
use std::task::{Context, Poll};

use arc_swap::ArcSwap;
use http::Request;
use ng911_tls::Denial;
use tower::{Layer, Service};

use super::path::normalise_uri;
use super::table::Rules;
use crate::layer::ResponseFuture;
use crate::protocol::{CustomDenial, Respond, StandardDenial};

/// Gates a whole service by its [`Rules`], so that a handler with no rule is closed.
///
/// ```
/// use axum::{Router, routing::get};
/// use ng911_tower::{Client, Requirement, Role, Rule, Rules, RulesLayer};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let logging = Rule::new("/Logging", Requirement::any_role([Role::ESRP]))?;
/// let rules = RulesLayer::new(Rules::new([logging]));
/// let app = Router::new()
///     .route("/Logging/Versions", get("1"))
///     .route("/forgotten", get("secret"))
///     .layer(rules.clone());
///
/// let pki = ng911_testkit::TestPki::new()?;
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let port = listener.local_addr()?.port();
/// let server = ng911_tower::serve(listener, pki.element([Role::PSAP])?.acceptor(), app);
/// tokio::spawn(server.into_future());
///
/// let client: Client = Client::new(pki.element([Role::ESRP])?.connector());
/// let get = |path| client.get(format!("https://localhost:{port}{path}").parse().unwrap());
/// assert_eq!(get("/Logging/Versions").await?.status(), 200);
/// assert_eq!(get("/forgotten").await?.status(), 403);
///
/// // New rules apply to the next request, on open connections too.
/// rules.replace(Rules::new([Rule::new("/", Requirement::member())?]));
/// assert_eq!(get("/forgotten").await?.status(), 200);
/// # Ok(()) }
/// ```
///
/// The path is put into one spelling, and the service gets the path that was judged. A path that
/// servers read in differing ways, such as one with `..`, gets 400.
///
/// With axum, add the layer last: `Router::layer` covers only the routes that are there already.
/// axum has then chosen its handler by the path as it was sent, so that must pass the rules too.
/// With any other router, axum 0.7 included, put the layer around the whole router.
///
/// An allowed request takes no lock, and allocates nothing unless its path has to be decoded.
#[derive(Clone, Debug)]
pub struct RulesLayer<D = StandardDenial> {
    rules: Arc<ArcSwap<Rules>>,
    denial: D,
}

impl RulesLayer {
    /// Applies `rules`. Each report-only rule, and each role that looks misspelt, is logged.
    pub fn new(rules: Rules) -> Self {
        rules.warn();
        Self {
            rules: Arc::new(ArcSwap::from_pointee(rules)),
            denial: StandardDenial::default(),
        }
    }

    /// Answers denied requests with `respond`, as
    /// [`RequireLayer::on_denial`](crate::RequireLayer::on_denial) does.
    pub fn on_denial<F, Req, Res>(self, respond: F) -> RulesLayer<CustomDenial<F>>
    where
        F: Fn(&Req, &Denial) -> Res,
    {
        RulesLayer {
            rules: self.rules,
            denial: CustomDenial(respond),
        }
    }
}

impl<D> RulesLayer<D> {
    /// Replaces the rules of this layer, of its clones, and of the services that they have made.
    pub fn replace(&self, rules: Rules) {
        rules.warn();
        self.rules.store(Arc::new(rules));
    }
}

impl<S, D: Clone> Layer<S> for RulesLayer<D> {
    type Service = RulesService<S, D>;

    fn layer(&self, inner: S) -> Self::Service {
        RulesService {
            inner,
            layer: self.clone(),
        }
    }
}

/// The service that [`RulesLayer`] makes.
#[derive(Clone, Debug)]
pub struct RulesService<S, D = StandardDenial> {
    inner: S,
    layer: RulesLayer<D>,
}

impl<S, D, B> Service<Request<B>> for RulesService<S, D>
where
    S: Service<Request<B>>,
    D: Respond<Request<B>, S::Response>,
{
    type Response = D::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Response, D::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, mut request: Request<B>) -> Self::Future {
        let rules = self.layer.rules.load();
        let Err(denial) = judge(&rules, &mut request) else {
            return ResponseFuture::allowed(self.inner.call(request), D::allowed);
        };

        let responder = &self.layer.denial;
        ResponseFuture::denied(match rules.denial().explains() {
            true => responder.denied(&request, &denial),
            false => responder.denied_without_reason(&request, &denial),
        })
    }
}

#[cfg(feature = "tonic")]
impl<S: tonic::server::NamedService, D> tonic::server::NamedService for RulesService<S, D> {
    const NAME: &'static str = S::NAME;
}

/// Leaves `request` with the path that was judged.
fn judge<B>(rules: &Rules, request: &mut Request<B>) -> Result<(), Denial> {
    let normal = match normalise_uri(request.uri()) {
        Ok(None) => return rules.check(request),
        Ok(Some(normal)) => normal,
        Err(denial) => return rules.gate().deny(denial, request),
    };

    if may_be_routed(request) {
        rules.check(request)?;
    }
    rules.check_as(request, &normal)?;
    *request.uri_mut() = normal;
    Ok(())
}

/// Whether axum may already have chosen a handler. A service can use axum without our feature for
/// it, and then there is no way to tell.
#[cfg_attr(not(feature = "axum"), expect(unused_variables))]
fn may_be_routed<B>(request: &Request<B>) -> bool {
    #[cfg(feature = "axum")]
    if request
        .extensions()
        .get::<axum::extract::OriginalUri>()
        .is_none()
    {
        return false;
    }
    true
}
