//! Passing messages between a link that was accepted and one that is dialled for it, with no `Via`
//! or `Record-Route` of our own.

use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use ng911_tls::{Acceptor, Ng911Tls};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::base::{Base, dial_remote};
use super::ends::{Remote, Upstream};
use super::hop::{Hop, Outgoing, unstamp};
use super::pending::Debt;
use super::slot::{Dialled, Retire, Slot, Waiter};
use super::steering::{confine, count_unmarked, mark_record_routes};
use crate::limits::Limits;
use crate::link::Incoming;
use crate::message::{Message, Request, Response, StatusCode};
use crate::router::Router;

/// The gateway's SIP listeners that have no `advertise`. They share what they know of dialogs.
#[derive(Clone)]
pub struct Relay(Arc<Base>);

impl Relay {
    /// A shutdown waits for work in flight for `shutdown_grace`.
    pub fn new(tls: &Ng911Tls, limits: Limits, shutdown_grace: Duration) -> Self {
        Self(Arc::new(Base::new(tls, limits, shutdown_grace, true)))
    }

    /// Gives each peer a connection to `upstream`.
    pub async fn serve(
        &self,
        tcp: TcpListener,
        acceptor: Acceptor,
        upstream: Upstream,
        shutdown: impl Future<Output = ()>,
    ) {
        let (mut listener, mut shutdown) = (acceptor.listen(tcp), pin!(shutdown));
        let stop = CancellationToken::new();

        while let Some(stream) = listener.accept_until(&mut shutdown).await {
            let (near, incoming) = self.0.peer_hop(stream);
            let pair = self.pair(near, FarEnd::Upstream(upstream.clone()));
            tokio::spawn(pair.run(incoming, stop.clone()));
        }
        stop.cancel();
        listener.drain(self.0.shutdown_grace).await;
    }

    /// Gives each local connection a link to `remote`.
    pub async fn serve_outbound(
        &self,
        tcp: TcpListener,
        remote: Remote,
        shutdown: impl Future<Output = ()>,
    ) {
        let relay = |stream, stop| {
            let (near, incoming) = self.0.local_hop(stream);
            self.pair(near, FarEnd::Remote(remote.clone()))
                .run(incoming, stop)
        };
        self.0.serve_plain(tcp, shutdown, relay).await;
    }

    fn pair(&self, near: Hop, far_end: FarEnd) -> Arc<Pair> {
        Arc::new(Pair {
            base: self.0.clone(),
            near,
            far: Slot::new(self.0.limits.queue_bytes),
            far_end,
        })
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").finish_non_exhaustive()
    }
}

struct Pair {
    base: Arc<Base>,
    /// The link that was accepted.
    near: Hop,
    far: Arc<Slot<Hop>>,
    far_end: FarEnd,
}

enum FarEnd {
    Upstream(Upstream),
    Remote(Remote),
}

impl Pair {
    async fn run(self: Arc<Self>, incoming: Incoming, stop: CancellationToken) {
        let _far = Retire(self.far.clone());
        let is_local = matches!(self.far_end, FarEnd::Remote(_));

        // At once, since the far end may be the first to send. But silent strangers must not use
        // up the upstream's connections.
        if is_local || self.near.is_member() {
            self.far.fill(None, || self.clone().dial());
        }

        let keep_alive = self.base.limits.keep_alive.filter(|_| is_local);
        self.near
            .run(incoming, &stop, keep_alive, |message| self.pass_on(message))
            .await;
    }

    async fn pass_on(self: &Arc<Self>, message: Message) {
        // A response is only for the link that its request came on.
        let far = match message {
            Message::Request(_) => self.far.open(),
            Message::Response(_) => self.far.last(),
        };

        match (far, &message) {
            (Some(far), _) => {
                if self.passes(&message, &self.near)
                    && let Some(outgoing) = self.edit(&message, &self.near, &far)
                {
                    far.send(outgoing).await;
                }
            }
            (None, Message::Request(_)) if self.passes(&message, &self.near) => {
                self.pass_on_later(message)
            }
            (None, _) => {}
        }
    }

