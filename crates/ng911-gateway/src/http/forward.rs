//! Passing a request that its route has allowed to the upstream.

use std::sync::Arc;

use http::header::CONNECTION;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body::Body as _;
use ng911_tls::pki::Escaped;
use ng911_tls::{ConnectionInfo, Peer};
use ng911_tower::internal::RequestBody;

use super::body::Body;
use super::headers;
use super::own_response::problem;
use super::relay::{Failure, Outgoing, root_cause};
use crate::context::Common;
use crate::plan::Upstream;
use crate::upstream::Pool;

pub(super) struct Forwarder {
    common: Arc<Common>,
    pool: Arc<Pool<Body>>,
}

impl Forwarder {
    pub(super) fn new(common: Arc<Common>) -> Self {
        let pool = Pool::new(common.tls.connector(), common.limits.upstream_idle_timeout);
        Self { common, pool }
    }

    pub(super) async fn forward(
        &self,
        upstream: Option<&Upstream>,
        request: Request<RequestBody>,
    ) -> Response<Body> {
        let mut outgoing = Outgoing::new(request);
        self.introduce(&mut outgoing.request);

        let send = |request| async {
            let upstream = upstream.ok_or("there is no upstream")?;
            let (response, lease) = self.pool.send(upstream, request).await?;
            Ok(response.map(|body| Body::response(body, lease)))
        };
        match outgoing
            .send(self.common.limits.upstream_timeout, send)
            .await
        {
            Ok(response) => response,
            Err(Failure::Timeout) => {
                let cause = "the upstream did not answer in time (limit: upstream_timeout)";
                tracing::warn!(target: "ng911::gateway", "{cause}");
                problem(StatusCode::GATEWAY_TIMEOUT, "upstream_timeout", cause)
            }
            Err(Failure::Other(error)) => {
                let error = Escaped(root_cause(&*error));
                tracing::warn!(target: "ng911::gateway", %error, "the HTTP upstream is unavailable");
                let cause = "the upstream is unavailable";
                problem(StatusCode::BAD_GATEWAY, "upstream", cause)
            }
        }
    }

    /// Adds the headers that say who is calling.
    fn introduce(&self, request: &mut Request<Body>) {
        let peer = request.extensions_mut().remove::<Peer>();
        let info = request.extensions_mut().remove::<ConnectionInfo>();

        // An upstream that does not read a body takes it for the next request, which no route has
        // judged. So a body that is unusual, or from a stranger, ends its connection.
        let is_usual = matches!(
            *request.method(),
            Method::POST | Method::PUT | Method::PATCH
        ) && peer.as_ref().is_some_and(Peer::is_member);
        let is_last = !is_usual && !request.body().is_end_stream();

        let fields = request.headers_mut();
        if is_last {
            fields.insert(CONNECTION, HeaderValue::from_static("close"));
        }
        let identities = &self.common.identities;
        headers::add_identity(fields, identities, peer.as_ref(), info.as_ref());
    }
}
