//! One entry of a `Via` header (RFC 3261 section 20.42).

use std::io::Write;
use std::net::SocketAddr;

use super::syntax;

#[derive(Clone, Copy)]
pub(crate) struct Via<'a>(pub(crate) &'a [u8]);

impl<'a> Via<'a> {
    /// The host and any port, in lower case and with no white space.
    pub(crate) fn sent_by(self) -> String {
        let head = self
            .0
            .split(|&byte| byte == b';')
            .next()
            .unwrap_or_default();
        let after_version = head.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        let words = after_version.trim_ascii().split(u8::is_ascii_whitespace);

        let after_transport = words.skip(1).flatten();
        after_transport
            .map(|byte| char::from(byte.to_ascii_lowercase()))
            .collect()
    }

    pub(crate) fn parameter(self, name: &str) -> Option<&'a [u8]> {
        syntax::parameter(self.0, name).ok()?
    }

    /// Each parameter that has one of `names`, whole, however many there are.
    pub(crate) fn parameters(self, names: &[&str]) -> impl Iterator<Item = &'a [u8]> {
        syntax::split(self.0, b';')
            .skip(1)
            .filter(move |parameter| names.iter().any(|name| is_named(parameter, name)))
    }

    /// A copy that says where its request really came from (RFC 3261 section 18.2.1, RFC 3581).
    pub(crate) fn received_from(self, source: SocketAddr) -> Vec<u8> {
        let mut parts = syntax::split(self.0, b';');
        let mut entry = Vec::with_capacity(self.0.len() + 48);
        entry.extend_from_slice(parts.next().unwrap_or_default());

        for parameter in parts {
            if !is_named(parameter, "received") && !is_named(parameter, "rport") {
                entry.push(b';');
                entry.extend_from_slice(parameter);
            }
        }

        let (ip, port) = (source.ip().to_canonical(), source.port());
        _ = write!(entry, ";received={ip};rport={port}");
        entry
    }
}

fn is_named(parameter: &[u8], name: &str) -> bool {
    let own = parameter
        .split(|&byte| byte == b'=')
        .next()
        .unwrap_or_default();
    own.trim_ascii().eq_ignore_ascii_case(name.as_bytes())
}