    fn pass_on_later(self: &Arc<Self>, message: Message) {
        let pair = self.clone();
        let waiter = Waiter::new(
            &message.clone(),
            move |far: Result<&Arc<Hop>, &str>| match (far, &message) {
                (Ok(far), _) => {
                    if let Some(outgoing) = pair.edit(&message, &pair.near, far) {
                        far.try_send(outgoing);
                    }
                }
                (Err(cause), Message::Request(request)) => {
                    pair.near
                        .refuse(request, StatusCode::SERVICE_UNAVAILABLE, cause);
                }
                (Err(_), Message::Response(_)) => {}
            },
        );
        self.far.fill(Some(waiter), || self.clone().dial());
    }

    async fn dial(self: Arc<Self>) -> Dialled<Hop> {
        let (far, incoming) = match &self.far_end {
            FarEnd::Upstream(upstream) => self
                .base
                .local_hop(self.base.dial_upstream(upstream).await?),
            FarEnd::Remote(remote) => self.base.peer_hop(dial_remote(remote).await?),
        };

        let far = Arc::new(far);
        tokio::spawn(self.read_far(far.clone(), incoming));
        Ok(far)
    }

    async fn read_far(self: Arc<Self>, far: Arc<Hop>, incoming: Incoming) {
        let pass_back = |message: Message| {
            let is_allowed = self.passes(&message, &far);
            let outgoing = is_allowed
                .then(|| self.edit(&message, &far, &self.near))
                .flatten();
            async {
                if let Some(outgoing) = outgoing {
                    self.near.send(outgoing).await;
                }
            }
        };

        // It ends with the near link, and so is not drained by itself.
        let never = CancellationToken::new();
        far.run(incoming, &never, self.base.limits.keep_alive, pass_back)
            .await;
    }

    /// A request that comes over TLS must meet the routes, and is answered if it does not.
    fn passes(&self, message: &Message, from: &Hop) -> bool {
        let (Message::Request(request), Some(_)) = (message, from.link.info()) else {
            return true;
        };
        let Err(answer) = self.router().load().decide(request) else {
            return true;
        };
        if let Some(answer) = answer {
            from.link.refuse(answer);
        }
        false
    }

    fn edit(&self, message: &Message, from: &Hop, to: &Hop) -> Option<Outgoing> {
        let is_from_peer = from.link.info().is_some();
        let (message, debt) = match message {
            Message::Request(request) => {
                let edited = match is_from_peer {
                    true => self.edit_peers_request(request, from),
                    false => self.edit_local_request(request, to),
                };
                (edited?.into(), Debt::of(request, &from.link))
            }
            Message::Response(response) => {
                let edited = match is_from_peer {
                    true => self.edit_peers_response(response, from),
                    false => self.edit_local_response(response, from, to),
                };
                (edited?.into(), None)
            }
        };
        Some(Outgoing { message, debt })
    }

    fn edit_peers_request(&self, request: &Request, peer: &Hop) -> Option<Request> {
        let mut edited = peer.stamp(request.edit());
        if !peer.is_member() {
            edited = mark_record_routes(edited, request);
            edited = confine(
                edited,
                request,
                self.base.paths.of(request),
                &self.router().load(),
            );
        }
        edited.build().ok()
    }

    fn edit_local_request(&self, request: &Request, peer: &Hop) -> Option<Request> {
        if !peer.is_member() {
            self.base.paths.note_request(request);
        }
        unstamp(request.edit()).build().ok()
    }

    fn edit_peers_response(&self, response: &Response, peer: &Hop) -> Option<Response> {
        peer.settle(response);
        if !peer.is_member() {
            self.base.paths.note_peers_response(response);
        }
        peer.stamp(response.edit()).build().ok()
    }

    fn edit_local_response(
        &self,
        response: &Response,
        local: &Hop,
        peer: &Hop,
    ) -> Option<Response> {
        let opens_dialog = local.settle(response);
        if !peer.is_member() {
            let local_entries = opens_dialog.then(|| count_unmarked(response));
            self.base.paths.note_response(response, local_entries);
        }
        unstamp(response.edit()).build().ok()
    }

    fn router(&self) -> &ArcSwap<Router> {
        match &self.far_end {
            FarEnd::Upstream(upstream) => &upstream.router,
            FarEnd::Remote(remote) => &remote.router,
        }
    }
}
