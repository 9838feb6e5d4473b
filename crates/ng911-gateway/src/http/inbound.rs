//! HTTPS from peers, to the upstream.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock};

use http::header::{CONNECTION, HOST};
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use http_body::Body as _;
use hyper::body::Incoming;
use ng911_tls::{Denial, Peer};
use ng911_tower::internal::normalise_uri;
use ng911_tower::protocol::{Respond, StandardDenial};
use ng911_tower::{RequireLayer, ResponseBody};
use tokio::net::TcpListener;

use super::body::Body;
use super::headers;
use super::own_response::{problem, text};
use super::relay::{Failure, Outgoing};
use crate::context::Context;
use crate::plan::{Admission, Rules};
use crate::upstream::Pool;

pub(crate) async fn inbound(tcp: TcpListener, admission: Admission, context: Context) {
    let Context { common, stop, .. } = context.clone();
    let proxy = Arc::new(Proxy {
        context,
        pool: Arc::default(),
    });
    let service = tower::service_fn(move |request| proxy.clone().answer(request));
    _ = ng911_tower::serve(tcp, admission.acceptor(&common.tls), service)
        .idle_timeout(common.limits.idle_timeout)
        .shutdown_grace(common.limits.shutdown_grace)
        .with_graceful_shutdown(stop.cancelled_owned())
        .await;
}

struct Proxy {
    context: Context,
    pool: Arc<Pool<Body>>,
}

impl Proxy {
    async fn answer(
        self: Arc<Self>,
        mut request: Request<Incoming>,
    ) -> Result<Response<ResponseBody<Body>>, Infallible> {
        let rules = self.context.rules.load_full();
        let outcome = match normalise(&mut request) {
            Err(cause) => Ok(problem(StatusCode::BAD_REQUEST, "bad_request", cause)),
            Ok(()) if rules.whoami.as_deref() == Some(request.uri().path()) => whoami(&request),
            Ok(()) => match rules.http.check(&request) {
                Ok(()) => return Ok(self.forward(&rules, request).await.map(Into::into)),
                Err(denial) => Err(denial),
            },
        };
        Ok(match outcome {
            Ok(response) => response.map(Into::into),
            Err(denial) => {
                Respond::<_, Response<Body>>::denied(&StandardDenial::default(), &request, &denial)
            }
        })
    }

    async fn forward(&self, rules: &Rules, request: Request<Incoming>) -> Response<Body> {
        let (common, upstream) = (&self.context.common, rules.upstream.as_ref());
        let mut outgoing = Outgoing::new(request);
        let extensions = std::mem::take(outgoing.request.extensions_mut());
        // An upstream that does not read a body takes it for the next request, which no route has
        // judged. So a body that is unusual, or from a stranger, ends its connection.
        let is_usual = matches!(
            *outgoing.request.method(),
            Method::POST | Method::PUT | Method::PATCH
        ) && extensions.get().is_some_and(Peer::is_member);
        let is_last = !is_usual && !outgoing.request.body().is_end_stream();
        let fields = outgoing.request.headers_mut();
        if is_last {
            fields.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        headers::add_identity(
            fields,
            &common.identities,
            extensions.get(),
            extensions.get(),
        );

        let send = |request| async {
            let (response, lease) = self.pool.send(upstream, request).await?;
            Ok(response.map(|body| Body::stream(body, lease)))
        };
        match outgoing.send(common.limits.upstream_timeout, send).await {
            Ok(response) => response,
            Err(Failure::Timeout) => {
                let cause = "the upstream did not answer in time (limit: upstream_timeout)";
                tracing::warn!(target: "ng911::gateway", "{cause}");
                problem(StatusCode::GATEWAY_TIMEOUT, "upstream_timeout", cause)
            }
            Err(Failure::Other(error)) => {
                tracing::warn!(target: "ng911::gateway", %error, "the HTTP upstream is unavailable");
                problem(
                    StatusCode::BAD_GATEWAY,
                    "upstream",
                    "the upstream is unavailable",
                )
            }
        }
    }
}

/// Leaves the request in origin form, with a normal path, its query as it was, and a `Host`.
fn normalise<B>(request: &mut Request<B>) -> Result<(), String> {
    if request.method() == Method::CONNECT {
        return Err("CONNECT is not served".into());
    }

    let normal = normalise_uri(request.uri()).map_err(|denial| denial.to_string())?;
    let uri = normal.as_ref().unwrap_or(request.uri());
    let host = uri
        .authority()
        .and_then(|host| HeaderValue::from_str(host.as_str()).ok());
    let target = uri.path_and_query().cloned();
    *request.uri_mut() = target.map_or_else(Uri::default, Uri::from);

    if host.is_some() || !request.headers().contains_key(HOST) {
        request
            .headers_mut()
            .insert(HOST, host.unwrap_or(HeaderValue::from_static("localhost")));
    }
    Ok(())
}

fn whoami<B>(request: &Request<B>) -> Result<Response<Body>, Denial> {
    static MEMBER: LazyLock<RequireLayer> = LazyLock::new(RequireLayer::member);
    MEMBER.check(request)?;
    let peer: &Peer = request.extensions().get().ok_or(Denial::NoCertificate)?;
    let quad_id = serde_json::to_string(&peer.quad_id()).unwrap_or_default();
    let identity = format!(
        "{{\"quad_id\":{quad_id},\"status\":\"{}\"}}\n",
        peer.status().as_str()
    );
    Ok(text(StatusCode::OK, "application/json", identity))
}
