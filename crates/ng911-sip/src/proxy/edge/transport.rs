//! Running an edge proxy's links: reading each, and sending what passes on the link for it.

use std::sync::Arc;
use std::time::Duration;

use ng911_tls::TlsStream;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::dial_back::{DialBack, WRONG_PEER};
use super::links::{LocalEnd, LocalKind, OutboundPort, PeerEnd};
use super::rewrite::Crossing;
use super::routing::{self, Passed, Way};
use super::state::Edge;
use crate::dialog::{Party, Side};
use crate::link::Incoming;
use crate::message::{Message, StatusCode};
use crate::proxy::base::dial_remote;
use crate::proxy::hop::{Hop, LinkId, Outgoing};
use crate::proxy::slot::{Dialled, Retire, Slot, Waiter};

/// How long a call may ring on after its caller's link has gone: Timer C (RFC 3261 section 16.6).
const LINGER: Duration = Duration::from_secs(180);
const LINGER_POLL: Duration = Duration::from_millis(200);

/// Starts to carry the messages of a peer that has connected.
pub(super) fn accept_peer(edge: &Arc<Edge>, stream: TlsStream, stop: CancellationToken) {
    let peer = start_peer(edge, stream, None, stop, None);

    // At once, since the upstream may be the first to send. But silent strangers must not use up
    // its connections.
    if peer.party.is_member() {
        peer.upstream
            .fill(None, || dial_upstream(edge.clone(), peer.hop.id));
    }
}

/// Carries the messages of a local connection until it ends.
pub(super) fn accept_local(
    edge: &Arc<Edge>,
    tcp: TcpStream,
    kind: LocalKind,
    stop: CancellationToken,
) -> impl Future<Output = ()> + use<> {
    let (local, incoming) = add_local(edge, tcp, kind);
    if let LocalKind::Outbound(port) = &local.kind {
        *port.newest_local.lock() = Some(local.hop.id);
        port.link
            .fill(None, || dial_port(edge.clone(), port.clone()));
    }
    read_local(Registration::new(edge, &local.hop), local, incoming, stop)
}

fn start_peer(
    edge: &Arc<Edge>,
    stream: TlsStream,
    port: Option<Arc<OutboundPort>>,
    stop: CancellationToken,
    keep_alive: Option<Duration>,
) -> Arc<PeerEnd> {
    let party = Party::of(stream.peer());
    let (hop, incoming) = edge.base.peer_hop(stream);
    let peer = Arc::new(PeerEnd {
        hop,
        party,
        dialogs: edge.table.dialogs_of(party),
        port,
        upstream: Slot::new(edge.base.limits.queue_bytes),
    });

    edge.links.lock().add_peer(&peer);
    tokio::spawn(read_peer(
        Registration::new(edge, &peer.hop),
        peer.clone(),
        incoming,
        stop,
        keep_alive,
    ));
    peer
}

fn add_local(edge: &Edge, tcp: TcpStream, kind: LocalKind) -> (Arc<LocalEnd>, Incoming) {
    let (own_address, remote_address) = (tcp.local_addr().ok(), tcp.peer_addr().ok());
    let (hop, incoming) = edge.base.local_hop(tcp);
    let local = Arc::new(LocalEnd {
        hop,
        own_address,
        remote_address,
        kind,
    });

    edge.links.lock().add_local(&local);
    (local, incoming)
}

async fn read_peer(
    registration: Registration,
    peer: Arc<PeerEnd>,
    incoming: Incoming,
    stop: CancellationToken,
    keep_alive: Option<Duration>,
) {
    let (edge, _upstream) = (registration.edge.clone(), Retire(peer.upstream.clone()));
    peer.hop
        .run(incoming, &stop, keep_alive, |message| {
            pass_in(&edge, &peer, message)
        })
        .await;
    drop(registration);

    // Some user agents answer only on the connection that the request came on, and a member can
    // still be reached with that answer.
    if peer.party.is_member()
        && let Some(upstream) = peer.upstream.open()
        && let Ok(_permit) = edge.lingering.try_acquire()
    {
        let settled = async {
            while !upstream.hop.is_settled() {
                sleep(LINGER_POLL).await;
            }
        };
        stop.run_until_cancelled(timeout(LINGER, settled)).await;
    }
}

async fn read_local(
    registration: Registration,
    local: Arc<LocalEnd>,
    incoming: Incoming,
    stop: CancellationToken,
) {
    let edge = &registration.edge;
    let keep_alive = edge.base.limits.keep_alive;
    local
        .hop
        .run(incoming, &stop, keep_alive, |message| {
            pass_out(edge, &local, message)
        })
        .await;
}

/// From a peer to the local side.
async fn pass_in(edge: &Arc<Edge>, peer: &Arc<PeerEnd>, message: Message) {
    let passed = match message {
        Message::Request(request) => match routing::peers_request(edge, peer, request) {
            Ok(passed) => passed,
            Err(refusal) => return refusal.send(&peer.hop.link),
        },
        Message::Response(response) => match routing::peers_response(edge, peer, response) {
            Some(passed) => passed,
            None => return,
        },
    };

    match routing::local_link(edge, peer, &passed).or_else(|| peer.upstream.open()) {
        Some(local) => {
            if let Some(outgoing) = rewrite(edge, peer, &local, Side::Peer, &passed) {
                local.hop.send(outgoing).await;
            }
        }
        None => pass_in_later(edge, peer, passed),
    }
}

