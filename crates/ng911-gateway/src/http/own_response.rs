//! The responses that the gateway makes itself.

use std::fmt::Display;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Response, StatusCode};
use ng911_tower::internal::problem_text;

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
    problem_text(status, Some((reason, &detail))).map(Body::text)
}
