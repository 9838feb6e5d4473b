//! The thread that writes, retries and prunes.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::entry::{BLOCK, Entry};
use super::folder::Folder;
use super::queue::Queue;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(4);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);
/// The folder is also pruned once it has grown by this fraction of a limit.
const PRUNE_FRACTION: usize = 10;

pub(super) struct Writer {
    pub(super) folder: Folder,
    state: Mutex<State>,
    /// Signalled at each change of `state`.
    changed: Condvar,
}

#[derive(Default)]
struct State {
    queue: Queue,
    is_closed: bool,
}

impl Writer {
    pub(super) fn start(folder: Folder) -> Arc<Self> {
        let writer = Arc::new(Self {
            folder,
            state: Mutex::default(),
            changed: Condvar::new(),
        });

        let worker = writer.clone();
        let thread = std::thread::Builder::new().name("ng911-cache".into());
        if let Err(error) = thread.spawn(move || worker.work()) {
            writer.folder.warn("", "will not be written", &error);
        }
        writer
    }

    /// The result is ready once the write has been tried.
    pub(super) fn write(&self, entry: Entry) -> oneshot::Receiver<()> {
        let (tried, is_tried) = oneshot::channel();
        let (name, may_revoke) = (entry.file_name.clone(), entry.may_revoke);
        let limit = self.folder.settings.limits.cache_bytes;

        let has_room = self.state.lock().queue.add(entry, tried, limit);
        self.changed.notify_all();
        if !has_room && may_revoke {
            let cause = io::Error::other("too much is waiting for the disk (limit: cache_bytes)");
            self.folder.warn(&name, "is not written", &cause);
        }
        is_tried
    }

    pub(super) fn retire(&self, old: String, successor: String) {
        self.state.lock().queue.retire(old, successor);
        self.changed.notify_all();
    }

    /// Has everything that waits tried once more, and returns when it has been, or at `deadline`.
    pub(super) fn flush(&self, deadline: Instant) {
        let mut state = self.state.lock();

        // A write that is in progress may be about to fail, so it gets its turn first.
        self.await_idle(&mut state, deadline);
        state.queue.retry();
        self.changed.notify_all();
        self.await_idle(&mut state, deadline);

        let lost = state.queue.revoking();
        drop(state);
        if lost > 0 {
            let path = self.folder.path.display();
            tracing::warn!(
                target: "ng911::status",
                "{lost} revocations or CRLs are not in the cache folder {path}, and must be fetched \
                 again after a restart"
            );
        }
    }

    fn await_idle(&self, state: &mut MutexGuard<'_, State>, deadline: Instant) {
        self.changed
            .wait_while_until(state, |state| state.queue.is_busy(), deadline);
    }

    /// Ends the thread, once it has tried the writes that are due.
    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.changed.notify_all();
    }

    fn work(&self) {
        let mut growth = Growth::new();
        let mut retry = Retry::default();
        let mut state = self.state.lock();

        loop {
            if retry.is_due() {
                state.queue.retry();
            }

            if let Some(write) = state.queue.begin() {
                let entry = write.entry.clone();
                let result = MutexGuard::unlocked(&mut state, || {
                    let result = self.folder.write(&entry);
                    self.report(&entry, &result, retry.is_failing());
                    result
                });
                state.queue.finish(write, result.is_err());
                self.changed.notify_all();

                retry.update(state.queue.has_failed());
                if result.is_ok() {
                    growth.add(&entry);
                }
            } else if state.is_closed {
                return;
            }

            let retirements = state.queue.take_retirements();
            let needs_pruning = growth.needs_pruning(&self.folder);
            if needs_pruning || !retirements.is_empty() {
                MutexGuard::unlocked(&mut state, || {
                    for one in retirements {
                        self.folder.retire(&one.old, &one.successor);
                    }
                    if needs_pruning {
                        self.folder.prune();
                        growth = Growth::new();
                    }
                });
            } else if !state.queue.is_busy() && !state.is_closed {
                let until = retry.at.unwrap_or(growth.since + PRUNE_INTERVAL);
                self.changed.wait_until(&mut state, until);
            }
        }
    }

    /// Only the first of a run of failures is news.
    fn report(&self, entry: &Entry, result: &io::Result<()>, was_failing: bool) {
        if let Err(error) = result
            && !was_failing
        {
            let what = "is not written yet, and service goes on";
            self.folder.warn(&entry.file_name, what, error);
        }
    }
}

/// When the failed writes are tried again.
#[derive(Default)]
struct Retry {
    at: Option<Instant>,
    /// Zero while nothing has failed.
    delay: Duration,
}

impl Retry {
    fn is_failing(&self) -> bool {
        !self.delay.is_zero()
    }

    /// Says so once.
    fn is_due(&mut self) -> bool {
        self.at.take_if(|at| *at <= Instant::now()).is_some()
    }

    fn update(&mut self, has_failed_writes: bool) {
        if !has_failed_writes {
            *self = Self::default();
        } else if self.at.is_none() {
            self.delay = (self.delay * 2).clamp(FIRST_RETRY, LONGEST_RETRY);
            self.at = Some(Instant::now() + self.delay);
        }
    }
}

/// What has been written since the folder was last pruned.
struct Growth {
    since: Instant,
    bytes: usize,
    files: usize,
}

impl Growth {
    fn new() -> Self {
        Self {
            since: Instant::now(),
            bytes: 0,
            files: 0,
        }
    }

    fn add(&mut self, entry: &Entry) {
        self.bytes += entry.evidence.len().max(BLOCK);
        self.files += 1;
    }

    fn needs_pruning(&self, folder: &Folder) -> bool {
        let limits = &folder.settings.limits;
        self.bytes > limits.cache_bytes / PRUNE_FRACTION
            || self.files > limits.cached_peers / PRUNE_FRACTION
            || self.since.elapsed() >= PRUNE_INTERVAL
    }
}
