use std::fmt;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use arc_swap::ArcSwap;
use ng911_identity::{Denial, QuadId, Requirement, Role, Status};
use ng911_pki::{Certificate, Escaped, Refusal, Timestamp};
use tokio::sync::Notify;

use crate::admission::{Chain, Shared};
use crate::net::Sever;
use crate::{Evidence, audit};

/// The verified far end of one connection. It is cheap to clone, and its status stays current.
///
/// Only admission makes one. Tests get theirs from `ng911-testkit`. It prints as its Quad ID or,
/// with none, as its certificate's name, safe for a log.
#[derive(Clone)]
pub struct Peer(Arc<State>);

struct State {
    shared: Arc<Shared>,
    leaf: Certificate,
    is_member: bool,
    address: Option<SocketAddr>,
    needs_confirmed: bool,
    /// Replaced when a change of trust gives the same leaf another path.
    chain: ArcSwap<Chain>,
    lapse: OnceLock<Refusal>,
    lapsed: Notify,
    is_evicted: AtomicBool,
    stream: Option<Weak<dyn Sever>>,
}

impl Peer {
    pub(crate) fn new(
        shared: &Arc<Shared>,
        chain: Arc<Chain>,
        needs_confirmed: bool,
        address: Option<SocketAddr>,
        stream: Option<Weak<dyn Sever>>,
    ) -> Self {
        let peer = Self(Arc::new(State {
            shared: shared.clone(),
            leaf: chain.path.leaf().clone(),
            is_member: chain.path.is_member(),
            address,
            needs_confirmed,
            chain: ArcSwap::new(chain),
            lapse: OnceLock::new(),
            lapsed: Notify::new(),
            is_evicted: false.into(),
            stream,
        }));
        shared.live.add(&peer);
        peer
    }

    /// Who it is. Only outsiders, and members in the `lab` profile, can have none.
    pub fn quad_id(&self) -> Option<&QuadId> {
        self.0.leaf.quad_id().filter(|_| self.0.is_member)
    }

    /// The roles in its Quad ID.
    pub fn roles(&self) -> &[Role] {
        self.quad_id().map_or(&[], QuadId::roles)
    }

    /// Whether it belongs to the PKI, and is not an outsider under a public web root.
    pub fn is_member(&self) -> bool {
        self.0.is_member
    }

    /// The worst status on its path, as of now.
    pub fn status(&self) -> Status {
        self.0.chain.load().status(self.now())
    }

    /// Its own certificate. [`Certificate::subject`] names its organisation (CP 3.1.2).
    pub fn certificate(&self) -> &Certificate {
        &self.0.leaf
    }

    /// Its verified path: the leaf, the ICAs and, for a member, the anchor.
    pub fn path(&self) -> Vec<Certificate> {
        self.0.chain.load().path.certificates().to_vec()
    }

    /// What the status of each certificate below the anchor rests on.
    pub fn evidence(&self) -> Vec<Evidence> {
        self.0.chain.load().evidence(self.now())
    }

