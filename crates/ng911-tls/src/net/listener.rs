use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, sleep_until, timeout};

use super::acceptor::Acceptor;
use super::handshake::tune;
use super::scheduler::Scheduler;
use super::slots::{Slot, Slots};
use super::stream::TlsStream;
use crate::audit::Event;
use crate::config::Limits;
use crate::connections::Peer;

/// The pause after `accept` fails for want of descriptors or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(20);
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

/// A TCP listener that gives only admitted connections.
///
/// Handshakes run side by side, so a silent client delays nobody. In a storm of them, the runtime's
/// other tasks go first, client addresses take turns, and a client that has gone is skipped.
///
/// At [`Limits::connections`], the address with the most unfinished handshakes loses its oldest;
/// with none, the newcomer is closed. The last tenth of the limit is kept for members.
pub struct Listener {
    tcp: TcpListener,
    /// Is due before any connection's timer. Arming the earliest one costs tokio two system calls.
    early_timer: Option<Interval>,
    acceptor: Arc<Acceptor>,
    handshakes: Scheduler,
    /// Each item holds a slot, which bounds this.
    progress: UnboundedReceiver<Progress>,
    report: UnboundedSender<Progress>,
    slots: Arc<Slots>,
    paused_until: Option<Instant>,
    warned_at: Option<Instant>,
}

/// What the scheduler has done with a connection that is still open.
enum Progress {
    /// A proxy has said that its client is at this address.
    Located(TcpStream, SocketAddr, Slot),
    Admitted(TlsStream, Slot),
}

impl Acceptor {
    /// Admits clients from `listener`, many at a time and within the connection limits.
    pub fn listen(self, listener: TcpListener) -> Listener {
        Listener::new(self, listener)
    }
}

impl Listener {
    fn new(acceptor: Acceptor, tcp: TcpListener) -> Self {
        tune(&tcp);
        // Once a storm fills the backlog, the kernel drops everybody's SYNs, and a caller loses a
        // second or more. This asks for the longest that the system allows.
        _ = SockRef::from(&tcp).listen(i32::MAX);

        // aws-lc gathers entropy for tens of milliseconds at first use, which should not be a call.
        // Not on another thread, where it would race aws-lc's clean-up if the process exits.
        let provider = &acceptor.admission.settings.provider;
        _ = provider.secure_random.fill(&mut [0]);

        let (report, progress) = unbounded_channel();
        Self {
            tcp,
            early_timer: None,
            acceptor: Arc::new(acceptor),
            handshakes: Scheduler::default(),
            progress,
            report,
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
                Some(progress) = self.progress.recv() => {
                    if let Some(stream) = self.advance(progress) {
                        return stream;
                    }
                }
                arrival = arrival => match arrival {
                    Ok((tcp, address)) => self.arrive(tcp, address),
                    Err(error) => self.recover(&error),
                },
                _ = self.early_timer.get_or_insert_with(early_timer).tick() => {}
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

    fn arrive(&mut self, tcp: TcpStream, address: SocketAddr) {
        self.paused_until = None;
        let is_proxy = self.acceptor.is_proxy(address);

        // The address's own limit comes first, so that going over it costs nobody else.
        let mut slot = self.slots.take();
        if !is_proxy && !self.charge(&mut slot, address) {
            return;
        }
        if self.slots.taken() > self.limits().connections && !self.shed_handshake() {
            return self.audit_full(Some(address), None);
        }

        // On Linux, all but those that came before `new` have the listener's options.
        if !(cfg!(target_os = "linux") && tcp.nodelay().unwrap_or(false)) {
            tune(&tcp);
        }

        match is_proxy {
            true => self.locate(tcp, address, slot),
            false => self.shake_hands(tcp, address, slot),
        }
    }

    fn advance(&mut self, progress: Progress) -> Option<TlsStream> {
        match progress {
            Progress::Located(tcp, client, mut slot) => {
                if self.charge(&mut slot, client) {
                    self.shake_hands(tcp, client, slot);
                }
                None
            }
            Progress::Admitted(stream, slot) => self.give_out(stream, slot),
        }
    }

    /// Reads the PROXY header. Until then, the connection queues as the proxy's own.
    fn locate(&mut self, mut tcp: TcpStream, proxy: SocketAddr, slot: Slot) {
        let (acceptor, report) = (self.acceptor.clone(), self.report.clone());
        self.handshakes.spawn(proxy, async move {
            if let Ok(client) = acceptor.read_proxy_header(&mut tcp, proxy).await {
                _ = report.send(Progress::Located(tcp, client, slot));
            }
        });
    }

    fn shake_hands(&mut self, tcp: TcpStream, client: SocketAddr, slot: Slot) {
        let (acceptor, report) = (self.acceptor.clone(), self.report.clone());
        self.handshakes.spawn(client, async move {
            if let Ok(stream) = acceptor.accept_tcp(tcp, Some(client)).await {
                _ = report.send(Progress::Admitted(stream, slot));
            }
        });
    }

    fn give_out(&self, stream: TlsStream, slot: Slot) -> Option<TlsStream> {
        let limit = self.limits().connections;
        let is_member = stream.peer().is_some_and(Peer::is_member);
        if !is_member && self.slots.streams() >= limit - limit / 10 {
            self.audit_full(stream.info().remote_addr, stream.peer());
            return None;
        }

        slot.attach(stream.handle());
        stream.occupy(slot);
        Some(stream)
    }

    /// Says whether `client` is within the limit for each address.
    fn charge(&self, slot: &mut Slot, client: SocketAddr) -> bool {
        let Some(limit) = self.limits().connections_per_address else {
            return true;
        };

        let is_within = slot.charge(client.into(), limit);
        if !is_within {
            let detail = "its address has too many connections (limit: connections_per_address)";
            self.event(Some(client), None)
                .warn("refused", "address_limit", &detail);
        }
        is_within
    }

    fn recover(&mut self, error: &io::Error) {
        use io::ErrorKind::{ConnectionAborted, ConnectionReset, Interrupted};
        if let ConnectionAborted | ConnectionReset | Interrupted = error.kind() {
            return;
        }

        let now = Instant::now();
        if self.warned_at.is_none_or(|at| now > at + WARNING_INTERVAL) {
            self.warned_at = Some(now);
            tracing::warn!(target: "ng911::listener", %error, "accept failed; trying again");
        }

        // Silent clients may be what holds the descriptors.
        self.shed_handshake();
        self.paused_until = Some(now + ACCEPT_PAUSE);
    }

    /// Says whether there was one to end.
    fn shed_handshake(&self) -> bool {
        let Some(address) = self.handshakes.shed() else {
            return false;
        };
        self.audit_full(Some(address), None);
        true
    }

    fn audit_full(&self, address: Option<SocketAddr>, peer: Option<&Peer>) {
        let detail = "the listener is full (limit: connections)";
        self.event(address, peer)
            .warn("refused", "connection_limit", &detail);
    }

    fn event<'a>(&self, address: Option<SocketAddr>, peer: Option<&'a Peer>) -> Event<'a> {
        Event {
            time: self.acceptor.admission.settings.time.now(),
            address,
            peer: peer.map(|peer| peer as _),
        }
    }

    fn limits(&self) -> &Limits {
        &self.acceptor.admission.settings.limits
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
