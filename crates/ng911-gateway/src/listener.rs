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

    pub(crate) fn serve(self, plan: Plan, common: &Arc<Common>, tasks: &TaskTracker) -> Running {
        let rules = Arc::new(ArcSwap::from_pointee(plan.rules));
        let stop = CancellationToken::new();
        let context = Context {
            common: common.clone(),
            rules: rules.clone(),
            stop: stop.clone(),
        };

        let tcp = self.tcp;
        match plan.kind.clone() {
            ListenerKind::Http(admission) => tasks.spawn(http::inbound(tcp, admission, context)),
            ListenerKind::Sip(admission) => tasks.spawn(sip::inbound(tcp, admission, context)),
            ListenerKind::OutboundHttp(remote) => tasks.spawn(http::outbound(tcp, remote, context)),
            ListenerKind::OutboundSip(remote) => tasks.spawn(sip::outbound(tcp, remote, context)),
            // It goes on answering while the others drain.
            ListenerKind::Admin => tokio::spawn(admin::serve(tcp, context)),
        };

        let (listener, address) = (plan.kind.section(), self.address);
        tracing::info!(target: "ng911::gateway", listener, %address, "listening");
        Running {
            socket: plan.socket,
            kind: plan.kind,
            address,
            rules,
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
    pub(crate) rules: Arc<ArcSwap<Rules>>,
    /// Lets a successor take over with no moment at which the port is closed.
    spare: std::net::TcpListener,
    _stop: DropGuard,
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
