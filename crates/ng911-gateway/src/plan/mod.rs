//! What a configuration file comes to: plain data, which the rest of the gateway acts on.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ng911_sip::Router;
use ng911_tls::{Acceptor, Connector, Network, Ng911Tls, Requirement, Target};

mod address;
mod upstream;

pub(crate) use address::Address;
pub(crate) use upstream::{Place, Protocol, Upstream};

/// One listener.
pub(crate) struct Plan {
    pub(crate) socket: Socket,
    pub(crate) kind: ListenerKind,
    pub(crate) rules: Rules,
}

/// Tells a listener from the others, across reloads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Socket {
    pub(crate) address: SocketAddr,
    /// How many earlier listeners have that address, which port 0 allows.
    pub(crate) ordinal: usize,
}

/// A change in this drains the listener's connections. A change in its [`Rules`] reaches them.
#[derive(Clone, PartialEq)]
pub(crate) enum ListenerKind {
    Http(Admission),
    Sip(Admission, Option<Edge>),
    SipInside(Edge),
    /// With the name and port that requests are addressed to.
    OutboundHttp(Remote, Address),
    OutboundSip(Remote, Option<Edge>),
    Admin,
}

impl ListenerKind {
    pub(crate) fn section(&self) -> &'static str {
        match self {
            Self::Http(_) => "http",
            Self::Sip(..) => "sip",
            Self::SipInside(_) => "sip_inside",
            Self::OutboundHttp(..) => "outbound_http",
            Self::OutboundSip(..) => "outbound_sip",
            Self::Admin => "admin",
        }
    }
}

/// Whom a TLS listener lets connect.
#[derive(Clone, PartialEq)]
pub(crate) struct Admission {
    /// The senders that begin with a PROXY header.
    pub(crate) proxies: Vec<Network>,
    pub(crate) is_optional: bool,
    pub(crate) is_lenient: bool,
    pub(crate) confirmed: Option<bool>,
    pub(crate) explains_denials: bool,
}

impl Admission {
    pub(crate) fn acceptor(&self, tls: &Ng911Tls) -> Acceptor {
        let acceptor = tls
            .acceptor()
            .optional_certificate(self.is_optional)
            .lenient_certificate(self.is_lenient)
            .explain_denials(self.explains_denials)
            .proxy_protocol_from(self.proxies.clone());
        match self.confirmed {
            Some(confirmed) => acceptor.require_confirmed(confirmed),
            None => acceptor,
        }
    }
}

/// A SIP edge proxy.
#[derive(Clone, PartialEq)]
pub(crate) struct Edge {
    pub(crate) advertise: Target,
    pub(crate) listen: Socket,
    pub(crate) inside: Socket,
    /// With none, its key ends with the process.
    pub(crate) key_file: Option<PathBuf>,
    /// As its listener's.
    pub(crate) confirmed: Option<bool>,
}

/// The element that an outbound port dials.
#[derive(Clone, PartialEq)]
pub(crate) struct Remote {
    /// Best first.
    pub(crate) targets: Vec<Target>,
    pub(crate) requirement: Requirement,
}

impl Remote {
    pub(crate) fn connector(&self, tls: &Ng911Tls) -> Connector {
        tls.connector().require(self.requirement.clone())
    }
}

/// What a reload replaces under a listener's open connections.
#[derive(Default)]
pub(crate) struct Rules {
    pub(crate) upstream: Option<Upstream>,
    pub(crate) whoami: Option<String>,
    pub(crate) http: ng911_tower::Rules,
    pub(crate) sip_upstream: Option<Target>,
    pub(crate) sip: Router,
}

/// The bounds that the gateway applies itself, beside those of the TLS library.
pub(crate) struct Limits {
    pub(crate) cached_peers: usize,
    pub(crate) sip: ng911_sip::Limits,
    pub(crate) upstream_timeout: Duration,
    pub(crate) upstream_idle_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) shutdown_grace: Duration,
}