fn pass_in_later(edge: &Arc<Edge>, peer: &Arc<PeerEnd>, passed: Passed) {
    let (shared, sender) = (edge.clone(), peer.clone());
    let waiter = Waiter::new(
        &passed.message(),
        move |local: Result<&Arc<LocalEnd>, &str>| match local {
            Ok(local) => {
                if let Some(outgoing) = rewrite(&shared, &sender, local, Side::Peer, &passed) {
                    local.hop.try_send(outgoing);
                }
            }
            Err(cause) => fail(&sender.hop, &passed, cause),
        },
    );
    peer.upstream
        .fill(Some(waiter), || dial_upstream(edge.clone(), peer.hop.id));
}

/// From the local side to a peer.
async fn pass_out(edge: &Arc<Edge>, local: &Arc<LocalEnd>, message: Message) {
    let (passed, ways) = match message {
        Message::Request(request) => match routing::local_request(edge, local, request) {
            Ok((passed, way)) => (passed, [Some(way), None]),
            Err(refusal) => return refusal.send(&local.hop.link),
        },
        Message::Response(response) => match routing::local_response(edge, response) {
            Some(found) => found,
            None => return,
        },
    };

    for way in ways.into_iter().flatten() {
        let peer = match way {
            Way::Link(peer) => peer,
            Way::Port(port) => match port.link.open() {
                Some(peer) => peer,
                None => {
                    let waiter = pass_out_later(edge, local, passed.clone(), None);
                    port.link
                        .fill(Some(waiter), || dial_port(edge.clone(), port.clone()));
                    continue;
                }
            },
            Way::DialBack(dial_back) => {
                pass_out_by_dialling(edge, local, passed.clone(), dial_back);
                continue;
            }
        };

        let Some(outgoing) = rewrite(edge, &peer, local, Side::Us, &passed) else {
            continue;
        };
        // A connection that carries many peers' calls must not wait for a slow one.
        match local.kind {
            LocalKind::Upstream(own) if own == peer.hop.id => peer.hop.send(outgoing).await,
            _ => peer.hop.try_send(outgoing),
        }
    }
}

fn pass_out_by_dialling(
    edge: &Arc<Edge>,
    local: &Arc<LocalEnd>,
    passed: Passed,
    dial_back: DialBack,
) {
    let capacity = edge.base.limits.queue_bytes;
    let slot = edge
        .links
        .lock()
        .dial_back(dial_back.flow.party, &dial_back.targets, capacity);
    let Some(slot) = slot else {
        return fail(
            &local.hop,
            &passed,
            "the peer is being dialled at too many addresses",
        );
    };

    let waiter = pass_out_later(edge, local, passed, Some(dial_back.clone()));
    slot.fill(Some(waiter), || dial_member(edge.clone(), dial_back));
}

fn pass_out_later(
    edge: &Arc<Edge>,
    local: &Arc<LocalEnd>,
    passed: Passed,
    dial_back: Option<DialBack>,
) -> Waiter<PeerEnd> {
    let (edge, local) = (edge.clone(), local.clone());
    Waiter::new(
        &passed.message(),
        move |peer: Result<&Arc<PeerEnd>, &str>| {
            let peer = match peer {
                Ok(peer) => peer,
                Err(cause) => return fail(&local.hop, &passed, cause),
            };
            // The link may have been dialled for another call, whose standby is not this one's.
            if dial_back
                .is_some_and(|wanted| !wanted.accepts(&edge, peer.party, peer.hop.link.peer()))
            {
                return fail(&local.hop, &passed, WRONG_PEER);
            }

            if let Some(outgoing) = rewrite(&edge, peer, &local, Side::Us, &passed) {
                peer.hop.try_send(outgoing);
            }
        },
    )
}

fn rewrite(
    edge: &Edge,
    peer: &PeerEnd,
    local: &LocalEnd,
    sender: Side,
    passed: &Passed,
) -> Option<Outgoing> {
    let crossing = Crossing {
        edge,
        peer,
        local,
        sender,
    };
    crossing.rewrite(passed)
}

fn fail(origin: &Hop, passed: &Passed, cause: &str) {
    if let Passed::Request(request, _) = passed {
        origin.refuse(request, StatusCode::SERVICE_UNAVAILABLE, cause);
    }
}

async fn dial_upstream(edge: Arc<Edge>, peer: LinkId) -> Dialled<LocalEnd> {
    let tcp = edge.base.dial_upstream(&edge.upstream).await?;
    Ok(start_upstream(&edge, tcp, peer))
}

fn start_upstream(edge: &Arc<Edge>, tcp: TcpStream, peer: LinkId) -> Arc<LocalEnd> {
    let (local, incoming) = add_local(edge, tcp, LocalKind::Upstream(peer));

    // It ends with its peer's link, and so is not drained by itself.
    let never = CancellationToken::new();
    tokio::spawn(read_local(
        Registration::new(edge, &local.hop),
        local.clone(),
        incoming,
        never,
    ));
    local
}

async fn dial_port(edge: Arc<Edge>, port: Arc<OutboundPort>) -> Dialled<PeerEnd> {
    let stream = dial_remote(&port.remote).await?;
    Ok(start_peer(
        &edge,
        stream,
        Some(port),
        edge.stop.clone(),
        edge.base.limits.keep_alive,
    ))
}

async fn dial_member(edge: Arc<Edge>, dial_back: DialBack) -> Dialled<PeerEnd> {
    let stream = dial_back.dial(&edge).await?;

    // With no pings, so that the member closes it when it has no more use for it.
    Ok(start_peer(
        &edge,
        stream,
        dial_back.port,
        edge.stop.clone(),
        None,
    ))
}

/// Takes a link out of the table when its task ends, however that happens.
struct Registration {
    edge: Arc<Edge>,
    id: LinkId,
}

impl Registration {
    fn new(edge: &Arc<Edge>, hop: &Hop) -> Self {
        Self {
            edge: edge.clone(),
            id: hop.id,
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.edge.links.lock().remove(self.id);
    }
}
