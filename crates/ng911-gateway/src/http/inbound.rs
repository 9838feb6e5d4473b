//! HTTPS from peers, to the upstream.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock};

use http::header::HOST;
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use ng911_tls::{Denial, Peer};
use ng911_tower::internal::{Gate, RequestBody, normalise_uri};
use ng911_tower::protocol::{Respond, StandardDenial};
use ng911_tower::{RequireLayer, ResponseBody};
use tokio::net::TcpListener;

use super::body::Body;
use super::forward::Forwarder;
use super::own_response::{problem, text};
use crate::context::Context;
use crate::plan::Admission;

pub(crate) async fn inbound(tcp: TcpListener, admission: Admission, context: Context) {
    let Context { common, stop, .. } = context.clone();
    let proxy = Arc::new(Proxy {
        context,
        forwarder: Forwarder::new(common.clone()),
    });
    let service = tower::service_fn(move |request| proxy.clone().answer(request));
    _ = ng911_tower::serve(tcp, admission.acceptor(&common.tls), service)
        .idle_timeout(common.limits.idle_timeout)
        .shutdown_grace(common.limits.shutdown_grace)
        .with_graceful_shutdown(stop.cancelled_owned())
        .proxy()
        .await;
}

struct Proxy {
    context: Context,
    forwarder: Forwarder,
}

impl Proxy {
    async fn answer(
        self: Arc<Self>,
        mut request: Request<RequestBody>,
    ) -> Result<Response<ResponseBody<Body>>, Infallible> {
        let rules = self.context.rules.load_full();
        let outcome = match normalise(&mut request) {
            Err(cause) => Ok(problem(StatusCode::BAD_REQUEST, "bad_request", cause)),
            Ok(()) if rules.whoami.as_deref() == Some(request.uri().path()) => whoami(&request),
            Ok(()) => match rules.http.check(&request) {
                Ok(()) => {
                    let response = self.forwarder.forward(rules.upstream.as_ref(), request);
                    return Ok(response.await.map(Into::into));
                }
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
}

/// Leaves the request in origin form, with a normal path, its query as it was, and a `Host`.
fn normalise<B>(request: &mut Request<B>) -> Result<(), String> {
    if request.method() == Method::CONNECT {
        return Err("CONNECT is not served".into());
    }

    let normal = normalise_uri(request.uri()).map_err(|denial| {
        _ = Gate::default().deny(denial.clone(), request);
        denial.to_string()
    })?;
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
