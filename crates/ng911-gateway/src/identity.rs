//! The HTTP headers that tell the upstream who the peer is, made once for each certificate.

use std::collections::HashMap;
use std::sync::Arc;

use base64::Engine;
use bytes::Bytes;
use http::{HeaderName, HeaderValue};
use ng911_tls::Peer;
use ng911_tls::pki::Fingerprint;
use ng911_tower::identity_headers;
use parking_lot::RwLock;

/// What is the same in every request from one member.
pub(crate) type Headers = Arc<[(HeaderName, HeaderValue)]>;

pub(crate) struct Cache {
    headers: RwLock<HashMap<Fingerprint, Headers>>,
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
    pub(crate) fn get<'a>(&self, peer: Option<&'a Peer>) -> Option<(&'a Peer, Headers)> {
        let peer = peer.filter(|peer| peer.is_member())?;
        let key = peer.certificate().fingerprint();
        if let Some(headers) = self.headers.read().get(&key) {
            return Some((peer, headers.clone()));
        }

        let (headers, mut cache) = (headers_of(peer), self.headers.write());
        if cache.len() >= self.capacity {
            cache.clear();
        }
        cache.insert(key, headers.clone());
        Some((peer, headers))
    }
}

fn headers_of(peer: &Peer) -> Headers {
    let der = base64::engine::general_purpose::STANDARD.encode(peer.certificate().der());
    let mut fields = identity_headers::fields(peer);
    fields.push(("Client-Cert", format!(":{der}:")));

    let typed = |(name, value): (&str, String)| {
        let value = HeaderValue::from_maybe_shared(Bytes::from(value)).ok()?;
        Some((name.parse().ok()?, value))
    };
    fields.into_iter().filter_map(typed).collect()
}
