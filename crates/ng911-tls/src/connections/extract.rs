//! [`Peer`] as an axum extractor.

use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use http::StatusCode;
use http::request::Parts;

use super::peer::Peer;

/// Only a member is extracted, so that turning on web roots opens no handler. An outsider's
/// `Peer` is in the extensions.
fn member(parts: &Parts) -> Option<Peer> {
    parts
        .extensions
        .get::<Peer>()
        .filter(|peer| peer.is_member())
        .cloned()
}

/// Answers 403 unless the caller is a member.
impl<S: Sync> FromRequestParts<S> for Peer {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        member(parts).ok_or((StatusCode::FORBIDDEN, "needs a verified member of the PKI"))
    }
}

/// Gives `None` unless the caller is a member.
impl<S: Sync> OptionalFromRequestParts<S> for Peer {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Self::Rejection> {
        Ok(member(parts))
    }
}
