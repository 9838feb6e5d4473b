//! [`Peer`] as an axum extractor.

use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
use http::StatusCode;
use http::request::Parts;
use ng911_identity::Requirement;

use crate::connections::{Peer, Rejection, authorize};
use crate::net::ConnectionInfo;

/// Denies a caller that is not a member, and audits that. Under `ng911_tower::serve` the answer is
/// a layer's, and under another server it is a plain 403.
///
/// An outsider is denied too, so that turning on web roots opens no handler. Its `Peer` is in the
/// request's extensions.
impl<S: Sync> FromRequestParts<S> for Peer {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let peer = parts.extensions.get::<Peer>();
        if let Some(member) = peer.filter(|peer| peer.is_member()) {
            return Ok(member.clone());
        }

        let info = parts.extensions.get::<ConnectionInfo>();
        let address = info.and_then(|info| info.remote_addr);
        let (method, path) = (parts.method.as_str(), parts.uri.path());
        let outcome = authorize(
            &Requirement::member(),
            peer,
            address,
            &format_args!("{method:.32} {path:.256}"),
        );

        if let (Err(denial), Some(rejection)) = (outcome, parts.extensions.get::<Rejection>()) {
            _ = rejection.0.set(denial);
        }
        Err((StatusCode::FORBIDDEN, Rejection::TEXT))
    }
}

/// Gives `None` unless the caller is a member.
impl<S: Sync> OptionalFromRequestParts<S> for Peer {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Self::Rejection> {
        let peer = parts.extensions.get::<Peer>();
        Ok(peer.filter(|peer| peer.is_member()).cloned())
    }
}
