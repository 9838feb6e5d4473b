//! Health and Prometheus metrics.

use std::sync::OnceLock;
use std::time::SystemTime;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::net::TcpListener;

use crate::context::{Common, Context};
use crate::plain;
use crate::plan::{ListenerKind, Plan};

/// `None` inside if the program has a recorder of its own.
static METRICS: OnceLock<Option<PrometheusHandle>> = OnceLock::new();

pub(crate) fn prepare(plans: &[Plan]) {
    if plans.iter().any(|plan| plan.kind == ListenerKind::Admin) {
        METRICS.get_or_init(|| PrometheusBuilder::new().install_recorder().ok());
    }
}

pub(crate) async fn serve(tcp: TcpListener, context: Context) {
    let common = context.common.clone();
    let answer =
        move |request: http::Request<_>| std::future::ready(answer(&common, request.uri().path()));
    plain::serve_http(tcp, &context, answer).await;
}

fn answer(common: &Common, path: &str) -> Response<String> {
    let has_expired = |own: ng911_tls::Certificate| own.not_after() < SystemTime::now().into();
    let (status, body) = match (path, METRICS.get()) {
        ("/metrics", Some(Some(metrics))) => (StatusCode::OK, metrics.render()),
        ("/health" | "/healthz", _) if common.stopping.is_cancelled() => {
            (StatusCode::SERVICE_UNAVAILABLE, "draining\n".into())
        }
        ("/health" | "/healthz", _) if common.tls.certificate().is_some_and(has_expired) => (
            StatusCode::SERVICE_UNAVAILABLE,
            "our certificate has expired\n".into(),
        ),
        ("/health" | "/healthz", _) => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /health or /metrics\n".into()),
    };

    let mut response = Response::new(body);
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static("text/plain; version=0.0.4");
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}
