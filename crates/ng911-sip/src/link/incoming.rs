use std::fmt;
use std::future::pending;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::BytesMut;
use ng911_tls::Throttle;
use ng911_tower::{RequireLayer, Requirement};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::codec::Decoder;

use super::{Ended, Link};
use crate::denial::forbid;
use crate::dialog::{Side, Standing};
use crate::message::Origin;
use crate::{Codec, Frame, FrameError, Message, Request, Response, StatusCode};

const READ_SIZE: usize = 4 << 10;
/// How long a peer that has stopped sending can still get its responses.
const HALF_CLOSE: Duration = Duration::from_secs(2);
/// How long input is discarded after a framing error, so that no reset overtakes the reply.
const LINGER: Duration = Duration::from_secs(1);

/// The receiving half of a [`Link`]. Dropping it closes the link.
///
/// Hand it to a service with [`serve`](Self::serve), or keep calling [`next`](Self::next):
/// keep-alives are answered, and responses found for [`Link::request`], only meanwhile.
pub struct Incoming {
    pub(super) link: Link,
    /// The same link, for each message to share.
    origin: Arc<dyn Origin>,
    reader: Pin<Box<dyn AsyncRead + Send>>,
    codec: Codec,
    buffer: BytesMut,
    /// When the message now arriving must be whole.
    deadline: Option<Instant>,
    /// For a non-member, if their rate is limited.
    throttle: Option<Throttle>,
}

impl Incoming {
    pub(super) fn new(
        link: Link,
        reader: Pin<Box<dyn AsyncRead + Send>>,
        throttle: Option<Throttle>,
    ) -> Self {
        let codec = Codec::new(&link.0.endpoint.limits);
        Self {
            origin: Arc::new(link.clone()),
            link,
            reader,
            codec,
            buffer: BytesMut::new(),
            deadline: None,
            throttle,
        }
    }

    /// The next message, or why there will be no more. It is safe to cancel.
    ///
    /// No rule has been applied to a request yet. Those that are malformed (400), from a lapsed
    /// peer (403), or on a draining link or over a rate limit (503) have been answered, and do not show here.
    pub async fn next(&mut self) -> Result<Message, Ended> {
        loop {
            if let Some(end) = self.link.0.end.get() {
                return Err(end.clone());
            }
            match self.codec.decode(&mut self.buffer) {
                Ok(Some(Frame::Message(message))) => {
                    self.deadline = None;
                    if let Some(message) = self.screen(message) {
                        return Ok(message);
                    }
                }
                // A peer that does not read has no use for a pong.
                Ok(Some(_)) => drop(self.link.push(&Frame::Pong)),
                Ok(None) => {
                    if let Err(end) = self.fill().await {
                        self.link.end(end);
                    }
                }
                Err(error) if self.codec.can_continue() => self.skip(&error),
                Err(error) => self.give_up(error).await,
            }
        }
    }

    fn screen(&self, mut message: Message) -> Option<Message> {
        if let Message::Request(request) = &mut message {
            if self.link.0.acks.absorb(request) {
                return None;
            }
            request.origin = Some(self.origin.clone());
            if let Err(reply) = self.admit(request) {
                if let Some(reply) = reply {
                    self.link.count(&message, Side::Peer);
                    self.link.refuse(reply);
                }
                return None;
            }
        }
        let is_in_dialog = self.link.observe(&message, Side::Peer);
        match message {
            Message::Request(mut request) => {
                request.is_in_dialog = is_in_dialog;
                Some(request.into())
            }
            Message::Response(mut response) => {
                response.origin = Some(self.origin.clone());
                self.link.0.waiting.deliver(response).map(Into::into)
            }
        }
    }

    fn admit(&self, request: &Request) -> Result<(), Option<Response>> {
        if let Err(fault) = request.check() {
            let peer = self.link.peer().map(ToString::to_string);
            tracing::warn!(target: "ng911::sip", peer, "bad request: {fault}");
            return Err(request.reply_because(StatusCode::BAD_REQUEST, fault));
        }
        if request.method().starts_nothing() {
            return Ok(());
        }

        let closing =
            || request.reply_because(StatusCode::SERVICE_UNAVAILABLE, "this link is closing");
        if self.link.0.is_draining.load(Relaxed) {
            return Err(closing());
        }

        static UNLAPSED: LazyLock<RequireLayer> =
            LazyLock::new(|| RequireLayer::new(Requirement::anyone()));
        if let Err(why) = UNLAPSED.check(request) {
            // A lenient listener takes the call on a new link, and a 403 would end it for good.
            return Err(match request.peer() {
                Some(peer) if peer.has_lenient_listener() => closing(),
                _ => forbid(request, why),
            });
        }
        self.check_rate(request)
    }

