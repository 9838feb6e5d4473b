//! The headers by which a proxy tells its upstream who the peer is, on HTTP and on SIP.

use ng911_tls::{Peer, Role};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

const ENCODED: &AsciiSet = &CONTROLS.add(b'%');

pub(crate) const ID_TYPE: &str = "NG911-Id-Type";
pub(crate) const ID: &str = "NG911-Id";
pub(crate) const ROLES: &str = "NG911-Roles";
pub(crate) const OWNER: &str = "NG911-Owner";
/// It changes while a connection is open, and so is not among the [`fields`].
pub const STATUS: &str = "NG911-Status";

/// The names and values that give a member's Quad ID. An outsider has none.
pub fn fields(peer: &Peer) -> Vec<(&'static str, String)> {
    let Some(quad_id) = peer.quad_id() else {
        return Vec::new();
    };
    let roles: Vec<_> = quad_id.roles().iter().map(Role::as_str).collect();
    let encode = |value: &str| utf8_percent_encode(value, ENCODED).to_string();

    let mut fields = vec![
        (ID_TYPE, encode(quad_id.id_type().as_str())),
        (ID, encode(quad_id.id())),
        (ROLES, encode(&roles.join(","))),
    ];
    if let Some(owner) = quad_id.owner() {
        fields.push((OWNER, encode(owner)));
    }
    fields
}

/// Whether an upstream might take a header called `name` for one that only the proxy may write.
pub fn is_reserved(name: &str) -> bool {
    is_ours(name)
        || is_like(name, "client-cert")
        || is_like(name, "client-cert-chain")
        || is_like(name, "forwarded")
}

/// Whether `name` reads as one of the `NG911-` headers.
pub fn is_ours(name: &str) -> bool {
    starts_like(name, "ng911-")
}

/// Whether `name` reads as `pattern`, which is in lower case.
pub fn is_like(name: &str, pattern: &str) -> bool {
    name.len() == pattern.len() && starts_like(name, pattern)
}

/// Whether `name` begins as `pattern` does. CGI and its heirs read `_` and `.` as `-`.
pub fn starts_like(name: &str, pattern: &str) -> bool {
    let fold = |byte: u8| match byte.is_ascii_alphanumeric() {
        true => byte.to_ascii_lowercase(),
        false => b'-',
    };
    name.bytes()
        .take(pattern.len())
        .map(fold)
        .eq(pattern.bytes())
}
