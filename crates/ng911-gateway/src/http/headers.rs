//! What is taken out of a message on its way through, and what is put in.

use std::net::IpAddr;

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, Request, Version};
use ng911_tls::{ConnectionInfo, Peer};
use ng911_tower::identity_headers::{is_like, is_reserved, starts_like};

use crate::identity;

/// Beside ours, those by which a caller names another address, path or method than was judged.
pub(super) fn is_forgeable(name: &HeaderName) -> bool {
    const OVERRIDES: [&str; 6] = [
        "x-real-ip",
        "x-original-url",
        "x-rewrite-url",
        "x-http-method",
        "x-http-method-override",
        "x-method-override",
    ];
    let name = name.as_str();
    is_reserved(name)
        || starts_like(name, "x-forwarded-")
        || OVERRIDES.iter().any(|pattern| is_like(name, pattern))
}

pub(super) fn remove_if(headers: &mut HeaderMap, is_unwanted: impl Fn(&HeaderName) -> bool) {
    let names: Vec<_> = headers
        .keys()
        .filter(|name| is_unwanted(name))
        .cloned()
        .collect();
    names.iter().for_each(|name| drop(headers.remove(name)));
}

/// RFC 9110 section 7.6.1. This comes before we add anything, so `Connection` cannot name ours.
pub(super) fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let is_chunked = headers.contains_key(header::TRANSFER_ENCODING);
    let named: Vec<HeaderName> = tokens(headers, header::CONNECTION)
        .filter_map(|name| name.parse().ok())
        .collect();
    remove_if(headers, |name| match *name {
        header::CONNECTION | header::TE | header::TRANSFER_ENCODING | header::UPGRADE => true,
        header::EXPECT | header::PROXY_AUTHORIZATION | header::PROXY_AUTHENTICATE => true,
        header::CONTENT_LENGTH => is_chunked,
        header::HOST => false,
        _ => matches!(name.as_str(), "keep-alive" | "proxy-connection") || named.contains(name),
    });
}

/// No other upgrade is passed on: after `h2c`, say, requests would flow past the routes.
pub(super) fn asks_for_websocket<B>(request: &Request<B>) -> bool {
    request.version() == Version::HTTP_11
        && tokens(request.headers(), header::UPGRADE).any(|t| t.eq_ignore_ascii_case("websocket"))
}

pub(super) fn offer_websocket(headers: &mut HeaderMap) {
    headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    headers.insert(header::UPGRADE, HeaderValue::from_static("websocket"));
}

/// HTTP/2 may split `Cookie`, and HTTP/1.1 may not (RFC 9113 section 8.2.3).
pub(super) fn join_cookies(headers: &mut HeaderMap) {
    let crumbs: Vec<_> = headers
        .get_all(header::COOKIE)
        .iter()
        .map(HeaderValue::as_bytes)
        .collect();
    if let (2.., Ok(joined)) = (
        crumbs.len(),
        HeaderValue::from_bytes(&crumbs.join(&b"; "[..])),
    ) {
        headers.insert(header::COOKIE, joined);
    }
}

pub(super) fn add_identity(
    headers: &mut HeaderMap,
    identities: &identity::Cache,
    peer: Option<&Peer>,
    info: Option<&ConnectionInfo>,
) {
    const STATUS: HeaderName = HeaderName::from_static("ng911-status");
    headers.reserve(8);
    if let Some((peer, identity)) = identities.get(peer) {
        for (name, value) in identity.iter() {
            headers.insert(name.clone(), value.clone());
        }
        headers.insert(STATUS, HeaderValue::from_static(peer.status().as_str()));
    }
    let forwarded = match info
        .and_then(|info| info.remote_addr)
        .map(|a| a.ip().to_canonical())
    {
        Some(IpAddr::V4(ip)) => format!("for={ip};proto=https"),
        Some(IpAddr::V6(ip)) => format!("for=\"[{ip}]\";proto=https"),
        None => "for=unknown;proto=https".into(),
    };
    if let Ok(value) = forwarded.try_into() {
        headers.insert(header::FORWARDED, value);
    }
}

fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers
        .get_all(name)
        .into_iter()
        .filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}
