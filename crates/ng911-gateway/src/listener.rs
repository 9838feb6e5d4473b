//! Binding a socket, and spawning the handler for its kind.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

use crate::context::{Common, Context};
use crate::plan::{ListenerKind, Plan, Rules, Socket};
use crate::{admin, http, sip};

/// After a network fault, every peer connects at once.
const BACKLOG: u32 = 4096;

/// A socket that is bound, and not yet served.
pub(crate) struct Bound {
    tcp: TcpListener,
    spare: std::net::TcpListener,
    address: SocketAddr,
}

impl Bound {
    pub(crate) fn new(address: SocketAddr, predecessor: Option<&Running>) -> io::Result<Self> {
        let spare = match predecessor {
            Some(running) => running.spare.try_clone()?,
            None => bind(address)?,
        };

        Ok(Self {
            tcp: TcpListener::from_std(spare.try_clone()?)?,
            address: spare.local_addr()?,
            spare,
        })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn serve(
        self,
        plan: Plan,
        common: &Arc<Common>,
        edges: &sip::Edges,
        tasks: &TaskTracker,
    ) -> Running {
        let rules = Arc::new(ArcSwap::from_pointee(plan.rules));
        let stop = CancellationToken::new();
        let context = Context {
            common: common.clone(),
            rules: rules.clone(),
            stop: stop.clone(),
        };

        let tcp = self.tcp;
        let (task, sip): sip::Started = match plan.kind.clone() {
            ListenerKind::Http(admission) => {
                (Box::pin(http::inbound(tcp, admission, context)), None)
            }
            ListenerKind::OutboundHttp(remote, name) => {
                (Box::pin(http::outbound(tcp, remote, name, context)), None)
            }
            ListenerKind::Sip(admission, edge) => {
                sip::inbound(tcp, admission, edge.as_ref(), edges, context)
            }
            ListenerKind::SipInside(edge) => sip::inside(tcp, &edge, edges, context),
            ListenerKind::OutboundSip(remote, edge) => {
                sip::outbound(tcp, &remote, edge.as_ref(), edges, context)
            }
            ListenerKind::Admin => (Box::pin(admin::serve(tcp, context)), None),
        };
        // An edge proxy may be older than this listener.
        if let Some(sip) = &sip {
            sip.apply(&rules.load());
        }

        match plan.kind {
            // It goes on answering while the others drain.
            ListenerKind::Admin => tokio::spawn(task),
            _ => tasks.spawn(task),
        };

        let (listener, address) = (plan.kind.section(), self.address);
        tracing::info!(target: "ng911::gateway", listener, %address, "listening");
        Running {
            socket: plan.socket,
            kind: plan.kind,
            address,
            rules,
            sip,
            spare: self.spare,
            _stop: stop.drop_guard(),
        }
    }
}

/// A listener that is serving. Dropping it starts its drain.
pub(crate) struct Running {
    pub(crate) socket: Socket,
    pub(crate) kind: ListenerKind,
    pub(crate) address: SocketAddr,
    rules: Arc<ArcSwap<Rules>>,
    sip: Option<sip::Settings>,
    /// Lets a successor take over with no moment at which the port is closed.
    spare: std::net::TcpListener,
    _stop: DropGuard,
}

impl Running {
    /// The new rules reach its open connections too.
    pub(crate) fn set_rules(&self, rules: Rules) {
        if let Some(sip) = &self.sip {
            sip.apply(&rules);
        }
        self.rules.store(Arc::new(rules));
    }
}

fn bind(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?.into_std()
}
