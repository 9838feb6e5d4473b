//! One request and its response, in either direction.

use std::error::Error;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderValue, Request, Response, StatusCode, Version};
use http_body::Body as _;
use hyper::upgrade::{self, OnUpgrade};
use hyper_util::rt::TokioIo;
use ng911_tower::internal::RequestBody;
use tokio::time::timeout;
use tower::BoxError;

use super::body::Body;
use super::headers;

/// A request that is fit for the next hop.
pub(super) struct Outgoing {
    pub(super) request: Request<Body>,
    pub(super) websocket: Option<OnUpgrade>,
}

pub(super) enum Failure {
    Timeout,
    Other(BoxError),
}

impl Outgoing {
    pub(super) fn new(mut request: Request<RequestBody>) -> Self {
        let websocket = headers::asks_for_websocket(&request).then(|| upgrade::on(&mut request));
        let mut request = request.map(Body::request);
        let (has_body, was_h2) = (
            !request.body().is_end_stream(),
            request.version() == Version::HTTP_2,
        );
        *request.version_mut() = Version::HTTP_11;

        let fields = request.headers_mut();
        headers::remove_hop_by_hop(fields);
        headers::remove_if(fields, headers::is_forgeable);
        if was_h2 {
            headers::join_cookies(fields);
        }
        if websocket.is_some() {
            headers::offer_websocket(fields);
        }
        // hyper would drop the body of a GET that does not say how it is framed.
        if has_body && !fields.contains_key(CONTENT_LENGTH) {
            fields.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        Self { request, websocket }
    }

    /// Gives up after `idle_timeout` in which neither the request's body moved nor a response came.
    pub(super) async fn send<F: Future<Output = Result<Response<Body>, BoxError>>>(
        mut self,
        idle_timeout: Duration,
        send: impl FnOnce(Request<Body>) -> F,
    ) -> Result<Response<Body>, Failure> {
        let progress = self.request.body_mut().watch();
        let mut exchange = pin!(send(self.request));
        let mut response = loop {
            match timeout(idle_timeout, &mut exchange).await {
                Ok(outcome) => break outcome.map_err(Failure::Other)?,
                Err(_)
                    if progress
                        .as_ref()
                        .is_some_and(|p| p.swap(false, Ordering::Relaxed)) => {}
                Err(_) => return Err(Failure::Timeout),
            }
        };
        headers::remove_hop_by_hop(response.headers_mut());
        *response.version_mut() = Version::HTTP_11;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let near = self
                .websocket
                .ok_or_else(|| Failure::Other("an upgrade that nobody asked for".into()))?;
            headers::offer_websocket(response.headers_mut());
            tokio::spawn(tunnel(near, upgrade::on(&mut response)));
        }
        Ok(response)
    }
}

/// hyper's own errors say little more than "connection error".
pub(super) fn root_cause(mut error: &dyn Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// A stream whose peer is revoked fails, and that ends both ends.
async fn tunnel(near: OnUpgrade, far: OnUpgrade) {
    if let Ok((near, far)) = tokio::try_join!(near, far) {
        _ = tokio::io::copy_bidirectional(&mut TokioIo::new(near), &mut TokioIo::new(far)).await;
    }
}
