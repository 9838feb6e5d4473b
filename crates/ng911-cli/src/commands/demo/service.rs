//! The demo's PSAP, built from files as a real one is.

use std::convert::Infallible;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context as _, Result};
use http::{Request, Response};
use http_body::Body;
use http_body_util::{BodyExt, Limited};
use ng911_jws::Verifier;
use ng911_sip::{Layer as _, Method, Route, Router, StatusCode, service_fn};
use ng911_tower::{Identity, Ng911Tls, Peer, RequireLayer, Role};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tracing::field::{Field, Visit};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::Got;

const MAX_EVENT: usize = 64 << 10;

pub(super) struct Psap {
    pub(super) https: SocketAddr,
    pub(super) sip: SocketAddr,
    refusals: watch::Receiver<Event>,
}

impl Psap {
    pub(super) async fn start(folder: &Path) -> Result<Self> {
        let (audit, refusals) = watch::channel(Event::default());
        tracing_subscriber::registry()
            .with(Audit(audit))
            .try_init()?;
        let tls = Ng911Tls::builder()
            .anchors_file(folder.join("anchors.pem"))
            .identity(Identity::file(folder.join("psap.pem")).key_file(folder.join("psap.key")))
            .recheck(Duration::from_secs(1))
            .build()?;
        let (web, calls) = (
            TcpListener::bind("127.0.0.1:0").await?,
            TcpListener::bind("127.0.0.1:0").await?,
        );
        let psap = Self {
            https: web.local_addr()?,
            sip: calls.local_addr()?,
            refusals,
        };

        let verifier = Verifier::new(&tls);
        let logger = service_fn(move |request| log(verifier.clone(), request));
        let app = RequireLayer::any_role([Role::ESRP]).layer(logger);
        tokio::spawn(ng911_tower::serve(web, tls.acceptor(), app).into_future());

        let sos = Route::new().method(Method::INVITE).uri("urn:service:sos");
        let router = Router::new().route(sos, RequireLayer::any_role([Role::ESRP, Role::BCF]));
        let answer = service_fn(async |request: ng911_sip::Request| {
            Ok::<_, Infallible>(request.reply(StatusCode::OK))
        });
        tokio::spawn(ng911_sip::serve(calls, tls.acceptor(), router.layer(answer)).into_future());
        Ok(psap)
    }

    /// A refused caller is told little, so the reason is read from the PSAP's audit log.
    pub(super) async fn last_refusal(&mut self, what: &str) -> Result<Got> {
        let news = tokio::time::timeout(Duration::from_secs(5), self.refusals.changed()).await;
        news.context("the PSAP logged no refusal")??;
        let event = self.refusals.borrow_and_update();
        Ok(Got(
            format!("{what} ({})", event.reason),
            event.detail.clone(),
        ))
    }
}

/// Verifies the event in a POST, and tells any other caller who it is.
async fn log<B>(verifier: Verifier, request: Request<B>) -> Result<Response<String>, Infallible>
where
    B: Body<Error: std::error::Error + Send + Sync + 'static>,
{
    if request.method() != http::Method::POST {
        let peer = request.extensions().get::<Peer>();
        let peer = peer.map(|peer| format!("{peer}, status {}\n", peer.status()));
        return Ok(Response::new(peer.unwrap_or_default()));
    }

    let body = Limited::new(request.into_body(), MAX_EVENT).collect().await;
    let jws = body.map(|body| body.to_bytes()).unwrap_or_default();
    let (status, text) = match verifier.verify(jws).await {
        Ok(record) => {
            let (signer, status) = (record.certificate(), record.status());
            (
                http::StatusCode::CREATED,
                format!("signed by {signer}, status {status}\n"),
            )
        }
        Err(refusal) => (refusal.reason().status(), format!("flagged: {refusal}\n")),
    };

    let mut response = Response::new(text);
    *response.status_mut() = status;
    Ok(response)
}

struct Audit(watch::Sender<Event>);

#[derive(Default)]
struct Event {
    outcome: String,
    reason: String,
    detail: String,
}

impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Audit {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut fields = Event::default();
        event.record(&mut fields);
        if event.metadata().target() == "ng911::audit"
            && matches!(&*fields.outcome, "refused" | "evicted")
        {
            self.0.send_replace(fields);
        }
    }
}

impl Visit for Event {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "outcome" => self.outcome = value.into(),
            "reason" => self.reason = value.into(),
            "detail" => self.detail = value.into(),
            _ => {}
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn Debug) {}
}
