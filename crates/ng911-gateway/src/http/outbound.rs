//! Plain HTTP from the local element, to a remote one over mutual TLS.

use std::sync::Arc;

use http::header::HOST;
use http::{Request, Response, StatusCode, Uri};
use hyper::body::Incoming;
use ng911_tls::HandshakeError;
use ng911_tls::pki::Escaped;
use ng911_tower::{Client, HttpsConnector, identity_headers};
use tokio::net::TcpListener;
use tower::BoxError;

use super::body::Body;
use super::headers;
use super::own_response::problem;
use super::relay::{Failure, Outgoing};
use crate::context::Context;
use crate::plain;
use crate::plan::{Address, Remote};

pub(crate) async fn outbound(tcp: TcpListener, remote: Remote, name: Address, context: Context) {
    let connector =
        HttpsConnector::new(remote.connector(&context.common.tls)).targets(remote.targets.clone());
    let (client, websockets) = (
        Client::new(connector.clone()),
        Client::new(connector.http1_only()),
    );
    let proxy = Arc::new(Proxy {
        context: context.clone(),
        remote: remote
            .targets
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(", "),
        name,
        client,
        websockets,
    });
    plain::serve_http(tcp, &context, move |request| proxy.clone().answer(request)).await;
}

struct Proxy {
    context: Context,
    /// Its addresses, for messages.
    remote: String,
    name: Address,
    client: Client<Body>,
    websockets: Client<Body>,
}

impl Proxy {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let outgoing = Outgoing::new(request);
        let client = if outgoing.websocket.is_some() {
            &self.websockets
        } else {
            &self.client
        };
        let patience = self.context.common.limits.upstream_timeout;
        let (status, reason, cause) = match outgoing.send(patience, |r| self.send(client, r)).await
        {
            Ok(response) => return response,
            Err(Failure::Timeout) => {
                let cause = "no answer in time (limit: upstream_timeout)".into();
                (StatusCode::GATEWAY_TIMEOUT, "upstream_timeout", cause)
            }
            Err(Failure::Other(error)) => {
                let refusal = HandshakeError::find(&*error);
                let ours = refusal.as_ref().and_then(HandshakeError::refusal);
                let reason = ours.map_or("upstream", |refusal| refusal.reason().code());
                let root =
                    std::iter::successors(Some(&*error as &dyn std::error::Error), |e| e.source())
                        .last();
                let cause = refusal
                    .map(|r| r.to_string())
                    .or(root.map(ToString::to_string));
                (StatusCode::BAD_GATEWAY, reason, cause.unwrap_or_default())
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
        headers::remove_if(response.headers_mut(), |name| {
            identity_headers::is_reserved(name.as_str())
        });
        Ok(response.map(|body| Body::stream(body, None)))
    }
}
