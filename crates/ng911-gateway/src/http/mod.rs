use std::fmt::Display;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};

mod body;
mod headers;
mod inbound;
mod outbound;
pub(crate) mod path;
mod pool;
mod relay;
mod route;

pub(crate) use body::Body;
pub(crate) use inbound::inbound;
pub(crate) use outbound::outbound;
pub(crate) use route::Route;

pub(crate) fn text(status: StatusCode, content_type: &'static str, text: String) -> Response<Body> {
    let mut response = Response::new(Body::text(text));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// In the shape of the layer's denials (RFC 9457).
fn problem(status: StatusCode, reason: &str, detail: impl Display) -> Response<Body> {
    let body = serde_json::json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "detail": detail.to_string(),
        "reason": reason,
    });
    text(status, "application/problem+json", body.to_string())
}
