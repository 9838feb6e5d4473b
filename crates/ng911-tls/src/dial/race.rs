//! Trying a host's addresses one shortly after another, until one works (RFC 8305 section 5).

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

/// How long an attempt has to connect before the next one starts beside it (RFC 8305 section 8).
const CONNECT_HEAD_START: Duration = Duration::from_millis(250);
/// How long it then has to get an answer. A host can take connections and serve none.
const ANSWER_HEAD_START: Duration = Duration::from_millis(500);
/// How long it then has to finish, which may include a wait for the server's status.
const FINISH_HEAD_START: Duration = Duration::from_secs(2);

const MAX_ATTEMPTS: usize = 32;
/// How long an address that did not answer is tried last.
const DEAD_TIME: Duration = Duration::from_secs(60);
const MAX_DEAD: usize = 4096;

/// Runs races, and remembers the addresses that did not answer in them.
#[derive(Debug, Default)]
pub(super) struct Racer {
    dead_until: Mutex<HashMap<SocketAddr, Instant>>,
}

impl Racer {
    /// Connects to the addresses that `lookups` give, those of earlier lookups first, and runs
    /// `work` on each connection until it succeeds on one.
    pub(super) async fn run<T, E, F>(
        &self,
        lookups: impl IntoIterator<Item = impl Future<Output = io::Result<Vec<SocketAddr>>>>,
        connect_timeout: Duration,
        work: impl Fn(TcpStream, Attempt) -> F,
    ) -> Result<T, DialError<E>>
    where
        F: Future<Output = Result<T, E>>,
    {
        let mut lookups: FuturesUnordered<_> = (lookups.into_iter().enumerate())
            .map(|(host, lookup)| async move { (host, timeout(connect_timeout, lookup).await) })
            .collect();
        let mut attempts = FuturesUnordered::new();
        let (mut waiting, mut started) = (Vec::<Attempt>::new(), Vec::<Attempt>::new());
        let mut failure = None;

        // A slow lookup of the first host gives way as a slow connection does.
        let next_start = Arc::new(Mutex::new(Instant::now() + CONNECT_HEAD_START));

        loop {
            let due = *next_start.lock();
            let can_start = !waiting.is_empty() && started.len() < MAX_ATTEMPTS;

            tokio::select! {
                biased;
                Some((attempt, outcome)) = attempts.next() => match outcome {
                    Ok(done) => {
                        self.note_winner(&attempt, &started);
                        return Ok(done);
                    }
                    Err(error) => {
                        self.note_loser(&attempt);
                        failure = Some(DialError::most_telling(failure, error));
                        *next_start.lock() = Instant::now();
                    }
                },
                Some((host, found)) = lookups.next() => {
                    match found.map_err(|_| DialError::Timeout).and_then(|found| Ok(found?)) {
                        Ok(found) => waiting.extend(Attempt::each(found, host, &next_start)),
                        Err(error) => failure = Some(DialError::most_telling(failure, error)),
                    }
                    waiting.sort_by_cached_key(|one| (self.is_dead(one.address), one.host));
                    if started.is_empty() && (host == 0 || lookups.is_empty()) {
                        *next_start.lock() = Instant::now();
                    }
                }
                // An attempt may have put the time back meanwhile.
                () = until(due), if can_start => if *next_start.lock() <= Instant::now() {
                    let attempt = waiting.remove(0);
                    attempt.hold_others_for(CONNECT_HEAD_START);
                    started.push(attempt.clone());
                    attempts.push(attempt.run(connect_timeout, &work));
                },
                else => return Err(failure.unwrap_or_else(DialError::no_address)),
            }
        }
    }

    fn is_dead(&self, address: SocketAddr) -> bool {
        let dead_until = self.dead_until.lock();
        dead_until
            .get(&address)
            .is_some_and(|until| Instant::now() < *until)
    }

    fn note_winner(&self, winner: &Attempt, started: &[Attempt]) {
        for outrun in started
            .iter()
            .take_while(|one| one.address != winner.address)
        {
            self.note_loser(outrun);
        }
        self.dead_until.lock().remove(&winner.address);
    }

    fn note_loser(&self, attempt: &Attempt) {
        if attempt.is_answered.load(Ordering::Relaxed) {
            return;
        }

        let (now, mut dead_until) = (Instant::now(), self.dead_until.lock());
        if dead_until.len() >= MAX_DEAD {
            dead_until.clear();
        }
        dead_until.insert(attempt.address, now + DEAD_TIME);
    }
}

/// One address's part in a race.
#[derive(Clone)]
pub(crate) struct Attempt {
    pub(crate) address: SocketAddr,
    /// Which of the hosts that were asked for has this address.
    pub(crate) host: usize,
    is_answered: Arc<AtomicBool>,
    next_start: Arc<Mutex<Instant>>,
}

impl Attempt {
    /// Says that the server is alive, whatever comes of its answer.
    pub(crate) fn answered(&self) {
        self.is_answered.store(true, Ordering::Relaxed);
        self.hold_others_for(FINISH_HEAD_START);
    }

    fn each(
        addresses: Vec<SocketAddr>,
        host: usize,
        next_start: &Arc<Mutex<Instant>>,
    ) -> impl Iterator<Item = Self> {
        addresses.into_iter().map(move |address| Self {
            address,
            host,
            is_answered: Arc::default(),
            next_start: next_start.clone(),
        })
    }

    async fn run<T, E, F: Future<Output = Result<T, E>>>(
        self,
        connect_timeout: Duration,
        work: &impl Fn(TcpStream, Self) -> F,
    ) -> (Self, Result<T, DialError<E>>) {
        let outcome = match timeout(connect_timeout, TcpStream::connect(self.address)).await {
            Ok(Ok(tcp)) => {
                self.hold_others_for(ANSWER_HEAD_START);
                work(tcp, self.clone()).await.map_err(DialError::Failed)
            }
            Ok(Err(error)) => Err(error.into()),
            Err(_) => Err(DialError::Timeout),
        };
        (self, outcome)
    }

    fn hold_others_for(&self, time: Duration) {
        let mut next_start = self.next_start.lock();
        *next_start = (*next_start).max(Instant::now() + time);
    }
}

/// Why no address worked.
#[derive(Debug)]
pub(crate) enum DialError<E> {
    /// A lookup or a connection failed.
    Unreachable(io::Error),
    /// A lookup or a connection took too long.
    Timeout,
    /// A server took the connection, and then the work failed.
    Failed(E),
}

impl<E> DialError<E> {
    /// What a server did says more than that another could not be reached.
    fn most_telling(earlier: Option<Self>, later: Self) -> Self {
        match (earlier, later) {
            (Some(earlier @ Self::Failed(_)), _) => earlier,
            (None, later) | (_, later @ Self::Failed(_)) => later,
            (Some(earlier), _) => earlier,
        }
    }

    fn no_address() -> Self {
        io::Error::new(io::ErrorKind::NotFound, "there is no address to dial").into()
    }
}

impl<E> From<io::Error> for DialError<E> {
    fn from(error: io::Error) -> Self {
        Self::Unreachable(error)
    }
}

/// Tokio's timer would round a time that has come up to its next tick.
async fn until(due: Instant) {
    if due > Instant::now() {
        sleep_until(due).await;
    }
}
