//! What the relay and the edge proxy both need: opening links, and the paths given to strangers.

use std::time::Duration;

use ng911_tls::pki::Escaped;
use ng911_tls::{Connector, Ng911Tls, TlsStream};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;

use super::ends::{List, Remote, Upstream};
use super::hop::Hop;
use super::steering::Paths;
use crate::endpoint::Endpoint;
use crate::limits::Limits;
use crate::link::Incoming;

/// SIP over TCP (RFC 3261 section 19.1.2).
pub(super) const SIP_PORT: u16 = 5060;
/// SIP over TLS.
pub(super) const SIPS_PORT: u16 = 5061;
const UPSTREAM_CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Base {
    pub(super) tls: Ng911Tls,
    pub(super) limits: Limits,
    pub(super) shutdown_grace: Duration,
    pub(super) paths: Paths,
    dialer: Connector,
    peers: Endpoint,
    locals: Endpoint,
}

impl Base {
    /// With `links_track_dialogs`, each peer's link knows which requests are inside a dialog.
    pub(super) fn new(
        tls: &Ng911Tls,
        limits: Limits,
        shutdown_grace: Duration,
        links_track_dialogs: bool,
    ) -> Self {
        let mut for_peers = limits.clone();
        if !links_track_dialogs {
            for_peers.dialogs_per_peer = 0;
        }
        let mut for_locals = limits.clone();
        for_locals.dialogs_per_peer = 0;
        for_locals.idle_timeout = None;

        Self {
            tls: tls.clone(),
            shutdown_grace,
            // It holds up to twice this, which is the non-members' share of the dialogs.
            paths: Paths::new(limits.dialogs / 4),
            dialer: tls.connector(),
            peers: Endpoint::with_limits(for_peers),
            locals: Endpoint::with_limits(for_locals),
            limits,
        }
    }

    pub(super) fn peer_hop(&self, stream: TlsStream) -> (Hop, Incoming) {
        let (link, incoming) = self.peers.link(stream);
        (Hop::new(link, &self.limits), incoming)
    }

    pub(super) fn local_hop(&self, tcp: TcpStream) -> (Hop, Incoming) {
        let (link, incoming) = self.locals.plain_link(tcp);
        (Hop::new(link, &self.limits), incoming)
    }

    /// Runs `carry` for each connection until `shutdown`, which then cancels the token it is given.
    pub(super) async fn serve_plain<F: Future<Output = ()> + Send + 'static>(
        &self,
        tcp: TcpListener,
        shutdown: impl Future<Output = ()>,
        carry: impl Fn(TcpStream, CancellationToken) -> F,
    ) {
        let stop = CancellationToken::new();
        let shutdown = async {
            shutdown.await;
            stop.cancel();
        };
        let carry = |tcp| carry(tcp, stop.clone());
        self.tls
            .serve_plain(tcp, shutdown, self.shutdown_grace, carry)
            .await;
    }

    /// The error is for a peer, which may not learn why.
    pub(super) async fn dial_upstream(&self, upstream: &Upstream) -> Result<TcpStream, String> {
        let address = upstream.address.load_full();
        let (host, port) = (address.host(), address.port().unwrap_or(SIP_PORT));

        let dialled = self
            .dialer
            .connect_plain(host, port, UPSTREAM_CONNECT_TIMEOUT)
            .await;
        dialled.map_err(|error| {
            tracing::warn!(target: "ng911::sip", %address, %error, "the SIP upstream is unavailable");
            "the upstream is unavailable".to_owned()
        })
    }
}

/// The error is for the local element, which may learn why.
pub(super) async fn dial_remote(remote: &Remote) -> Result<TlsStream, String> {
    remote
        .connector
        .connect_any(&remote.targets)
        .await
        .map_err(|error| {
            let remote = List(&remote.targets);
            tracing::warn!(target: "ng911::sip", %remote, "cannot dial: {}", Escaped(&error));
            error.to_string()
        })
}
