//! Plain HTTP from the local element, to a remote one over mutual TLS.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::header::HOST;
use http::{Request, Response, StatusCode, Uri};
use hyper::body::Incoming;
use ng911_tls::HandshakeError;
use ng911_tls::pki::Escaped;
use ng911_tower::internal::RequestBody;
use ng911_tower::{Client, HttpsConnector, identity_headers};
use tokio::net::TcpListener;
use tower::BoxError;

use super::body::Body;
use super::headers;
use super::own_response::problem;
use super::relay::{Failure, Outgoing, root_cause};
use crate::context::Context;
use crate::plain;
use crate::plan::{Address, Remote};
use crate::upstream::keep_alive;

/// Longer than an upstream's, since a new connection costs a handshake.
const IDLE_TIME: Duration = Duration::from_secs(90);

pub(crate) async fn outbound(tcp: TcpListener, remote: Remote, name: Address, context: Context) {
    let connector =
        HttpsConnector::new(remote.connector(&context.common.tls)).targets(remote.targets.clone());
    let proxy = Arc::new(Proxy {
        context: context.clone(),
        remote: remote
            .targets
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(", "),
        name,
        pooled: ArcSwap::from_pointee(Pooled::new(Client::new(connector.clone()), IDLE_TIME)),
        websockets: Client::new(connector.http1_only()),
    });
    plain::serve_http(tcp, &context, move |request| proxy.clone().answer(request)).await;
}

struct Proxy {
    context: Context,
    /// Its addresses, for messages.
    remote: String,
    name: Address,
    pooled: ArcSwap<Pooled>,
    websockets: Client<Body>,
}

/// A client, and how long it keeps an idle connection.
struct Pooled {
    client: Client<Body>,
    idle_time: Duration,
}

impl Pooled {
    fn new(client: Client<Body>, idle_time: Duration) -> Self {
        Self {
            client: client.idle_timeout(idle_time),
            idle_time,
        }
    }
}

impl Proxy {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let outgoing = Outgoing::new(RequestBody::from_http1(request));
        let pooled = self.pooled.load_full();
        let client = match outgoing.websocket {
            Some(_) => &self.websockets,
            None => &pooled.client,
        };
        let idle_timeout = self.context.common.limits.upstream_timeout;
        let (status, reason, cause) =
            match outgoing.send(idle_timeout, |r| self.send(client, r)).await {
                Ok(response) => return response,
                Err(Failure::Timeout) => {
                    let cause = "no answer in time (limit: upstream_timeout)".into();
                    (StatusCode::GATEWAY_TIMEOUT, "upstream_timeout", cause)
                }
                Err(Failure::Other(error)) => {
                    let refusal = HandshakeError::find(&*error);
                    let ours = refusal.as_ref().and_then(HandshakeError::refusal);
                    let reason = ours.map_or("upstream", |refusal| refusal.reason().code());
                    let cause = refusal.map_or_else(|| root_cause(&*error), |r| r.to_string());
                    (StatusCode::BAD_GATEWAY, reason, cause)
                }
            };
        let remote = &self.remote;
        tracing::warn!(target: "ng911::gateway", %remote, "the request failed: {}", Escaped(&cause));
        problem(status, reason, format!("{remote}: {cause}"))
    }

    async fn send(
        &self,
        client: &Client<Body>,
        mut request: Request<Body>,
    ) -> Result<Response<Body>, BoxError> {
        let target = request
            .uri()
            .path_and_query()
            .map_or("/", |target| target.as_str());
        let uri = Uri::builder()
            .scheme("https")
            .authority(self.name.authority().clone());
        *request.uri_mut() = uri.path_and_query(target).build()?;
        request.headers_mut().remove(HOST);
        let mut response = client.request(request).await?;
        if let Some(idle_time) = keep_alive::idle_time(response.headers()) {
            self.shorten_idle_time(idle_time);
        }
        headers::remove_if(response.headers_mut(), |name| {
            identity_headers::is_reserved(name.as_str())
        });
        Ok(response.map(|body| Body::response(body, None)))
    }

    /// hyper's pool has one idle time for all its connections, so a shorter one takes a new pool.
    fn shorten_idle_time(&self, idle_time: Duration) {
        let pooled = self.pooled.load();
        if idle_time < pooled.idle_time {
            let shorter = Pooled::new(pooled.client.clone(), idle_time);
            self.pooled.store(Arc::new(shorter));
        }
    }
}
