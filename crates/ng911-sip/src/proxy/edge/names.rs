//! The addresses by which an edge proxy is known, and the `Route` entries that name it.

use std::net::{IpAddr, SocketAddr};

use ng911_tls::{Ng911Tls, Target};
use parking_lot::RwLock;

use crate::message::Request;
use crate::message::uri::{SipUri, uri_in};
use crate::proxy::base::{SIP_PORT, SIPS_PORT};
use crate::proxy::flow::is_token;

pub(super) struct Names {
    pub(super) advertise: Target,
    pub(super) inside: SocketAddr,
    /// Where we take TLS.
    pub(super) listeners: RwLock<Vec<SocketAddr>>,
    pub(super) tls: Ng911Tls,
}

/// What the top of a request's `Route` says to us.
pub(super) struct OwnRoutes<T> {
    /// How many entries are ours.
    pub(super) count: usize,
    pub(super) token: Presented<T>,
}

pub(super) enum Presented<T> {
    Nothing,
    Invalid,
    Valid(T),
}

impl Names {
    /// Ours are any preloaded entries that name us (RFC 3261 section 16.4), and then one pair with a
    /// token (RFC 5658 section 3.2). A second pair is for when the request comes through again.
    ///
    /// An entry whose token `read` accepts is ours at any address: it may be a standby proxy's.
    pub(super) fn own_routes<T>(
        &self,
        request: &Request,
        arrived_at: Option<SocketAddr>,
        read: impl Fn(&str) -> Option<T>,
    ) -> OwnRoutes<T> {
        let entries = request.headers().entries("Route");
        let mut uris = entries.map(|entry| SipUri::parse(uri_in(entry)?));
        let mut own = OwnRoutes {
            count: 0,
            token: Presented::Nothing,
        };

        while let Some(Some(uri)) = uris.next() {
            let text = uri.user.filter(|user| is_token(user));
            let token = text.and_then(&read);
            if token.is_none() && !self.is_named_by(&uri, arrived_at) {
                break;
            }
            own.count += 1;
            if text.is_none() {
                continue;
            }

            let twin = uris
                .next()
                .flatten()
                .and_then(|uri| uri.user)
                .filter(|user| is_token(user));
            own.count += usize::from(twin.is_some());
            own.token = match token {
                Some(token) if twin.is_none() || twin == text => Presented::Valid(token),
                _ => Presented::Invalid,
            };
            break;
        }
        own
    }

    fn is_named_by(&self, uri: &SipUri<'_>, arrived_at: Option<SocketAddr>) -> bool {
        let host = uri.host.trim_matches(['[', ']']);
        let ip = host.parse::<IpAddr>().ok();

        let transport = uri.parameter("transport");
        let is_tls = match transport {
            Some(transport) => uri.is_sips || transport.eq_ignore_ascii_case("tls"),
            None => uri.is_sips,
        };
        let port = uri
            .port
            .unwrap_or(if is_tls { SIPS_PORT } else { SIP_PORT });

        let is_at = |own: &SocketAddr| {
            let is_localhost = own.ip().is_loopback() && host.eq_ignore_ascii_case("localhost");
            own.port() == port && (ip == Some(own.ip().to_canonical()) || is_localhost)
        };
        let listeners = self.listeners.read();
        if [self.inside]
            .iter()
            .chain(&arrived_at)
            .chain(&*listeners)
            .any(is_at)
        {
            return true;
        }

        // DNS gives the port of a name that has none, and it led here (RFC 3263 section 4.2).
        let is_looked_up = uri.port.is_none() && ip.is_none() && (is_tls || transport.is_none());
        let is_our_port = port == self.advertise.port().unwrap_or(SIPS_PORT)
            || listeners.iter().any(|own| own.port() == port);
        (is_looked_up || is_our_port)
            && (is_same_host(self.advertise.host(), host) || is_in_certificate(&self.tls, host))
    }
}

pub(super) fn is_in_certificate(tls: &Ng911Tls, host: &str) -> bool {
    tls.certificate()
        .is_some_and(|own| match host.parse::<IpAddr>() {
            Ok(ip) => own.ip_addresses().contains(&ip),
            Err(_) => own.dns_names().iter().any(|name| is_same_host(name, host)),
        })
}

fn is_same_host(one: &str, other: &str) -> bool {
    one.trim_end_matches('.')
        .eq_ignore_ascii_case(other.trim_end_matches('.'))
}
