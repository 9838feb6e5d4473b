//! One of a proxy's links: reading it, sending on it, and answering for it when it dies.

use std::future::pending;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use ng911_tower::identity_headers::{self, STATUS};
use parking_lot::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::pending::{Debt, Pending};
use crate::limits::Limits;
use crate::link::{Incoming, Link, LinkError};
use crate::message::{Builder, Message, Request, Response, StatusCode};

/// Names a link in a token. Later links have higher ones, and each process starts at random, so
/// that another process's token names none of ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct LinkId(pub(super) u64);

impl LinkId {
    fn next() -> Self {
        static NEXT: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(fastrand::u64(..) >> 1));
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A message that is ready for its next hop.
pub(super) struct Outgoing {
    pub(super) message: Message,
    pub(super) debt: Option<Debt>,
}

pub(super) struct Hop {
    pub(super) id: LinkId,
    pub(super) link: Link,
    /// The headers that say who its peer is, if that is a member.
    identity: Vec<(&'static str, String)>,
    pending: Mutex<Pending>,
}

impl Hop {
    pub(super) fn new(link: Link, limits: &Limits) -> Self {
        Self {
            id: LinkId::next(),
            identity: link
                .peer()
                .map(identity_headers::fields)
                .unwrap_or_default(),
            pending: Mutex::new(Pending::new(limits.pending_bytes)),
            link,
        }
    }

    pub(super) fn is_member(&self) -> bool {
        self.link.peer().is_some_and(|peer| peer.is_member())
    }

    /// Gives each message to `handle` until the link ends. `stop` drains the link.
    pub(super) async fn run<F: Future<Output = ()>>(
        &self,
        mut incoming: Incoming,
        stop: &CancellationToken,
        keep_alive: Option<Duration>,
        mut handle: impl FnMut(Message) -> F,
    ) {
        let read = async {
            while let Ok(message) = incoming.next().await {
                if self.can_pass_on(&message) {
                    handle(message).await;
                }
            }
        };
        let drain = async {
            stop.cancelled().await;
            self.link.drain();
            pending().await
        };
        let watch = async {
            tokio::select! {
                biased;
                () = self.link.went_down() => {}
                () = self.ping_every(keep_alive) => {}
                () = drain => {}
            }
            self.fail_pending();
        };

        tokio::join!(read, watch);
        // A link that has hung up may have been sent more since.
        self.fail_pending();
    }

    /// Waits for room in the link's queue.
    pub(super) async fn send(&self, outgoing: Outgoing) {
        let message = self.record(outgoing);
        if let Err(error) = self.link.send(message.clone()).await {
            self.retract(&message, &error);
        }
    }

    pub(super) fn try_send(&self, outgoing: Outgoing) {
        let message = self.record(outgoing);
        if let Err(error) = self.link.try_send(message.clone()) {
            self.retract(&message, &error);
        }
    }

    /// Answers a request that came on this link.
    pub(super) fn refuse(
        &self,
        request: &Request,
        status: StatusCode,
        cause: impl std::fmt::Display,
    ) {
        if let Some(refusal) = request.reply_because(status, cause) {
            self.link.refuse(refusal);
        }
    }

    /// Notes a response to a request that was sent here. See [`Pending::settle`].
    pub(super) fn settle(&self, response: &Response) -> bool {
        self.pending.lock().settle(response)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.pending.lock().is_empty()
    }

    /// Puts our identity headers on a message from this link's peer, in place of any that it sent.
    pub(super) fn stamp<M>(&self, message: Builder<M>) -> Builder<M> {
        let mut message = message.remove_if(identity_headers::is_reserved);
        let Some(peer) = self.link.peer().filter(|peer| peer.is_member()) else {
            return message;
        };

        for (name, value) in &self.identity {
            message = message.header(name, value);
        }
        message.header(STATUS, peer.status().as_str())
    }

    fn can_pass_on(&self, message: &Message) -> bool {
        let Err(fault) = message.headers().check_shapes() else {
            return true;
        };

        let peer = self.link.peer().map(ToString::to_string);
        tracing::warn!(target: "ng911::sip", peer, "bad message: {fault}");
        if let Message::Request(request) = message {
            self.refuse(request, StatusCode::BAD_REQUEST, fault);
        }
        false
    }

    async fn ping_every(&self, interval: Option<Duration>) {
        let Some(interval) = interval else {
            return pending().await;
        };
        loop {
            sleep(interval).await;
            // A full queue keeps the link alive as well.
            _ = self.link.ping();
        }
    }

    fn record(&self, outgoing: Outgoing) -> Message {
        if let Some(debt) = outgoing.debt {
            self.pending.lock().add(outgoing.message.headers(), debt);
        }
        outgoing.message
    }

    /// The task that reads this link may have answered the request by now.
    fn retract(&self, message: &Message, error: &LinkError) {
        let Message::Request(request) = message else {
            return;
        };
        let cause = match error {
            LinkError::Full => "the next hop is not reading (limit: queue_bytes)",
            _ => GONE,
        };

        let debt = self.pending.lock().take(request.headers());
        if let Some(debt) = debt {
            debt.fail(cause);
        }
    }

    fn fail_pending(&self) {
        let debts = self.pending.lock().take_all();
        if debts.is_empty() {
            return;
        }

        // Why a link over TLS ended is for the local element to know. A peer learns nothing.
        let cause = match self.link.end_cause().filter(|_| self.link.info().is_some()) {
            Some(end) => format!("{GONE}: {end}"),
            None => GONE.to_owned(),
        };
        for debt in debts {
            debt.fail(&cause);
        }
    }
}

impl AsRef<Hop> for Hop {
    fn as_ref(&self) -> &Hop {
        self
    }
}

pub(super) const GONE: &str = "the next hop is gone";

/// A local proxy passes on the headers that we gave it, which are not for any peer.
pub(super) fn unstamp<M>(message: Builder<M>) -> Builder<M> {
    message.remove_if(identity_headers::is_ours)
}
