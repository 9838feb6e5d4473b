//! The thread that fetches status, watches files and ends connections.
//!
//! It has a runtime of its own, so that trust stays true however busy the application's is, and
//! so that the verifiers work in stacks that have none.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::ConfigError;
use crate::admission::Shared;
use crate::config::{Settings, Sources};

/// Polling the clock, where timers would do, also copes with a clock that is set or injected.
const TICK: Duration = Duration::from_millis(200);
const FILE_POLL: Duration = Duration::from_millis(400);
/// Lets a burst of news share one sweep.
const SWEEP_PAUSE: Duration = Duration::from_millis(10);

pub(crate) fn start(sources: Sources, settings: Settings) -> Result<Arc<Shared>, ConfigError> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_name("ng911-worker")
        .build()
        .map_err(ConfigError::Background)?;
    let shared = Arc::new(Shared::new(settings, runtime.handle().clone()));

    let (weak, changed) = (Arc::downgrade(&shared), shared.status.changed.clone());
    let watches_files = shared.settings.watch_files;
    let runtime = Detached(Some(runtime));
    let work = move || {
        runtime.run(async {
            tokio::select! {
                () = maintain(&weak, &changed) => {}
                () = watch_files(&weak), if watches_files => {}
            }
        });
    };
    shared.reload(|initial| *initial = sources)?;
    std::thread::Builder::new()
        .name("ng911-status".into())
        .spawn(work)
        .map_err(ConfigError::Background)?;
    Ok(shared)
}

/// A runtime that can be dropped anywhere: inside another, or while a name lookup hangs.
struct Detached(Option<tokio::runtime::Runtime>);

impl Detached {
    fn run(self, work: impl Future<Output = ()>) {
        if let Some(runtime) = &self.0 {
            runtime.block_on(work);
        }
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

/// Returns once the last handle and the last connection are gone.
async fn maintain(shared: &Weak<Shared>, changed: &Notify) {
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut swept_at = None;
    loop {
        let is_news = tokio::select! {
            () = changed.notified() => true,
            _ = ticks.tick() => false,
        };
        let Some(shared) = shared.upgrade() else {
            return;
        };
        if !is_news {
            shared.maintain();
        }
        // Without news, a standing can change only when the second does.
        let now = Some(shared.settings.time.now());
        if is_news || swept_at != now {
            swept_at = now;
            // Closing ten thousand sockets takes a while, and fetches go on meanwhile.
            _ = spawn_blocking(move || shared.sweep()).await;
            sleep(SWEEP_PAUSE).await;
        }
    }
}

async fn watch_files(shared: &Weak<Shared>) {
    loop {
        sleep(FILE_POLL).await;
        let Some(shared) = shared.upgrade() else {
            return;
        };
        _ = spawn_blocking(move || shared.reload_if_changed()).await;
    }
}