    /// A call that has been let in is never throttled.
    fn check_rate(&self, request: &Request) -> Result<(), Option<Response>> {
        let Some(throttle) = &self.throttle else {
            return Ok(());
        };
        // An edge proxy keeps the dialogs itself, and refuses a request that only claims one.
        let is_in_call = match self.link.0.endpoint.limits.dialogs_per_peer {
            0 => request.headers().to_tag().is_some(),
            _ => matches!(
                self.link.0.dialogs.standing(request, Side::Peer),
                Standing::Inside(_)
            ),
        };
        if is_in_call {
            return Ok(());
        }

        let action = format_args!("{:.32} {:.256}", request.method(), request.uri());
        throttle.check(&action).map_err(|seconds| {
            let cause = "too many requests (limit: non_member_rate)";
            let refusal = request.reply_because(StatusCode::SERVICE_UNAVAILABLE, cause)?;
            refusal.edit().header("Retry-After", seconds).build().ok()
        })
    }

    async fn fill(&mut self) -> Result<(), Ended> {
        let limits = &self.link.0.endpoint.limits;
        let after = |wait| Instant::now().checked_add(wait);
        let (deadline, limit) = match self.codec.is_within_message() {
            true => {
                self.deadline = self.deadline.or_else(|| after(limits.message_timeout));
                (self.deadline, "message_timeout")
            }
            false => {
                self.deadline = None;
                (limits.idle_timeout.and_then(after), "idle_timeout")
            }
        };
        let overdue = async {
            match deadline {
                Some(deadline) => sleep_until(deadline).await,
                None => pending().await,
            }
        };
        if self.buffer.capacity() - self.buffer.len() < READ_SIZE / 2 {
            self.buffer.reserve(READ_SIZE);
        }
        let end = tokio::select! {
            biased;
            read = self.reader.read_buf(&mut self.buffer) => match read {
                Ok(0) => Ended::ByPeer,
                Ok(_) => return Ok(()),
                Err(error) => Ended::from_io(error),
            },
            end = self.link.closed() => return Err(end),
            () = overdue => return Err(Ended::Timeout(limit)),
        };
        if !matches!(end, Ended::ByPeer) {
            return Err(end);
        }
        if self.codec.is_within_message() {
            return Err(Ended::broken(FrameError::Truncated));
        }
        self.link.0.has_hung_up.store(true, Relaxed);
        self.link.0.ended.notify_waiters();

        let [owed, _] = &self.link.0.unanswered;
        let answered = async {
            while owed.load(Relaxed) > 0 && self.link.0.end.get().is_none() {
                sleep(Duration::from_millis(20)).await;
            }
        };
        _ = timeout(HALF_CLOSE, answered).await;
        Err(end)
    }

    /// One bad message must not cost the calls that share its link.
    fn skip(&mut self, error: &FrameError) {
        let peer = self.link.peer().map(ToString::to_string);
        tracing::warn!(target: "ng911::sip", peer, "bad message: {error}");

        self.deadline = None;
        if let Some(reply) = self.codec.reply() {
            let [owed, _] = &self.link.0.unanswered;
            owed.fetch_add(1, Relaxed);
            self.link.refuse(reply.clone());
        }
    }

    async fn give_up(&mut self, error: FrameError) {
        let reply = self
            .codec
            .reply()
            .map(|reply| self.link.try_send(reply.clone()));
        self.link.end(Ended::broken(error));
        if reply.is_some() {
            _ = timeout(
                LINGER,
                tokio::io::copy(&mut self.reader, &mut tokio::io::sink()),
            )
            .await;
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        self.link.close();
    }
}

impl fmt::Debug for Incoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Incoming").field(&self.link).finish()
    }
}
