//! `/peers`: the open connections, for scripts.

use std::net::SocketAddr;

use ng911_tls::monitor::OpenConnection;
use ng911_tls::pki::Timestamp;
use ng911_tls::{Ng911Tls, Peer, QuadId};
use serde::Serialize;

#[derive(Serialize)]
struct Entry<'a> {
    quad_id: Option<&'a QuadId>,
    status: &'static str,
    peer: Option<String>,
    address: Option<SocketAddr>,
    direction: &'static str,
    since: String,
    expires: Option<String>,
    bad_certificate: Option<&'static str>,
}

pub(super) fn to_json(tls: &Ng911Tls) -> String {
    let connections = tls.connections();
    let entries: Vec<_> = connections.iter().map(entry).collect();
    serde_json::to_string(&entries).unwrap_or_default() + "\n"
}

fn entry(connection: &OpenConnection) -> Entry<'_> {
    let peer = connection.peer.as_ref();
    Entry {
        quad_id: peer.and_then(Peer::quad_id),
        status: connection.standing,
        peer: peer.map(Peer::to_string),
        address: connection.address,
        direction: if connection.is_outbound {
            "outbound"
        } else {
            "inbound"
        },
        since: connection.since.to_rfc3339(),
        expires: connection.expires.map(Timestamp::to_rfc3339),
        bad_certificate: connection.set_aside,
    }
}
