//! The admin port: the status page, the list of peers, health and Prometheus metrics.

use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use bytes::Bytes;
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::Full;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::context::{Common, Context};
use crate::plain;
use crate::plan::{ListenerKind, Plan};

mod fixes;
mod page;
mod peers;
mod recent;

/// Pages and lists that may be in memory at once. A list of 10,000 peers takes 3 MB.
const MAX_REPORTS: usize = 8;

/// `None` inside if the program has a recorder of its own.
static METRICS: OnceLock<Option<PrometheusHandle>> = OnceLock::new();

pub(crate) fn prepare(plans: &[Plan]) {
    if plans.iter().any(|plan| plan.kind == ListenerKind::Admin) {
        METRICS.get_or_init(|| PrometheusBuilder::new().install_recorder().ok());
        recent::start();
    }
}

pub(crate) async fn serve(tcp: TcpListener, context: Context) {
    let admin = Admin {
        common: context.common.clone(),
        reports: Arc::new(Semaphore::new(MAX_REPORTS)),
    };
    let answer = move |request: Request<_>| admin.clone().answer(request.map(drop));
    plain::serve_http(tcp, &context, answer).await;
}

#[derive(Clone)]
struct Admin {
    common: Arc<Common>,
    reports: Arc<Semaphore>,
}

type Answer = Response<Full<Bytes>>;

impl Admin {
    async fn answer(self, request: Request<()>) -> Answer {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        match (request.uri().path(), METRICS.get()) {
            ("/" | "/peers", _) if !is_read => {
                let mut response = text(StatusCode::METHOD_NOT_ALLOWED, "this is read-only\n");
                response
                    .headers_mut()
                    .insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
                response
            }
            ("/", _) => {
                let view = page::View::from_query(request.uri().query().unwrap_or_default());
                let render = move |common: &Common| page::render(common, &view);
                self.report("text/html; charset=utf-8", render).await
            }
            ("/peers", _) => {
                self.report("application/json", |common| peers::to_json(&common.tls))
                    .await
            }
            ("/metrics", Some(Some(metrics))) => text(StatusCode::OK, metrics.render()),
            ("/health" | "/healthz", _) => match self.fault() {
                Some(fault) => text(StatusCode::SERVICE_UNAVAILABLE, fault),
                None => text(StatusCode::OK, "ok\n"),
            },
            _ => text(
                StatusCode::NOT_FOUND,
                "try /, /peers, /health or /metrics\n",
            ),
        }
    }

    fn fault(&self) -> Option<&'static str> {
        if self.common.stopping.is_cancelled() {
            return Some("draining\n");
        }
        let own = self.common.tls.certificate()?;
        (own.not_after() < SystemTime::now().into()).then_some("our certificate has expired\n")
    }

    /// Walking thousands of connections must not hold up a thread that carries calls.
    async fn report(
        self,
        content_type: &'static str,
        render: impl FnOnce(&Common) -> String + Send + 'static,
    ) -> Answer {
        let Ok(permit) = self.reports.try_acquire_owned() else {
            return text(
                StatusCode::SERVICE_UNAVAILABLE,
                "too many are reading this at once\n",
            );
        };
        let render = move || Report {
            text: render(&self.common),
            _permit: permit,
        };
        let Ok(report) = tokio::task::spawn_blocking(render).await else {
            return text(StatusCode::SERVICE_UNAVAILABLE, "stopping\n");
        };

        let mut response = Response::new(Bytes::from_owner(report).into());
        response.headers_mut().extend([
            (CONTENT_TYPE, HeaderValue::from_static(content_type)),
            (CONTENT_SECURITY_POLICY, page::security_policy()),
            (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
            (CACHE_CONTROL, HeaderValue::from_static("no-store")),
        ]);
        response
    }
}

/// A body that counts against [`MAX_REPORTS`] until it has been sent.
struct Report {
    text: String,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Report {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

fn text(status: StatusCode, body: impl Into<Bytes>) -> Answer {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let content_type = HeaderValue::from_static("text/plain; version=0.0.4");
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}
