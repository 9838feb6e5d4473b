//! The unfinished handshakes of one listener, and what each is waiting for.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::Waker;

use super::ledger::Ledger;
use super::turns::Turns;

/// For this many steps, a job goes before the younger ones of its source: it is better to finish
/// one handshake than to begin another. After that it queues behind them, so that a client which
/// sends a byte at a time cannot hold the others back.
pub(super) const STEPS_BY_AGE: u32 = 8;

/// Older jobs have lower numbers.
pub(super) type JobId = u64;

#[derive(Default)]
pub(super) struct Jobs {
    by_id: HashMap<JobId, Job>,
    /// The jobs that can take a step.
    turns: Turns<JobId>,
    ledger: Ledger<JobId>,
    last_number: u64,
}

pub(super) struct Work {
    pub(super) future: Pin<Box<dyn Future<Output = ()> + Send>>,
    pub(super) waker: Waker,
}

struct Job {
    address: SocketAddr,
    /// A worker has it during a step.
    work: Option<Work>,
    /// Whether it has been woken since its last step began.
    is_woken: bool,
    steps: u32,
}

impl Jobs {
    /// Adds a job that is ready for its first step.
    pub(super) fn add(
        &mut self,
        address: SocketAddr,
        future: Pin<Box<dyn Future<Output = ()> + Send>>,
        waker: impl FnOnce(JobId) -> Waker,
    ) {
        let id = self.next_number();
        let job = Job {
            address,
            work: Some(Work {
                future,
                waker: waker(id),
            }),
            is_woken: false,
            steps: 0,
        };

        self.by_id.insert(id, job);
        self.ledger.add(address.into(), id);
        self.wake(id);
    }

    /// Says whether that put the job in the queue.
    pub(super) fn wake(&mut self, id: JobId) -> bool {
        let last_place = self.next_number();
        let Some(job) = self.by_id.get_mut(&id) else {
            return false;
        };

        // During a step, it is left to `put_back`.
        let was_woken = std::mem::replace(&mut job.is_woken, true);
        if was_woken || job.work.is_none() {
            return false;
        }

        let place = match job.steps < STEPS_BY_AGE {
            true => id,
            false => last_place,
        };
        self.turns.push(job.address.into(), place, id);
        true
    }

    /// Lends out the job whose turn it is.
    pub(super) fn next(&mut self) -> Option<(JobId, Work)> {
        loop {
            let id = self.turns.pop()?;
            // It may have been shed while it waited.
            let Some(job) = self.by_id.get_mut(&id) else {
                continue;
            };

            job.is_woken = false;
            job.steps = job.steps.saturating_add(1);
            return Some((id, job.work.take()?));
        }
    }

    pub(super) fn any_ready(&self) -> bool {
        !self.turns.is_empty()
    }

    /// Ends a step. Gives `work` back if the job was shed meanwhile.
    pub(super) fn put_back(&mut self, id: JobId, work: Work) -> Option<Work> {
        let Some(job) = self.by_id.get_mut(&id) else {
            return Some(work);
        };

        job.work = Some(work);
        if std::mem::take(&mut job.is_woken) {
            self.wake(id);
        }
        None
    }

    /// Removes the oldest job of the source that has the most.
    pub(super) fn shed(&mut self) -> Option<(SocketAddr, Option<Work>)> {
        self.remove(self.ledger.oldest_of_largest()?)
    }

    pub(super) fn remove(&mut self, id: JobId) -> Option<(SocketAddr, Option<Work>)> {
        let job = self.by_id.remove(&id)?;
        self.ledger.remove(job.address.into(), id);
        Some((job.address, job.work))
    }

    fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }
}
