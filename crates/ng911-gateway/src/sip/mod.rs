//! SIP, which `ng911-sip` carries. This wires the plans to it.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;

use ng911_sip::{EdgeProxy, FlowKey, Upstream};
use ng911_tls::Requirement;
use tokio::net::TcpListener;

use crate::context::{Common, Context};
use crate::plan::{Admission, Edge, ListenerKind, Plan, Remote, Rules, Socket};

/// A listener's task, and what takes its rules at a reload.
pub(crate) type Started = (Pin<Box<dyn Future<Output = ()> + Send>>, Option<Settings>);

/// The part of a running SIP listener that a reload changes.
pub(crate) enum Settings {
    Inbound(Upstream),
    Outbound(ng911_sip::Remote),
}

impl Settings {
    pub(crate) fn apply(&self, rules: &Rules) {
        match self {
            Self::Inbound(upstream) => {
                upstream.set_router(rules.sip.clone());
                if let Some(address) = &rules.sip_upstream {
                    upstream.set_address(address.clone());
                }
            }
            Self::Outbound(remote) => remote.set_router(rules.sip.clone()),
        }
    }
}

/// The edge proxies. Each is shared by a `[[sip]]` listener, its `inside`, and outbound ports.
#[derive(Default)]
pub(crate) struct Edges(Vec<Running>);

#[derive(Clone)]
struct Running {
    plan: Edge,
    proxy: EdgeProxy,
    upstream: Upstream,
    key: FlowKey,
}

impl Edges {
    /// The proxies that `plans` need. Those whose plan has not changed go on.
    pub(crate) fn for_plans(
        &self,
        plans: &[Plan],
        address_of: impl Fn(Socket) -> SocketAddr,
        common: &Common,
    ) -> io::Result<Self> {
        let mut edges = Vec::new();
        for plan in plans {
            let ListenerKind::Sip(_, Some(edge)) = &plan.kind else {
                continue;
            };
            edges.push(match self.find(edge) {
                Some(running) => running.clone(),
                None => self.start(edge, upstream(&plan.rules)?, &address_of, common)?,
            });
        }
        Ok(Self(edges))
    }

    fn find(&self, plan: &Edge) -> Option<&Running> {
        self.0.iter().find(|running| running.plan == *plan)
    }

    fn start(
        &self,
        plan: &Edge,
        upstream: Upstream,
        address_of: impl Fn(Socket) -> SocketAddr,
        common: &Common,
    ) -> io::Result<Running> {
        let predecessor = self
            .0
            .iter()
            .find(|running| running.plan.listen == plan.listen);
        let key = match (&plan.key_file, predecessor) {
            (Some(path), _) => FlowKey::open(path)?,
            (None, Some(predecessor)) => predecessor.key.clone(),
            (None, None) => FlowKey::generate()?,
        };

        let mut advertise = plan.advertise.clone();
        if advertise.port() == Some(0) {
            advertise = advertise.with_port(address_of(plan.listen).port());
        }
        // A member that we dial back must meet what it met when it dialled us.
        let mut connector = common.tls.connector();
        if plan.confirmed == Some(true) {
            connector = connector.also_require(Requirement::confirmed());
        }

        let proxy = EdgeProxy::builder(
            &common.tls,
            advertise,
            address_of(plan.inside),
            upstream.clone(),
        )
        .flow_key(key.clone())
        .dial_back_with(connector)
        .limits(common.limits.sip.clone())
        .shutdown_grace(common.limits.shutdown_grace)
        .build()?;
        Ok(Running {
            plan: plan.clone(),
            proxy,
            upstream,
            key,
        })
    }
}

pub(crate) fn inbound(
    tcp: TcpListener,
    admission: Admission,
    edge: Option<&Edge>,
    edges: &Edges,
    context: Context,
) -> Started {
    let (common, stopped) = (context.common, context.stop.cancelled_owned());
    let acceptor = admission.acceptor(&common.tls);

    let edge = edge.and_then(|plan| edges.find(plan)).cloned();
    let upstream = match &edge {
        Some(edge) => Some(edge.upstream.clone()),
        None => upstream(&context.rules.load()).ok(),
    };

    let settings = upstream.clone().map(Settings::Inbound);
    let task = async move {
        match (edge, upstream) {
            (Some(edge), _) => edge.proxy.serve(tcp, acceptor, stopped).await,
            (None, Some(upstream)) => common.relay.serve(tcp, acceptor, upstream, stopped).await,
            (None, None) => {}
        }
    };
    (Box::pin(task), settings)
}

pub(crate) fn inside(tcp: TcpListener, edge: &Edge, edges: &Edges, context: Context) -> Started {
    let edge = edges.find(edge).cloned();
    let task = async move {
        if let Some(edge) = edge {
            edge.proxy.serve_inside(tcp, context.stop.cancelled()).await;
        }
    };
    (Box::pin(task), None)
}

pub(crate) fn outbound(
    tcp: TcpListener,
    remote: &Remote,
    edge: Option<&Edge>,
    edges: &Edges,
    context: Context,
) -> Started {
    let (common, stopped) = (context.common, context.stop.cancelled_owned());
    let router = context.rules.load().sip.clone();
    let remote = ng911_sip::Remote::new(
        remote.connector(&common.tls),
        remote.targets.clone(),
        router,
    );

    let edge = edge.and_then(|plan| edges.find(plan)).cloned();
    let settings = Settings::Outbound(remote.clone());
    let task = async move {
        match edge {
            Some(edge) => edge.proxy.serve_outbound(tcp, remote, stopped).await,
            None => common.relay.serve_outbound(tcp, remote, stopped).await,
        }
    };
    (Box::pin(task), Some(settings))
}

fn upstream(rules: &Rules) -> io::Result<Upstream> {
    let address = rules.sip_upstream.clone().ok_or(io::ErrorKind::NotFound)?;
    Ok(Upstream::new(address, rules.sip.clone()))
}
