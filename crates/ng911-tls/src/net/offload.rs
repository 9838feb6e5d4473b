//! Runs a handshake's steps on the blocking pool, for a key that may take its time.
//!
//! rustls signs inside a poll. With a key in an HSM that is a round trip over a network, during
//! which a thread of the runtime would carry no traffic.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};

use tokio::sync::{Notify, Semaphore};
use tokio::task::spawn_blocking;

use super::source::Source;

/// Steps at once. A token that hangs holds this many threads, and leaves the rest of the pool.
const THREADS: usize = 8;
/// Each source is hashed to one lane, which lets only [`THREADS`] of its steps queue for a thread.
/// A newcomer thus waits behind a few steps of a storm, and not behind all of it.
const LANES: usize = 64;

/// One for the process, as the token is.
pub(super) static OFFLOAD: LazyLock<Offload> = LazyLock::new(Offload::default);

pub(super) struct Offload {
    threads: Arc<Semaphore>,
    lanes: [Semaphore; LANES],
    hasher: RandomState,
}

impl Offload {
    /// Drives `handshake` for the peer at `address`. Between steps it holds no thread.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        address: Option<SocketAddr>,
        mut handshake: Pin<Box<dyn Future<Output = T> + Send>>,
    ) -> T {
        let lane = self.lane(address);
        let woken = Arc::new(Woken::default());

        loop {
            // Neither semaphore is ever closed.
            let place = lane.acquire().await;
            let thread = self.threads.clone().acquire_owned().await;

            let waker = Waker::from(woken.clone());
            let step = spawn_blocking(move || {
                let _thread = thread;
                match handshake.as_mut().poll(&mut Context::from_waker(&waker)) {
                    Poll::Ready(outcome) => Ok(outcome),
                    Poll::Pending => Err(handshake),
                }
            });
            handshake = match step.await {
                Ok(Ok(outcome)) => return outcome,
                Ok(Err(unfinished)) => unfinished,
                Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
                // The runtime is shutting down, and will drop this future too.
                Err(_) => return std::future::pending().await,
            };

            drop(place);
            woken.0.notified().await;
        }
    }

    fn lane(&self, address: Option<SocketAddr>) -> &Semaphore {
        let source = address.map_or(Source::UNKNOWN, Source::from);
        &self.lanes[self.hasher.hash_one(source) as usize % LANES]
    }
}

impl Default for Offload {
    fn default() -> Self {
        Self {
            threads: Arc::new(Semaphore::new(THREADS)),
            lanes: std::array::from_fn(|_| Semaphore::new(THREADS)),
            hasher: RandomState::new(),
        }
    }
}

#[derive(Default)]
struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use parking_lot::Mutex;

    use super::*;

    #[tokio::test]
    async fn a_newcomer_passes_a_storm() {
        const STORM: usize = 200;

        let offload = Offload::default();
        let address = |host| Some(SocketAddr::from(([127, 0, 0, host], 1)));
        let is_apart =
            |host: &u8| !std::ptr::eq(offload.lane(address(*host)), offload.lane(address(1)));
        let newcomer = (2..=u8::MAX).find(is_apart).unwrap();

        // It asks last, and the order in which steps get a thread is that of the asking.
        let (order, gate) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Mutex::new(())));
        let hosts = std::iter::repeat_n(1, STORM).chain([newcomer]);
        let mut steps = Box::pin(tokio::task::unconstrained(join_all(hosts.map(|host| {
            let (order, gate) = (order.clone(), gate.clone());
            let step = async move {
                let _gate = gate.lock();
                order.lock().push(host);
                std::thread::sleep(std::time::Duration::from_millis(1));
            };
            offload.run(address(host), Box::pin(step))
        }))));

        let closed = gate.lock();
        let is_pending = steps
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending();
        drop(closed);
        assert!(is_pending);
        steps.await;

        let place = order.lock().iter().position(|host| *host == newcomer);
        assert!(place.unwrap() < STORM / 2, "{place:?}");
    }
}
