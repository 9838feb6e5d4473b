//! The headers that tell the upstream who the peer is.

use std::collections::HashMap;
use std::sync::Arc;

use base64::Engine;
use bytes::Bytes;
use http::{HeaderName, HeaderValue};
use ng911_tls::pki::Fingerprint;
use ng911_tls::{Peer, Role};
use parking_lot::RwLock;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const ENCODED: &AsciiSet = &CONTROLS.add(b'%');

pub(crate) const STATUS: &str = "NG911-Status";

/// Whether an upstream might take a header called `name` for one of ours. CGI and its heirs read
/// `_` and `.` as `-`.
pub(crate) fn is_reserved(name: &str) -> bool {
    starts_like(name, "ng911-")
        || is_like(name, "client-cert")
        || is_like(name, "client-cert-chain")
        || is_like(name, "forwarded")
}

pub(crate) fn is_like(name: &str, pattern: &str) -> bool {
    name.len() == pattern.len() && starts_like(name, pattern)
}

pub(crate) fn starts_like(name: &str, pattern: &str) -> bool {
    let fold = |byte: u8| {
        if byte.is_ascii_alphanumeric() {
            byte.to_ascii_lowercase()
        } else {
            b'-'
        }
    };
    name.bytes()
        .take(pattern.len())
        .map(fold)
        .eq(pattern.bytes())
}

/// What is the same in every request from one member.
pub(crate) struct Headers {
    pub(crate) sip: Vec<(&'static str, String)>,
    pub(crate) http: Vec<(HeaderName, HeaderValue)>,
}

impl Headers {
    fn new(peer: &Peer) -> Self {
        let mut sip = Vec::new();
        if let Some(quad_id) = peer.quad_id() {
            let roles: Vec<_> = quad_id.roles().iter().map(Role::as_str).collect();
            let mut add =
                |name, value| sip.push((name, utf8_percent_encode(value, ENCODED).to_string()));
            let roles = roles.join(",");
            add("NG911-Id-Type", quad_id.id_type().as_str());
            add("NG911-Id", quad_id.id());
            add("NG911-Roles", &roles);
            quad_id
                .owner()
                .into_iter()
                .for_each(|owner| add("NG911-Owner", owner));
        }
        let der = base64::engine::general_purpose::STANDARD.encode(peer.certificate().der());
        let http = sip
            .iter()
            .cloned()
            .chain([("Client-Cert", format!(":{der}:"))]);
        let http = http.filter_map(|(name, value)| {
            Some((
                name.parse().ok()?,
                HeaderValue::from_maybe_shared(Bytes::from(value)).ok()?,
            ))
        });
        Self {
            http: http.collect(),
            sip,
        }
    }
}

pub(crate) struct Cache {
    headers: RwLock<HashMap<Fingerprint, Arc<Headers>>>,
    capacity: usize,
}

impl Cache {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            headers: RwLock::default(),
            capacity,
        }
    }

    /// An outsider gets none: its certificate may claim any Quad ID.
    pub(crate) fn get<'a>(&self, peer: Option<&'a Peer>) -> Option<(&'a Peer, Arc<Headers>)> {
        let peer = peer.filter(|peer| peer.is_member())?;
        let key = peer.certificate().fingerprint();
        if let Some(headers) = self.headers.read().get(&key) {
            return Some((peer, headers.clone()));
        }
        let (headers, mut cache) = (Arc::new(Headers::new(peer)), self.headers.write());
        if cache.len() >= self.capacity {
            cache.clear();
        }
        cache.insert(key, headers.clone());
        Some((peer, headers))
    }
}
