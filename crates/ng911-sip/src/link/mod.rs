use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use ng911_tls::{ConnectionInfo, Peer, Throttle};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;

use crate::codec::Frame;
use crate::dialog::{Dialogs, Side, Table};
use crate::limits::Limits;
use crate::message::{Message, Method, Response};

mod acks;
mod dispatch;
mod error;
mod incoming;
mod origin;
mod responses;
mod writer;

pub use error::{Ended, LinkError};
pub use incoming::Incoming;
pub use responses::Responses;

/// The sending half of one connection, which carries requests both ways (RFC 5923).
///
/// It is cheap to clone. The connection stays open while its [`Incoming`] half lives.
#[derive(Clone)]
pub struct Link(Arc<Shared>);

/// What the links of one [`Endpoint`](crate::Endpoint) have in common.
#[derive(Clone)]
pub(crate) struct Common {
    pub(crate) limits: Arc<Limits>,
    pub(crate) table: Arc<Table>,
    pub(crate) on_response: Option<Arc<dyn Fn(Response) + Send + Sync>>,
}

struct Shared {
    endpoint: Common,
    peer: Option<Peer>,
    info: Option<ConnectionInfo>,
    dialogs: Arc<Dialogs>,
    waiting: responses::Waiting,
    acks: acks::OwnRefusals,
    queue: Mutex<Vec<u8>>,
    /// Wakes the writer.
    work: Notify,
    /// Wakes those who wait for room in the queue.
    room: Notify,
    /// Requests with no final response yet, from the peer and from us.
    unanswered: [AtomicUsize; 2],
    is_draining: AtomicBool,
    drain: Notify,
    /// The peer has stopped sending, though it may still read.
    has_hung_up: AtomicBool,
    end: OnceLock<Ended>,
    /// Wakes those who wait for either.
    ended: Notify,
}

pub(crate) fn open(
    endpoint: &Common,
    io: impl AsyncRead + AsyncWrite + Send + 'static,
    peer: Option<Peer>,
    info: Option<ConnectionInfo>,
    throttle: Option<Throttle>,
) -> (Link, Incoming) {
    let link = Link(Arc::new(Shared {
        endpoint: endpoint.clone(),
        dialogs: endpoint.table.dialogs_with(peer.as_ref()),
        peer,
        info,
        waiting: Default::default(),
        acks: Default::default(),
        queue: Mutex::default(),
        work: Notify::new(),
        room: Notify::new(),
        unanswered: Default::default(),
        is_draining: false.into(),
        drain: Notify::new(),
        has_hung_up: false.into(),
        end: OnceLock::new(),
        ended: Notify::new(),
    }));
    let (reader, writer) = tokio::io::split(io);
    tokio::spawn(writer::run(link.clone(), writer));
    (
        link.clone(),
        Incoming::new(link, Box::pin(reader), throttle),
    )
}

impl Link {
    /// The far end, if it presented a certificate.
    pub fn peer(&self) -> Option<&Peer> {
        self.0.peer.as_ref()
    }

    /// What was negotiated, unless the link is plain.
    pub fn info(&self) -> Option<ConnectionInfo> {
        self.0.info
    }

    /// Queues a message, waiting for room if the peer is slow to read.
    pub async fn send(&self, message: impl Into<Message>) -> Result<(), LinkError> {
        let frame = Frame::Message(message.into());
        loop {
            let room = self.0.room.notified();
            match self.push(&frame) {
                Err(LinkError::Full) => room.await,
                outcome => return outcome,
            }
        }
    }

    /// Queues a message if there is room now.
    pub fn try_send(&self, message: impl Into<Message>) -> Result<(), LinkError> {
        self.push(&Frame::Message(message.into()))
    }

    /// Sends a keep-alive (RFC 5626 section 4.4.1). The pong is not waited for.
    pub fn ping(&self) -> Result<(), LinkError> {
        self.push(&Frame::Ping)
    }

    /// Answers new requests with 503, and closes once those under way have their final responses.
    /// ACK, CANCEL, BYE and PRACK still pass. Follow it with [`close`](Self::close) to set a bound.
    pub fn drain(&self) {
        self.0.is_draining.store(true, Relaxed);
        self.0.drain.notify_one();
    }

    /// Closes the link, once what is queued has been written.
    pub fn close(&self) {
        self.end(Ended::Closed);
    }

    /// Completes when the link ends, with the cause.
    pub async fn closed(&self) -> Ended {
        loop {
            let ended = self.0.ended.notified();
            match self.0.end.get() {
                Some(end) => return end.clone(),
                None => ended.await,
            }
        }
    }

    /// Whether it has ended.
    pub fn is_closed(&self) -> bool {
        self.0.end.get().is_some()
    }

    pub(crate) fn end_cause(&self) -> Option<&Ended> {
        self.0.end.get()
    }

    /// Whether an answer to a request could still come.
    pub(crate) fn is_up(&self) -> bool {
        !self.is_closed() && !self.0.has_hung_up.load(Relaxed)
    }

    /// Completes once it is no longer [up](Self::is_up).
    pub(crate) async fn went_down(&self) {
        loop {
            let changed = self.0.ended.notified();
            if !self.is_up() {
                return;
            }
            changed.await;
        }
    }

    /// Sends a refusal of our own, if there is room. Its ACK will go no further.
    pub(crate) fn refuse(&self, refusal: Response) {
        self.0.acks.expect(&refusal);
        _ = self.try_send(refusal);
    }

    fn push(&self, frame: &Frame) -> Result<(), LinkError> {
        let mut queue = self.0.queue.lock();
        if let Some(end) = self.0.end.get() {
            return Err(LinkError::Ended(end.clone()));
        }
        if !queue.is_empty() && queue.len() >= self.0.endpoint.limits.queue_bytes {
            return Err(LinkError::Full);
        }
        // Before the peer can see it, and so before the peer can act on it.
        if let Frame::Message(message) = frame {
            self.observe(message, Side::Us);
        }
        queue.extend_from_slice(frame.as_bytes());
        drop(queue);
        self.0.work.notify_one();
        Ok(())
    }

    fn observe(&self, message: &Message, sender: Side) -> bool {
        self.count(message, sender);
        self.0.dialogs.observe(message, sender)
    }

    fn count(&self, message: &Message, sender: Side) {
        let [from_peer, from_us] = &self.0.unanswered;
        let (sent, received) = if sender == Side::Us {
            (from_us, from_peer)
        } else {
            (from_peer, from_us)
        };
        match message {
            Message::Request(request) if *request.method() != Method::ACK => {
                sent.fetch_add(1, Relaxed);
            }
            Message::Response(response) if response.status().is_final() => {
                _ = received.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
            }
            _ => {}
        }
    }

    /// The first cause stands.
    fn end(&self, end: Ended) {
        let queue = self.0.queue.lock();
        if self.0.end.set(end.clone()).is_ok() {
            drop(queue);
            end.log(self);
            self.0.waiting.clear();
            self.0.work.notify_one();
            self.0.room.notify_waiters();
            self.0.ended.notify_waiters();
        }
    }
}

/// Links are equal if they are the same connection.
impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Link {}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Link")
            .field("peer", &self.0.peer)
            .field("info", &self.0.info)
            .finish()
    }
}
