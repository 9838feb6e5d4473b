//! What keeps the background thread running, and waits for its end.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// The longest that the last drop waits. The thread bounds each of its last steps more tightly.
const JOIN_TIMEOUT: Duration = Duration::from_secs(5);

thread_local! {
    static IS_BACKGROUND: Cell<bool> = const { Cell::new(false) };
}

/// Held by everything that relies on fresh status: handles, verifiers and peers.
///
/// Dropping the last clone stops the thread and waits for it, because the process may exit next.
/// That would lose what the thread has yet to write to the cache. And AWS-LC frees its random
/// generator at exit, and aborts if a thread is still using that.
#[derive(Clone)]
pub(crate) struct KeepAlive {
    _thread: Arc<Thread>,
}

struct Thread {
    release: Option<oneshot::Sender<()>>,
    /// Disconnects when the work is over. Unlike a join, waiting for that can have a deadline.
    finished: Mutex<Receiver<()>>,
    handle: Option<JoinHandle<()>>,
}

impl KeepAlive {
    /// Runs `work` on a new thread. Its argument completes when the last clone is dropped.
    pub(crate) fn spawn(
        name: &str,
        work: impl FnOnce(oneshot::Receiver<()>) + Send + 'static,
    ) -> io::Result<Self> {
        let (release, released) = oneshot::channel();
        let (finishing, finished) = channel();
        let handle = std::thread::Builder::new()
            .name(name.into())
            .spawn(move || {
                mark_as_background();
                work(released);
                drop(finishing);
            })?;

        let thread = Thread {
            release: Some(release),
            finished: Mutex::new(finished),
            handle: Some(handle),
        };
        Ok(Self {
            _thread: Arc::new(thread),
        })
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.release = None;

        // A sweep can drop the last verifier with an evicted stream, and must not wait for itself.
        if IS_BACKGROUND.get() {
            return;
        }

        let outcome = self.finished.get_mut().recv_timeout(JOIN_TIMEOUT);
        if outcome == Err(RecvTimeoutError::Disconnected)
            && let Some(handle) = self.handle.take()
        {
            _ = handle.join();
        }
    }
}

/// Call this on each thread that the background thread waits for.
pub(crate) fn mark_as_background() {
    IS_BACKGROUND.set(true);
}
