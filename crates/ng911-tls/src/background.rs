//! The thread that fetches status, watches files and ends connections.
//!
//! It has a runtime of its own, so that trust stays true however busy the application's is, and
//! so that the verifiers work in stacks that have none.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, Runtime};
use tokio::task::spawn_blocking;
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::chains::Chains;
use crate::config::Settings;
use crate::connections::Registry;
use crate::credentials::Credentials;
use crate::error::ConfigError;
use crate::file_watch::FileWatch;
use crate::keep_alive::{KeepAlive, mark_as_background};

/// Polling the clock, where timers would do, also copes with a clock that is set or injected.
const TICK: Duration = Duration::from_millis(200);
/// Lets a burst of news share one sweep.
const SWEEP_PAUSE: Duration = Duration::from_millis(10);
/// How long stopping waits for work on blocking threads. A name lookup may hang for much longer.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);
/// How long stopping then waits for the cache folder.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// The thread's runtime. It can be dropped anywhere: inside another, or while a name lookup hangs.
pub(crate) struct Background {
    runtime: Option<Runtime>,
    pub(crate) handle: Handle,
}

/// What the thread looks after.
pub(crate) struct Upkeep {
    pub(crate) settings: Arc<Settings>,
    pub(crate) chains: Arc<Chains>,
    pub(crate) credentials: Arc<Credentials>,
    pub(crate) registry: Arc<Registry>,
}

impl Background {
    /// Tasks can be spawned on it at once, and run after [`start`](Self::start).
    pub(crate) fn new() -> Result<Self, ConfigError> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .thread_name("ng911-worker")
            .on_thread_start(mark_as_background)
            .build()
            .map_err(ConfigError::Background)?;

        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        })
    }

    /// Runs `upkeep` until the last clone of the result is dropped.
    pub(crate) fn start(self, upkeep: Upkeep) -> Result<KeepAlive, ConfigError> {
        KeepAlive::spawn("ng911-status", move |released| self.run(&upkeep, released))
            .map_err(ConfigError::Background)
    }

    fn run(mut self, upkeep: &Upkeep, released: impl Future) {
        let Some(runtime) = self.runtime.take() else {
            return;
        };

        runtime.block_on(async {
            tokio::select! {
                _ = released => {}
                () = upkeep.maintain() => {}
                () = upkeep.watch_files(), if upkeep.settings.watch_files => {}
            }
        });
        runtime.shutdown_timeout(STOP_TIMEOUT);

        upkeep.chains.status.flush(Instant::now() + FLUSH_TIMEOUT);
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Upkeep {
    /// Keeps cached and open peers true.
    async fn maintain(&self) {
        let status = &self.chains.status;
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut swept_at = None;

        loop {
            let is_news = tokio::select! {
                () = status.changed.notified() => true,
                _ = ticks.tick() => false,
            };
            if !is_news {
                self.chains.maintain();
                status.maintain();
                self.credentials.own.maintain(self.settings.time.now());
            }

            // Without news, a standing can change only when the second does.
            let now = Some(self.settings.time.now());
            if !is_news && swept_at == now {
                continue;
            }
            swept_at = now;

            // Closing ten thousand sockets takes a while, and fetches go on meanwhile.
            let registry = self.registry.clone();
            _ = spawn_blocking(move || registry.sweep()).await;
            sleep(SWEEP_PAUSE).await;
        }
    }

    async fn watch_files(&self) {
        loop {
            sleep(FileWatch::POLL_INTERVAL).await;
            let credentials = self.credentials.clone();
            _ = spawn_blocking(move || credentials.reload_if_changed()).await;
        }
    }
}
