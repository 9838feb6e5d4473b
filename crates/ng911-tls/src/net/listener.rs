use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, sleep_until, timeout};

use super::acceptor::Acceptor;
use super::handshake::tune;
use super::slots::Slots;
use super::stream::TlsStream;
use crate::audit::Event;
use crate::connections::Peer;

/// The pause after `accept` fails for want of descriptors or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(20);
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

/// A TCP listener that gives only admitted connections.
///
/// Handshakes run side by side, so a silent client delays nobody. At
/// [`Limits::connections`](crate::Limits::connections) the oldest unfinished handshake makes room;
/// with none, the newcomer is closed. The last tenth of the limit is kept for members.
pub struct Listener {
    tcp: TcpListener,
    /// A timer that is due before any connection's. Arming the earliest one costs tokio two system
    /// calls.
    timer: Option<Interval>,
    acceptor: Arc<Acceptor>,
    handshakes: JoinSet<Option<TlsStream>>,
    /// Oldest first. Some may have finished.
    pending: VecDeque<(AbortHandle, SocketAddr)>,
    slots: Arc<Slots>,
    paused_until: Option<Instant>,
    warned_at: Option<Instant>,
}

impl Acceptor {
    /// Admits clients from `listener`, many at a time and within the connection limit.
    pub fn listen(self, listener: TcpListener) -> Listener {
        Listener::new(self, listener)
    }
}

impl Listener {
    fn new(acceptor: Acceptor, tcp: TcpListener) -> Self {
        tune(&tcp);
        // aws-lc gathers entropy for tens of milliseconds at first use, which should not be a call.
        // Not on another thread, where it would race aws-lc's clean-up if the process exits.
        _ = acceptor
            .admission
            .settings
            .provider
            .secure_random
            .fill(&mut [0]);
        Self {
            tcp,
            timer: None,
            acceptor: Arc::new(acceptor),
            handshakes: JoinSet::new(),
            pending: VecDeque::new(),
            slots: Arc::default(),
            paused_until: None,
            warned_at: None,
        }
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }

    /// The next admitted connection. Refusals and failures are logged, and never end this.
    ///
    /// It is safe to cancel: handshakes under way are kept for the next call.
    pub async fn accept(&mut self) -> TlsStream {
        loop {
            let (tcp, pause) = (&self.tcp, self.paused_until);
            let arrival = async {
                if let Some(until) = pause {
                    sleep_until(until).await;
                }
                tcp.accept().await
            };
            tokio::select! {
                biased;
                Some(finished) = self.handshakes.join_next() => {
                    if let Some(stream) = finished.ok().flatten().and_then(|stream| self.give_slot(stream)) {
                        return stream;
                    }
                }
                arrival = arrival => match arrival {
                    Ok((tcp, address)) => self.begin(tcp, address),
                    Err(error) => self.recover(&error),
                },
                _ = self.timer.get_or_insert_with(early_timer).tick() => {}
            }
        }
    }

    /// As [`accept`](Self::accept), until `signal` completes.
    pub async fn accept_until(&mut self, signal: impl Future) -> Option<TlsStream> {
        tokio::select! {
            biased;
            _ = signal => None,
            stream = self.accept() => Some(stream),
        }
    }

    /// Stops listening, and waits for the connections that it gave to be dropped. Those still
    /// open after `grace` are closed.
    pub async fn drain(self, grace: Duration) {
        let slots = self.slots.clone();
        drop(self);

        _ = timeout(grace, slots.emptied()).await;
        slots.sever_all();
    }

    fn begin(&mut self, tcp: TcpStream, address: SocketAddr) {
        self.paused_until = None;
        let open = self.slots.taken() + self.handshakes.len();
        if open >= self.limit() && !self.drop_oldest_handshake() {
            return self.audit_limit(Some(address), None);
        }
        while self
            .pending
            .front()
            .is_some_and(|(task, _)| task.is_finished())
        {
            self.pending.pop_front();
        }
        let acceptor = self.acceptor.clone();
        // On Linux, all but those that came before `new` have the listener's options.
        if !(cfg!(target_os = "linux") && tcp.nodelay().unwrap_or(false)) {
            tune(&tcp);
        }
        let handshake = async move { acceptor.accept_io(tcp, Some(address)).await.ok() };
        let task = self.handshakes.spawn(handshake);
        self.pending.push_back((task, address));
    }

    fn give_slot(&mut self, stream: TlsStream) -> Option<TlsStream> {
        let limit = self.limit();
        let is_member = stream.peer().is_some_and(Peer::is_member);
        if !is_member && self.slots.taken() >= limit - limit / 10 {
            self.audit_limit(stream.info().remote_addr, stream.peer());
            return None;
        }
        stream.occupy(self.slots.take(stream.handle()));
        Some(stream)
    }

    fn recover(&mut self, error: &io::Error) {
        use io::ErrorKind::{ConnectionAborted, ConnectionReset, Interrupted};
        if matches!(
            error.kind(),
            ConnectionAborted | ConnectionReset | Interrupted
        ) {
            return;
        }
        let now = Instant::now();
        if self.warned_at.is_none_or(|at| now > at + WARNING_INTERVAL) {
            self.warned_at = Some(now);
            tracing::warn!(target: "ng911::listener", %error, "accept failed; trying again");
        }
        // Silent clients may be what holds the descriptors.
        self.drop_oldest_handshake();
        self.paused_until = Some(now + ACCEPT_PAUSE);
    }

    fn drop_oldest_handshake(&mut self) -> bool {
        while let Some((task, address)) = self.pending.pop_front() {
            if !task.is_finished() {
                task.abort();
                self.audit_limit(Some(address), None);
                return true;
            }
        }
        false
    }

    fn audit_limit(&self, address: Option<SocketAddr>, peer: Option<&Peer>) {
        let time = self.acceptor.admission.settings.time.now();
        let event = Event {
            time,
            address,
            peer: peer.map(|peer| peer as _),
        };
        event.warn(
            "refused",
            "connection_limit",
            &"the listener is full (limit: connections)",
        );
    }

    fn limit(&self) -> usize {
        self.acceptor.admission.settings.limits.connections
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener")
            .field("tcp", &self.tcp)
            .finish_non_exhaustive()
    }
}

fn early_timer() -> Interval {
    let mut timer = interval(Duration::from_secs(2));
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    timer
}
