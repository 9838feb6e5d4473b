//! A stateless proxy (RFC 3261 section 16.11) that stays in the path of each call.
//!
//! Each group imports only from those below it.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use ng911_tls::pki::NameRule;
use ng911_tls::{Acceptor, Connector, Ng911Tls, Target};
use parking_lot::{Mutex, RwLock};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::base::Base;
use super::ends::{Remote, Upstream};
use super::flow::FlowKey;
use super::slot::Slot;
use crate::dialog::Table;
use crate::limits::Limits;

mod transport;

mod rewrite;

mod routing;

mod dial_back;

mod state;

mod links;
mod names;

use links::{Links, LocalKind, OutboundPort};
use names::Names;
use state::Edge;

/// How many upstream connections may outlast their peers' links at once.
const LINGERING_CONNECTIONS: usize = 256;

/// Puts mutual TLS and routes in front of SIP software that knows only plain TCP.
///
/// It adds its own `Via` and `Record-Route`, so each side sends the whole call through it. The
/// `Record-Route` holds a signed flow token, by which a call outlives a link or a restart.
///
/// ```
/// use std::future::pending;
///
/// use ng911_sip::{EdgeProxy, Endpoint, Message, Method, Request, RequireLayer, Role, Route, Router, Upstream};
/// use ng911_testkit::TestPki;
/// use tokio::net::TcpListener;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = TestPki::new()?;
/// let bind = || TcpListener::bind("127.0.0.1:0");
/// let (outside, inside, phone) = (bind().await?, bind().await?, bind().await?);
/// let address = outside.local_addr()?;
///
/// let router = Router::new().route(Route::new().uri("urn:service:sos"), RequireLayer::any_role([Role::ESRP]));
/// let upstream = Upstream::new(phone.local_addr()?.into(), router);
/// let tls = pki.element([Role::PSAP])?;
/// let proxy = EdgeProxy::builder(&tls, address.into(), inside.local_addr()?, upstream).build()?;
/// tokio::spawn(async move {
///     tokio::join!(proxy.serve(outside, tls.acceptor(), pending()), proxy.serve_inside(inside, pending()))
/// });
///
/// // An ESRP calls.
/// let (link, _incoming) = Endpoint::new().dial(&pki.element([Role::ESRP])?.connector(), "localhost", address).await?;
/// let invite = Request::builder(Method::INVITE, "urn:service:sos")
///     .header("Via", "SIP/2.0/TLS esrp.example;branch=z9hG4bK1")
///     .header("From", "<sip:caller@esrp.example>;tag=1")
///     .header("To", "<urn:service:sos>")
///     .header("Call-ID", "1")
///     .header("CSeq", "1 INVITE");
/// link.send(invite.build()?).await?;
///
/// // The phone gets it over TCP, and is told who called and how to reach the caller.
/// let (_link, mut incoming) = Endpoint::new().plain_link(phone.accept().await?.0);
/// let Message::Request(invite) = incoming.next().await? else { unreachable!() };
/// assert_eq!(invite.headers().get("NG911-Roles").unwrap(), "ESRP");
/// assert!(invite.headers().get("Record-Route").unwrap().ends_with(";transport=tcp;lr>"));
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct EdgeProxy {
    edge: Arc<Edge>,
    /// The links that it dialled drain when the last clone is dropped.
    _stop: Arc<DropGuard>,
}

impl EdgeProxy {
    /// Starts a configuration. Peers reach the proxy at `advertise`, which its certificate should
    /// name, and the local side reaches it at `inside`.
    pub fn builder(
        tls: &Ng911Tls,
        advertise: Target,
        inside: SocketAddr,
        upstream: Upstream,
    ) -> EdgeBuilder {
        EdgeBuilder {
            tls: tls.clone(),
            advertise,
            inside,
            upstream,
            key: None,
            connector: tls.connector(),
            limits: Limits::default(),
            shutdown_grace: Duration::from_secs(30),
        }
    }

    /// Takes the peers that `acceptor` admits, until `shutdown` completes. Then it drains.
    pub async fn serve(
        &self,
        tcp: TcpListener,
        acceptor: Acceptor,
        shutdown: impl Future<Output = ()>,
    ) {
        self.edge.names.listeners.write().extend(tcp.local_addr());
        let (mut listener, mut shutdown) = (acceptor.listen(tcp), pin!(shutdown));
        let stop = CancellationToken::new();
        let stop_links = stop.clone().drop_guard();

        while let Some(stream) = listener.accept_until(&mut shutdown).await {
            transport::accept_peer(&self.edge, stream, stop.clone());
        }
        drop(stop_links);
        listener.drain(self.edge.base.shutdown_grace).await;
    }

