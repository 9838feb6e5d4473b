use std::fmt;
use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use arc_swap::ArcSwap;
use ng911_identity::{Denial, QuadId, Requirement, Role, Status};
use ng911_pki::{Certificate, Escaped, Refusal, Timestamp};
use rustls::AlertDescription;
use tokio::sync::Notify;

use crate::audit::{Context, Event};
use crate::chains::Chain;
use crate::clock::Time;
use crate::error::HandshakeError;
use crate::keep_alive::KeepAlive;
use crate::status::Evidence;

/// The verified far end of one connection. It is cheap to clone, and its status stays current.
///
/// Only admission makes one. Tests get theirs from `ng911-testkit`. It prints as its Quad ID or,
/// with none, as its certificate's name, safe for a log.
///
/// ```
/// use ng911_tls::{Requirement, Role, Status};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = ng911_testkit::TestPki::new()?;
/// let peer = pki.peer([Role::ESRP]).await?;
/// assert_eq!(peer.status(), Status::Confirmed);
/// assert!(peer.check(&Requirement::any_role([Role::ESRP, Role::BCF])).is_ok());
///
/// let denial = peer.check(&Requirement::any_role([Role::LIS])).unwrap_err();
/// assert_eq!(denial.to_string(), "needs role LIS");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Peer(Arc<Handle>);

struct Handle {
    state: Arc<State>,
    /// A sweep's own handles have none. Otherwise the application's last drop might not be the
    /// last, and would not wait for the background thread.
    _keep_alive: Option<KeepAlive>,
}

impl Deref for Handle {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

struct State {
    connection: Connection,
    leaf: Certificate,
    is_member: bool,
    /// Replaced when a change of trust gives the same leaf another path.
    chain: ArcSwap<Chain>,
    lapse: OnceLock<Refusal>,
    lapsed: Notify,
    is_evicted: AtomicBool,
    has_refused_us: AtomicBool,
    since: Timestamp,
    time: Time,
}

/// How a peer is connected.
pub(crate) struct Connection {
    pub(crate) address: Option<SocketAddr>,
    /// Whether its listener, or its connector, demands confirmed status.
    pub(crate) needs_confirmed: bool,
    /// Whether its listener would take it as anonymous if its certificate failed.
    pub(crate) is_lenient: bool,
    /// There is none if another stack owns the connection.
    pub(crate) stream: Option<Weak<dyn Sever>>,
}

/// Closes a stream from outside the task that owns it.
pub(crate) trait Sever: Send + Sync {
    fn sever(&self, cause: Option<Refusal>);

    /// Lets its owner find out.
    fn wake(&self);
}

impl Peer {
    pub(super) fn new(
        chain: Arc<Chain>,
        connection: Connection,
        time: Time,
        keep_alive: KeepAlive,
    ) -> Self {
        let state = Arc::new(State {
            connection,
            leaf: chain.path.leaf().clone(),
            is_member: chain.path.is_member(),
            chain: ArcSwap::new(chain),
            lapse: OnceLock::new(),
            lapsed: Notify::new(),
            is_evicted: false.into(),
            has_refused_us: false.into(),
            since: time.now(),
            time,
        });

        Self(Arc::new(Handle {
            state,
            _keep_alive: Some(keep_alive),
        }))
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

    /// Whether its listener would take it as anonymous, if its certificate failed.
    #[doc(hidden)]
    pub fn has_lenient_listener(&self) -> bool {
        self.0.connection.is_lenient
    }

    /// Its network address, if known.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.0.connection.address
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
        match self.0.connection.needs_confirmed && self.0.is_member && status != Status::Confirmed {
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

    pub(super) fn now(&self) -> Timestamp {
        self.0.time.now()
    }

    /// A member's status, or `outsider`.
    pub(crate) fn standing(&self) -> &'static str {
        match self.is_member() {
            true => self.status().as_str(),
            false => "outsider",
        }
    }

    /// A TLS 1.3 server refuses us only after we have admitted it, so its alert comes to a read.
    pub(crate) fn audit_alert(&self, alert: AlertDescription) {
        let is_server = self.chain().is_server();
        if !is_server || self.0.has_refused_us.swap(true, Ordering::Relaxed) {
            return;
        }

        let error = HandshakeError::RefusedByPeer(alert);
        let context = Context {
            is_member: self.is_member(),
            alert: Some(alert),
            ..Context::default()
        };
        self.event()
            .warn_with(context, "failed", error.code(), &error);
    }

    fn event(&self) -> Event<'_> {
        Event {
            time: self.now(),
            address: self.remote_addr(),
            peer: Some(self),
        }
    }

    pub(super) fn is_connected(&self) -> bool {
        let stream = self.0.connection.stream.as_ref();
        stream.is_none_or(|stream| stream.strong_count() > 0)
    }

    pub(super) fn since(&self) -> Timestamp {
        self.0.since
    }

    pub(super) fn connection(&self) -> &Connection {
        &self.0.connection
    }

    pub(super) fn chain(&self) -> Arc<Chain> {
        self.0.chain.load_full()
    }

    pub(super) fn set_chain(&self, chain: Arc<Chain>) {
        if !Arc::ptr_eq(&self.0.chain.load(), &chain) {
            self.0.chain.store(chain);
        }
    }

    pub(super) fn lapse(&self, refusal: Refusal) {
        if self.0.lapse.get().is_some() {
            return;
        }

        // A clone may outlive its connection, and then there is nothing to evict.
        if self.is_connected() {
            let context = Context {
                is_member: self.is_member(),
                advice: Some(refusal.reason().advice()),
                ..Context::default()
            };
            self.event()
                .warn_with(context, "evicted", refusal.reason().code(), &refusal);
        }

        _ = self.0.lapse.set(refusal);
        self.0.lapsed.notify_waiters();
    }

    /// Closes the socket now. What is returned logs that and wakes the connection's task, which
    /// can wait until thousands of other sockets are closed too.
    pub(super) fn evict(self, refusal: Refusal) -> impl FnOnce() {
        self.0.is_evicted.store(true, Ordering::Relaxed);
        let stream = self.0.connection.stream.as_ref().and_then(Weak::upgrade);
        if let Some(stream) = &stream {
            stream.sever(Some(refusal.clone()));
        }

        move || {
            self.lapse(refusal);
            if let Some(stream) = stream {
                stream.wake();
            }
        }
    }

    pub(super) fn downgrade(&self) -> WeakPeer {
        WeakPeer(Arc::downgrade(&self.0.state))
    }
}

pub(super) struct WeakPeer(Weak<State>);

impl WeakPeer {
    /// Gives nothing once there is no more to watch.
    pub(super) fn upgrade(&self) -> Option<Peer> {
        let state = self.0.upgrade()?;
        if state.is_evicted.load(Ordering::Relaxed) {
            return None;
        }

        Some(Peer(Arc::new(Handle {
            state,
            _keep_alive: None,
        })))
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
