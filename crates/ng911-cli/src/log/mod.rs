//! The log of a command that serves. It goes to standard error, and never holds up a call.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use tracing::Level;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::prelude::*;

mod floods;
mod queue;

use floods::Floods;
use queue::Queue;

/// How long the exit waits for a reader that is slow, or has stopped.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// The pause while a standard error in non-blocking mode is full.
const FULL_PAUSE: Duration = Duration::from_millis(20);

/// Dropping it writes out what is still queued.
#[must_use]
pub(crate) struct Log {
    queue: Arc<Queue>,
    /// Disconnects when the writer has finished.
    finished: Receiver<()>,
}

impl Log {
    /// Call it once there is a recorder. Prometheus sees no rise in a counter that first appears above 0.
    pub(crate) fn export_metrics() {
        queue::dropped_counter().increment(0);
    }

    /// `RUST_LOG` overrides `level`.
    pub(crate) fn start(level: Level, is_json: bool) -> io::Result<Self> {
        let (queue, floods) = (Arc::new(Queue::default()), Floods::default());

        let filter = EnvFilter::builder()
            .with_default_directive(level.into())
            .from_env_lossy();
        let subscriber = tracing_subscriber::registry()
            .with(filter)
            .with(floods.clone());
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(queue.clone())
            // Those would go straight to standard error.
            .log_internal_errors(false);
        if is_json {
            subscriber.with(lines.json().flatten_event(true)).init();
        } else {
            let has_colour = crate::show::wants_colour(io::stderr().is_terminal());
            subscriber.with(lines.with_ansi(has_colour)).init();
        }

        let (finishing, finished) = channel();
        let source = queue.clone();
        std::thread::Builder::new()
            .name("ng911-log".into())
            .spawn(move || {
                write_until_closed(&source, &floods);
                drop(finishing);
            })?;
        Ok(Self { queue, finished })
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.queue.close();
        _ = self.finished.recv_timeout(FLUSH_TIMEOUT);
    }
}

fn write_until_closed(queue: &Queue, floods: &Floods) {
    let mut summarised_at = Instant::now();
    let mut reported = 0;
    let mut is_writable = true;

    loop {
        let is_open = queue.wait();
        let mut lines = queue.take();

        // Our own notes go through the queue, for their format. It has just been emptied.
        if !is_open || summarised_at.elapsed() >= floods::WINDOW {
            summarised_at = Instant::now();
            floods.summarise();
        }
        let total = queue.dropped();
        if total > reported && is_writable {
            let dropped = total - reported;
            tracing::error!(target: "ng911::log", dropped, total, "log lines were dropped: standard error did not take them");
            reported = total;
        }

        if !is_open {
            lines.extend(queue.take());
        }
        if !lines.is_empty() {
            let unwritten = write(&lines);
            is_writable = unwritten.is_empty();
            queue.count_dropped(unwritten);
        }
        if !is_open {
            return;
        }
    }
}

/// Blocks for as long as the reader does. Gives what an error left unwritten.
fn write(mut lines: &[u8]) -> &[u8] {
    while !lines.is_empty() {
        match io::stderr().write(lines) {
            Ok(length @ 1..) => lines = &lines[length..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                std::thread::sleep(FULL_PAUSE)
            }
            Ok(0) | Err(_) => break,
        }
    }
    lines
}
