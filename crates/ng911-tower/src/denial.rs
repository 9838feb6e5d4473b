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

use crate::forwarded::ForwardedPeer;
use crate::protocol::{Gated, Respond, StandardDenial};

impl<B> Gated for Request<B> {
    fn peer(&self) -> Option<&Peer> {
        self.extensions().get()
    }

    fn forwarded_peer(&self) -> Option<&ForwardedPeer> {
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
        let info = request.extensions().get::<ConnectionInfo>();
        let explains = self.explains() && info.is_none_or(|info| info.explains_denials);
        answer(request.headers().get(CONTENT_TYPE), denial, explains)
    }

    fn denied_without_reason(&self, request: &Request<ReqBody>, denial: &Denial) -> Self::Response {
        answer(request.headers().get(CONTENT_TYPE), denial, false)
    }
}

/// The response to a denied request of `content_type`.
pub(crate) fn answer<B>(
    content_type: Option<&HeaderValue>,
    denial: &Denial,
    explains: bool,
) -> Response<ResponseBody<B>> {
    let is_grpc = |kind: &&HeaderValue| kind.as_bytes().starts_with(b"application/grpc");
    match (denial, content_type.filter(is_grpc)) {
        // This says nothing of who may do what.
        (Denial::BadPath(_), _) => problem(StatusCode::BAD_REQUEST, denial.code(), denial),
        (_, Some(kind)) => grpc(kind, explains.then_some(denial)),
        _ if explains => problem(StatusCode::FORBIDDEN, denial.code(), denial),
        _ => problem_text(StatusCode::FORBIDDEN, None).map(ResponseBody::own),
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

fn problem<B>(
    status: StatusCode,
    reason: &str,
    detail: &dyn fmt::Display,
) -> Response<ResponseBody<B>> {
    problem_text(status, Some((reason, detail))).map(ResponseBody::own)
}

/// RFC 9457. `why` is a stable name for the reason, and a sentence about it.
pub fn problem_text(
    status: StatusCode,
    why: Option<(&str, &dyn fmt::Display)>,
) -> Response<String> {
    problem_text_with(status, why, &[])
}

/// As [`problem_text`], with `members` added to the usual ones, or in their place.
pub fn problem_text_with(
    status: StatusCode,
    why: Option<(&str, &dyn fmt::Display)>,
    members: &[(&str, &str)],
) -> Response<String> {
    let mut body = serde_json::json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
    });
    if let Some((reason, detail)) = why {
        body["detail"] = detail.to_string().into();
        body["reason"] = reason.into();
    }
    for &(name, value) in members {
        body[name] = value.into();
    }

    let mut response = Response::new(body.to_string());
    *response.status_mut() = status;
    response.headers_mut().insert(
        CONTENT_TYPE,
        HeaderValue::from_static("application/problem+json"),
    );
    response
}

/// A trailers-only response with `PERMISSION_DENIED`.
fn grpc<B>(content_type: &HeaderValue, denial: Option<&Denial>) -> Response<ResponseBody<B>> {
    const ESCAPED: &percent_encoding::AsciiSet = &CONTROLS.add(b'%');
    let mut response = Response::new(ResponseBody::default());
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, content_type.clone());
    headers.insert("grpc-status", HeaderValue::from_static("7"));
    if let Some(denial) = denial
        && let Ok(message) = utf8_percent_encode(&denial.to_string(), ESCAPED)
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
    fn own(text: String) -> Self {
        let text = Some(text.into());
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
        Self {
            inner: None,
            text: None,
        }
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
