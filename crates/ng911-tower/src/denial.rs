//! The layer over HTTP and gRPC.

use std::fmt;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use ng911_tls::{ConnectionInfo, Denial, Peer};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use pin_project_lite::pin_project;

use crate::protocol::{Gated, Respond, StandardDenial};

impl<B> Gated for Request<B> {
    fn peer(&self) -> Option<&Peer> {
        self.extensions().get()
    }

    fn remote_addr(&self) -> Option<SocketAddr> {
        match self.peer() {
            Some(peer) => peer.remote_addr(),
            None => self.extensions().get::<ConnectionInfo>()?.remote_addr,
        }
    }

    /// The query is left out: it may hold a caller's location.
    fn describe(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:.32} {:.256}",
            self.method().as_str(),
            self.uri().path()
        )
    }
}

impl<ReqBody, B> Respond<Request<ReqBody>, Response<B>> for StandardDenial {
    type Response = Response<ResponseBody<B>>;

    fn allowed(response: Response<B>) -> Self::Response {
        response.map(ResponseBody::from)
    }

    fn denied(&self, request: &Request<ReqBody>, denial: &Denial) -> Self::Response {
        match request.headers().get(CONTENT_TYPE) {
            Some(kind) if kind.as_bytes().starts_with(b"application/grpc") => grpc(kind, denial),
            _ => problem(StatusCode::FORBIDDEN, denial.code(), denial),
        }
    }
}

/// RFC 6585 section 4. A gRPC client reads it as `UNAVAILABLE`.
#[cfg(feature = "server")]
pub(crate) fn too_many_requests<B>(retry_after: u64) -> Response<ResponseBody<B>> {
    let detail = "too many requests from this address";
    let mut response = problem(StatusCode::TOO_MANY_REQUESTS, "rate_limit", &detail);
    response
        .headers_mut()
        .insert(http::header::RETRY_AFTER, retry_after.into());
    response
}

/// RFC 9457.
fn problem<B>(
    status: StatusCode,
    reason: &str,
    detail: &dyn fmt::Display,
) -> Response<ResponseBody<B>> {
    let body = serde_json::json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "detail": detail.to_string(),
        "reason": reason,
    });

    let mut response = Response::new(ResponseBody::text(Some(body.to_string().into())));
    *response.status_mut() = status;
    response.headers_mut().insert(
        CONTENT_TYPE,
        HeaderValue::from_static("application/problem+json"),
    );
    response
}

/// A trailers-only response with `PERMISSION_DENIED`.
fn grpc<B>(content_type: &HeaderValue, denial: &Denial) -> Response<ResponseBody<B>> {
    const ESCAPED: &percent_encoding::AsciiSet = &CONTROLS.add(b'%');
    let mut response = Response::new(ResponseBody::text(None));
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, content_type.clone());
    headers.insert("grpc-status", HeaderValue::from_static("7"));
    if let Ok(message) = utf8_percent_encode(&denial.to_string(), ESCAPED)
        .to_string()
        .try_into()
    {
        headers.insert("grpc-message", message);
    }
    response
}

pin_project! {
    /// The inner service's body, or that of a denial.
    #[derive(Debug)]
    pub struct ResponseBody<B> {
        #[pin]
        inner: Option<B>,
        text: Option<Bytes>,
    }
}

impl<B> ResponseBody<B> {
    fn text(text: Option<Bytes>) -> Self {
        Self { inner: None, text }
    }
}

impl<B> From<B> for ResponseBody<B> {
    fn from(inner: B) -> Self {
        Self {
            inner: Some(inner),
            text: None,
        }
    }
}

impl<B> Default for ResponseBody<B> {
    fn default() -> Self {
        Self::text(None)
    }
}

impl<B: Body<Data: From<Bytes>>> Body for ResponseBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let this = self.project();
        match this.inner.as_pin_mut() {
            Some(inner) => inner.poll_frame(cx),
            None => Poll::Ready(this.text.take().map(|text| Ok(Frame::data(text.into())))),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.inner
            .as_ref()
            .map_or(self.text.is_none(), Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.text.as_ref().map_or(0, Bytes::len);
        self.inner
            .as_ref()
            .map_or(SizeHint::with_exact(length as u64), Body::size_hint)
    }
}