    /// Its network address, if known.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.0.address
    }

    /// Whether it meets `requirement` now. A peer that has [lapsed](Self::lapsed) meets none.
    ///
    /// This leaves no audit event; [`authorize`](crate::authorize) does.
    pub fn check(&self, requirement: &Requirement) -> Result<(), Denial> {
        let (chain, now) = (self.0.chain.load(), self.now());
        let has_lapsed = self.0.is_evicted.load(Ordering::Relaxed) || self.0.lapse.get().is_some();
        if has_lapsed || now > chain.path.not_after() {
            return Err(Denial::Lapsed);
        }
        let status = chain.status(now);
        requirement.check(chain.caller(status))?;
        match self.0.needs_confirmed && self.0.is_member && status != Status::Confirmed {
            true => Err(Denial::Unconfirmed(status)),
            false => Ok(()),
        }
    }

    /// Completes when the peer expires, is revoked or is no longer trusted, with the cause.
    ///
    /// At expiry, take no new work and close when done: the stream is ended after
    /// [`Limits::expiry_grace`](crate::Limits::expiry_grace). In the other cases it is ended at once.
    pub async fn lapsed(&self) -> Refusal {
        loop {
            let lapsed = self.0.lapsed.notified();
            match self.0.lapse.get() {
                Some(refusal) => return refusal.clone(),
                None => lapsed.await,
            }
        }
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.0.shared.settings.time.now()
    }

    pub(crate) fn chain(&self) -> Arc<Chain> {
        self.0.chain.load_full()
    }

    pub(crate) fn set_chain(&self, chain: Arc<Chain>) {
        if !Arc::ptr_eq(&self.0.chain.load(), &chain) {
            self.0.chain.store(chain);
        }
    }

    pub(crate) fn lapse(&self, refusal: Refusal) {
        if self.0.lapse.get().is_none() {
            let stream = self.0.stream.as_ref();
            // A clone may outlive its connection, and then there is nothing to evict.
            if stream.is_none_or(|stream| stream.strong_count() > 0) {
                audit::eviction(self, &refusal);
            }
            _ = self.0.lapse.set(refusal);
            self.0.lapsed.notify_waiters();
        }
    }

    /// Closes the socket now. What is returned logs that and wakes the connection's task, which
    /// can wait until thousands of other sockets are closed too.
    pub(crate) fn evict(self, refusal: Refusal) -> impl FnOnce() {
        self.0.is_evicted.store(true, Ordering::Relaxed);
        let stream = self.0.stream.as_ref().and_then(Weak::upgrade);
        stream
            .iter()
            .for_each(|stream| stream.sever(Some(refusal.clone())));
        move || {
            self.lapse(refusal);
            stream.iter().for_each(|stream| stream.wake());
        }
    }

    pub(crate) fn downgrade(&self) -> WeakPeer {
        WeakPeer(Arc::downgrade(&self.0))
    }
}

pub(crate) struct WeakPeer(Weak<State>);

impl WeakPeer {
    /// Gives nothing once there is no more to watch.
    pub(crate) fn upgrade(&self) -> Option<Peer> {
        self.0
            .upgrade()
            .filter(|state| !state.is_evicted.load(Ordering::Relaxed))
            .map(Peer)
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.quad_id() {
            Some(quad_id) => Escaped(quad_id).fmt(f),
            // An outsider chooses its own name, and must not pass for a member in a log.
            None if !self.is_member() => write!(f, "outsider {}", self.0.leaf),
            None => self.0.leaf.fmt(f),
        }
    }
}

impl fmt::Debug for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Peer({self}, {})", self.status())
    }
}

#[cfg(feature = "axum")]
mod extract {
    use axum_core::extract::{FromRequestParts, OptionalFromRequestParts};
    use http::StatusCode;
    use http::request::Parts;

    use super::Peer;

    /// Only a member is extracted, so that turning on web roots opens no handler. An outsider's
    /// `Peer` is in the extensions.
    fn member(parts: &Parts) -> Option<Peer> {
        parts
            .extensions
            .get::<Peer>()
            .filter(|peer| peer.is_member())
            .cloned()
    }

    /// Answers 403 unless the caller is a member.
    impl<S: Sync> FromRequestParts<S> for Peer {
        type Rejection = (StatusCode, &'static str);

        async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
            member(parts).ok_or((StatusCode::FORBIDDEN, "needs a verified member of the PKI"))
        }
    }

    /// Gives `None` unless the caller is a member.
    impl<S: Sync> OptionalFromRequestParts<S> for Peer {
        type Rejection = std::convert::Infallible;

        async fn from_request_parts(
            parts: &mut Parts,
            _: &S,
        ) -> Result<Option<Self>, Self::Rejection> {
            Ok(member(parts))
        }
    }
}