    /// Takes the local side's requests inside calls. `tcp` listens at the builder's `inside`.
    ///
    /// A request with no valid flow token gets 403.
    pub async fn serve_inside(&self, tcp: TcpListener, shutdown: impl Future<Output = ()>) {
        self.serve_local(tcp, || LocalKind::Inside, shutdown).await;
    }

    /// Takes the local side's requests in plain text, and sends them to `remote` as our own.
    pub async fn serve_outbound(
        &self,
        tcp: TcpListener,
        remote: Remote,
        shutdown: impl Future<Output = ()>,
    ) {
        let port = Arc::new(OutboundPort {
            remote,
            link: Slot::new(self.edge.base.limits.queue_bytes),
            newest_local: Mutex::default(),
        });
        self.edge.links.lock().add_port(&port);

        let _open = OpenPort(&self.edge, &port);
        self.serve_local(tcp, || LocalKind::Outbound(port.clone()), shutdown)
            .await;
    }

    async fn serve_local(
        &self,
        tcp: TcpListener,
        kind: impl Fn() -> LocalKind,
        shutdown: impl Future<Output = ()>,
    ) {
        let carry = |tcp, stop| transport::accept_local(&self.edge, tcp, kind(), stop);
        self.edge.base.serve_plain(tcp, shutdown, carry).await;
    }
}

impl fmt::Debug for EdgeProxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EdgeProxy")
            .field("advertise", &self.edge.names.advertise)
            .field("inside", &self.edge.names.inside)
            .finish_non_exhaustive()
    }
}

/// Closes an outbound port's link when the port ends, however that happens.
struct OpenPort<'a>(&'a Edge, &'a Arc<OutboundPort>);

impl Drop for OpenPort<'_> {
    fn drop(&mut self) {
        self.0.links.lock().remove_port(self.1);
        self.1.link.retire();
    }
}

/// Configures an [`EdgeProxy`].
#[derive(Debug)]
#[must_use]
pub struct EdgeBuilder {
    tls: Ng911Tls,
    advertise: Target,
    inside: SocketAddr,
    upstream: Upstream,
    key: Option<FlowKey>,
    connector: Connector,
    limits: Limits,
    shutdown_grace: Duration,
}

impl EdgeBuilder {
    /// The key for its flow tokens. Default: a new one, so that no call outlives the process.
    pub fn flow_key(mut self, key: FlowKey) -> Self {
        self.key = Some(key);
        self
    }

    /// Dials a member that called us and whose link is gone. Whoever answers must also be that
    /// member, or its standby. Default: [`Ng911Tls::connector`].
    pub fn dial_back_with(mut self, connector: Connector) -> Self {
        self.connector = connector;
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// How long a shutdown waits before it closes the links that are still open. Default: 30 s.
    pub fn shutdown_grace(mut self, grace: Duration) -> Self {
        self.shutdown_grace = grace;
        self
    }

    /// Fails if `advertise` or `inside` is not an address that others could dial.
    pub fn build(self) -> io::Result<EdgeProxy> {
        check_dialable("advertise", &self.advertise)?;
        check_dialable("inside", &self.inside.into())?;
        warn_if_unnamed(&self.tls, &self.advertise);
        let key = match self.key {
            Some(key) => key,
            None => FlowKey::generate()?,
        };

        let stop = CancellationToken::new();
        let edge = Edge {
            names: Names {
                advertise: self.advertise,
                inside: self.inside,
                listeners: RwLock::default(),
                tls: self.tls.clone(),
            },
            key,
            upstream: self.upstream,
            connector: self.connector.name_rule(NameRule::Sip),
            table: Table::new(self.limits.clone(), true),
            links: Mutex::new(Links::new(self.limits.dialogs / 2)),
            lingering: Semaphore::new(LINGERING_CONNECTIONS),
            stop: stop.clone(),
            base: Base::new(&self.tls, self.limits, self.shutdown_grace, false),
        };

        Ok(EdgeProxy {
            edge: Arc::new(edge),
            _stop: Arc::new(stop.drop_guard()),
        })
    }
}

fn check_dialable(name: &str, target: &Target) -> io::Result<()> {
    let is_wildcard = target
        .host()
        .parse()
        .is_ok_and(|ip: std::net::IpAddr| ip.is_unspecified());
    if !is_wildcard && target.port() != Some(0) {
        return Ok(());
    }
    let cause = format!("`{name}` is written into messages, and nobody can dial {target}");
    Err(io::Error::new(io::ErrorKind::InvalidInput, cause))
}

fn warn_if_unnamed(tls: &Ng911Tls, advertise: &Target) {
    let host = advertise.host();
    if !names::is_in_certificate(tls, host) {
        let advice = "our certificate does not name the host in `advertise`, so a peer that dials it may refuse us";
        tracing::warn!(target: "ng911::sip", host, "{advice}");
    }
}
