//! Runs a listener's handshakes, so that a storm of them delays neither open connections nor
//! callers from elsewhere.
//!
//! A handshake takes about a millisecond of CPU. As tasks of their own, two thousand would stand
//! in the runtime's queue ahead of every other task for seconds. So they are not tasks. They wait
//! in a queue of ours, and a few worker tasks poll them, one *step* at a time. Between steps a
//! worker yields, and the runtime does its I/O and runs whatever else is ready.
//!
//! Threads of our own would isolate them too, at the price of two context switches for each step.

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::{JoinSet, coop, yield_now};

mod jobs;
mod ledger;
mod turns;

use jobs::{JobId, Jobs, Work};

/// How long a worker goes on taking cheap steps before it yields. A signature uses this up.
const TIME_SLICE: Duration = Duration::from_micros(200);

/// Dropping it ends every handshake.
#[derive(Default)]
pub(super) struct Scheduler {
    queue: Arc<Queue>,
    /// Started at first use, since a listener may be made outside its runtime.
    workers: JoinSet<()>,
}

#[derive(Default)]
struct Queue {
    /// Never held while a handshake is polled or dropped, since either may wake one.
    jobs: Mutex<Jobs>,
    has_work: Notify,
}

impl Scheduler {
    /// Runs `work` for the client at `address`.
    pub(super) fn spawn(
        &mut self,
        address: SocketAddr,
        work: impl Future<Output = ()> + Send + 'static,
    ) {
        if self.workers.is_empty() {
            for _ in 0..Handle::current().metrics().num_workers() {
                self.workers.spawn(self.queue.clone().work());
            }
        }

        let queue = Arc::downgrade(&self.queue);
        let waker = |id| Waker::from(Arc::new(JobWaker { queue, id }));
        self.queue.jobs.lock().add(address, Box::pin(work), waker);
        self.queue.has_work.notify_one();
    }

    /// Ends the oldest handshake of the source that has the most, and gives its address.
    pub(super) fn shed(&self) -> Option<SocketAddr> {
        let (address, work) = self.queue.jobs.lock().shed()?;
        drop(work);
        Some(address)
    }
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        // Now, and not whenever the runtime drops the workers.
        while self.shed().is_some() {}
    }
}

impl Queue {
    async fn work(self: Arc<Self>) {
        loop {
            self.has_work.notified().await;
            while self.run_slice() {
                yield_now().await;
            }
        }
    }

    /// Takes steps for one time slice, and says whether any are left.
    fn run_slice(&self) -> bool {
        let began = Instant::now();

        // With tokio's budget spent, no socket is ready, and a step would waste its turn.
        while began.elapsed() < TIME_SLICE && coop::has_budget_remaining() {
            let Some((id, work)) = self.jobs.lock().next() else {
                return false;
            };
            self.step(id, work);
        }
        self.jobs.lock().any_ready()
    }

    fn step(&self, id: JobId, mut work: Work) {
        // A panic, as in the application's own signing key, ends only its handshake.
        let mut context = Context::from_waker(&work.waker);
        let poll = catch_unwind(AssertUnwindSafe(|| work.future.as_mut().poll(&mut context)));

        let ended = match poll {
            Ok(Poll::Pending) => self.jobs.lock().put_back(id, work),
            Ok(Poll::Ready(())) | Err(_) => {
                self.jobs.lock().remove(id);
                Some(work)
            }
        };
        drop(ended);
    }
}

struct JobWaker {
    queue: Weak<Queue>,
    id: JobId,
}

impl Wake for JobWaker {
    fn wake(self: Arc<Self>) {
        let Some(queue) = self.queue.upgrade() else {
            return;
        };

        let is_queued = queue.jobs.lock().wake(self.id);
        if is_queued {
            queue.has_work.notify_one();
        }
    }
}

#[cfg(test)]
mod tests;
