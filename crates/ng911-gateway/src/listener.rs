//! One listening socket, what it is for, and the rules that a reload replaces under it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use ng911_sip::{Endpoint, Router};
use ng911_tls::{Acceptor, Connector, Ng911Tls, Requirement};
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::config::{Address, Fixed};
use crate::{admin, http, identity, sip};

/// After a network fault, every peer connects at once.
const BACKLOG: u32 = 4096;

pub(crate) struct Plan {
    /// With a count of the earlier listeners on that address, which port 0 allows.
    pub(crate) socket: (SocketAddr, usize),
    pub(crate) role: Role,
    pub(crate) rules: Rules,
}

/// A change in this drains the listener's connections. A change in its [`Rules`] reaches them.
#[derive(Clone, PartialEq)]
pub(crate) enum Role {
    Http(Admission),
    Sip(Admission),
    OutboundHttp(Remote),
    OutboundSip(Remote),
    Admin,
}

impl Role {
    pub(crate) fn section(&self) -> &'static str {
        match self {
            Self::Http(_) => "http",
            Self::Sip(_) => "sip",
            Self::OutboundHttp(_) => "outbound_http",
            Self::OutboundSip(_) => "outbound_sip",
            Self::Admin => "admin",
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Admission {
    pub(crate) is_optional: bool,
    pub(crate) confirmed: Option<bool>,
}

impl Admission {
    pub(crate) fn acceptor(self, tls: &Ng911Tls) -> Acceptor {
        let acceptor = tls.acceptor().optional_certificate(self.is_optional);
        self.confirmed
            .into_iter()
            .fold(acceptor, Acceptor::require_confirmed)
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Remote {
    pub(crate) address: Address,
    /// The name in its certificate, with the port.
    pub(crate) name: Address,
    pub(crate) requirement: Requirement,
}

impl Remote {
    pub(crate) fn connector(&self, tls: &Ng911Tls) -> Connector {
        tls.connector().require(self.requirement.clone())
    }
}

#[derive(Default)]
pub(crate) struct Rules {
    pub(crate) upstream: Option<Address>,
    pub(crate) whoami: Option<String>,
    pub(crate) http: Vec<http::Route>,
    pub(crate) sip: Router,
}

/// What all listeners share.
pub(crate) struct Common {
    pub(crate) tls: Ng911Tls,
    pub(crate) fixed: Fixed,
    pub(crate) identities: identity::Cache,
    pub(crate) secure_sip: Endpoint,
    pub(crate) plain_sip: Endpoint,
    pub(crate) stopping: CancellationToken,
}

/// What a listener's tasks work with.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) common: Arc<Common>,
    pub(crate) rules: Arc<ArcSwap<Rules>>,
    pub(crate) stop: CancellationToken,
}

/// A listener that is serving. Dropping it starts its drain.
pub(crate) struct Running {
    pub(crate) socket: (SocketAddr, usize),
    pub(crate) role: Role,
    pub(crate) address: SocketAddr,
    pub(crate) rules: Arc<ArcSwap<Rules>>,
    /// Lets a successor take over with no moment at which the port is closed.
    spare: std::net::TcpListener,
    _stop: DropGuard,
}

/// A socket that is bound, and not yet served.
pub(crate) struct Bound(TcpListener, std::net::TcpListener, SocketAddr);

impl Bound {
    pub(crate) fn new(address: SocketAddr, predecessor: Option<&Running>) -> io::Result<Self> {
        let spare = match predecessor {
            Some(running) => running.spare.try_clone()?,
            None => {
                let socket = if address.is_ipv4() {
                    TcpSocket::new_v4()
                } else {
                    TcpSocket::new_v6()
                }?;
                socket.set_reuseaddr(cfg!(unix))?;
                socket.bind(address)?;
                socket.listen(BACKLOG)?.into_std()?
            }
        };
        let address = spare.local_addr()?;
        Ok(Self(
            TcpListener::from_std(spare.try_clone()?)?,
            spare,
            address,
        ))
    }

    pub(crate) fn serve(self, plan: Plan, common: &Arc<Common>, tasks: &TaskTracker) -> Running {
        let (
            Self(tcp, spare, address),
            Plan {
                socket,
                role,
                rules,
            },
        ) = (self, plan);
        let (rules, stop) = (
            Arc::new(ArcSwap::from_pointee(rules)),
            CancellationToken::new(),
        );
        let context = Context {
            common: common.clone(),
            rules: rules.clone(),
            stop: stop.clone(),
        };
        match role.clone() {
            Role::Http(admission) => tasks.spawn(http::inbound(tcp, admission, context)),
            Role::Sip(admission) => tasks.spawn(sip::inbound(tcp, admission, context)),
            Role::OutboundHttp(remote) => tasks.spawn(http::outbound(tcp, remote, context)),
            Role::OutboundSip(remote) => tasks.spawn(sip::outbound(tcp, remote, context)),
            // It goes on answering while the others drain.
            Role::Admin => tokio::spawn(admin::serve(tcp, context)),
        };
        tracing::info!(target: "ng911::gateway", listener = role.section(), %address, "listening");
        Running {
            socket,
            role,
            address,
            rules,
            spare,
            _stop: stop.drop_guard(),
        }
    }
}
