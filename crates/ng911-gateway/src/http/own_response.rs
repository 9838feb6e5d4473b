//! The responses that the gateway makes itself.

use std::fmt::Display;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};

use super::body::Body;

pub(super) fn text(status: StatusCode, content_type: &'static str, text: String) -> Response<Body> {
    let mut response = Response::new(Body::text(text));
    *response.status_mut() = status;
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// In the shape of the layer's denials (RFC 9457).
pub(super) fn problem(status: StatusCode, reason: &str, detail: impl Display) -> Response<Body> {
    let body = serde_json::json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "detail": detail.to_string(),
        "reason": reason,
    });
    text(status, "application/problem+json", body.to_string())
}
