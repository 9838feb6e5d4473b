//! Lines on their way to the thread that writes them.
//!
//! `tracing-appender` bounds its queue in lines, however long, and wakes its thread for each one,
//! which costs a connection more than the write did.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// About 4,000 audit events.
const CAPACITY: usize = 1 << 20;
/// How long a line waits for others to share its write. `kill -9` can lose this much of the log.
const BATCH_DELAY: Duration = Duration::from_millis(50);
/// The longest that [`Queue::wait`] waits for a first line.
const IDLE_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    dropped: AtomicU64,
}

#[derive(Default)]
struct State {
    lines: Vec<u8>,
    is_closed: bool,
}

impl Queue {
    /// Waits for a batch of lines, or for a while. Says whether the queue is still open.
    pub(super) fn wait(&self) -> bool {
        let mut state = self.state.lock();
        let is_idle = |state: &mut State| state.lines.is_empty() && !state.is_closed;
        self.changed.wait_while_for(&mut state, is_idle, IDLE_WAIT);

        let is_filling =
            |state: &mut State| (1..CAPACITY / 2).contains(&state.lines.len()) && !state.is_closed;
        self.changed
            .wait_while_for(&mut state, is_filling, BATCH_DELAY);
        !state.is_closed
    }

    pub(super) fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.state.lock().lines)
    }

    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.changed.notify_one();
    }

    /// How many lines have been lost so far.
    pub(super) fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }

    pub(super) fn count_dropped(&self, lines: &[u8]) {
        let count = lines.iter().filter(|byte| **byte == b'\n').count() as u64;
        self.dropped.fetch_add(count, Ordering::Relaxed);
        dropped_counter().increment(count);
    }
}

/// Each write is one whole event. It never waits for the reader, and never fails.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut state = self.state.lock();
        let before = state.lines.len();
        if before + line.len() > CAPACITY {
            drop(state);
            self.count_dropped(line);
            return Ok(line.len());
        }

        state.lines.extend_from_slice(line);
        if before == 0 || state.lines.len() >= CAPACITY / 2 {
            self.changed.notify_one();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn dropped_counter() -> metrics::Counter {
    metrics::counter!("ng911_log_dropped_total")
}
