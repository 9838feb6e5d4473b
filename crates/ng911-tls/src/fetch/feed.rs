//! When to ask a URL, and whether its answer is worth waiting for.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ng911_pki::{Escaped, Timestamp};
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::Instant;

use super::{FetchError, Kind};
use crate::clock::Moment;
use crate::config::Settings;
use crate::url::Url;

const FIRST_RETRY: Duration = Duration::from_secs(5);
/// A URL that is down costs its CA nothing to try, so its recovery is looked for often.
const LONGEST_OUTAGE_RETRY: Duration = Duration::from_secs(60);
/// A URL that fails at once keeps nobody waiting, so a new certificate may try it this often.
const NEWCOMER_RETRY: Duration = Duration::from_millis(500);
const AT_ONCE: Duration = Duration::from_millis(100);

/// One question that is put to one URL again and again, never twice at once.
pub(crate) struct Feed {
    pub(crate) url: Url,
    pub(crate) kind: Kind,
    pub(crate) finished: Notify,
    pub(super) endpoint: Arc<Endpoint>,
    due: AtomicU64,
    state: Mutex<FeedState>,
}

#[derive(Default)]
struct FeedState {
    started: Option<Instant>,
    has_been_asked: bool,
    failures: u32,
    problem: Option<String>,
}

impl Feed {
    pub(crate) fn new(kind: Kind, url: Url, endpoint: Arc<Endpoint>) -> Self {
        Self {
            url,
            kind,
            endpoint,
            finished: Notify::new(),
            due: 0.into(),
            state: Mutex::default(),
        }
    }

    pub(crate) fn is_due(&self, now: Moment, settings: &Settings) -> bool {
        Moment(self.due.load(Relaxed)).has_come(now, settings.recheck)
    }

    /// Claims the next fetch, if it is time for one. The caller must then call [`Self::finish`].
    pub(crate) fn start(&self, now: Moment, settings: &Settings) -> bool {
        if !self.is_due(now, settings) {
            return false;
        }
        let mut state = self.state.lock();
        let mut health = self.endpoint.health.lock();
        let may_start = state.started.is_none()
            && self.is_due(now, settings)
            && (health.retry_at.has_come(now, settings.recheck)
                || !state.has_been_asked
                    && health
                        .newcomer_at
                        .take_if(|at| at.has_come(now, NEWCOMER_RETRY))
                        .is_some());
        if may_start {
            state.has_been_asked = true;
            health
                .silent_since
                .get_or_insert(*state.started.insert(Instant::now()));
        }
        may_start
    }

    /// Records the outcome: on success, when the answer stops being current.
    pub(crate) fn finish(&self, outcome: Result<Timestamp, FetchError>, settings: &Settings) {
        let now = settings.time.moment();
        let mut state = self.state.lock();
        let took = state
            .started
            .take()
            .map_or(Duration::MAX, |at| at.elapsed());
        let outage = outcome.as_ref().err().filter(|error| error.is_outage());
        let is_news = match outcome {
            // The URL was not asked, so this says nothing of it.
            Err(FetchError::Busy) => state.failures == 0,
            // Not everybody's fault, but the next caller should not have to wait for it either.
            Err(_) if outage.is_none() && took >= settings.wait => state.failures == 0,
            _ => self
                .endpoint
                .record(outage, took, now, settings)
                .unwrap_or(state.failures == 0),
        };

        match &outcome {
            Ok(expires) => {
                *state = FeedState {
                    has_been_asked: true,
                    ..FeedState::default()
                };
                self.plan(now, *expires, settings);
            }
            Err(error) => {
                state.failures = state.failures.saturating_add(1);
                state.problem = Some(error.to_string());
                // In an outage the endpoint sets the pace for all of its feeds.
                let delay = outage.map_or_else(
                    || backoff(state.failures, settings.recheck),
                    |_| Duration::ZERO,
                );
                self.due.store((now + delay).0, Relaxed);
            }
        }
        drop(state);
        self.finished.notify_waiters();

        if let Err(error) = outcome {
            let source = self.kind.label();
            metrics::counter!("ng911_fetch_failures_total", "source" => source, "cause" => error.label()).increment(1);
            if is_news {
                let (url, error) = (self.url.to_string(), Escaped(error).to_string());
                tracing::warn!(target: "ng911::status", source, url, error, "no answer");
            }
        }
    }

    /// Plans the next fetch for evidence that was obtained at `from` and is current until `expires`.
    pub(crate) fn plan(&self, from: Moment, expires: Timestamp, settings: &Settings) {
        let interval = from
            .until(expires)
            .clamp(Duration::from_secs(1), settings.recheck);
        self.due.store((from + jitter(interval)).0, Relaxed);
    }

    /// If a fetch is in flight, when it began.
    pub(crate) fn started(&self) -> Option<Instant> {
        self.state.lock().started
    }

    /// If a fetch is in flight, until when it is worth waiting for.
    ///
    /// `patience` counts from when the URL began to keep anybody waiting. A new question still gets
    /// a moment of its own, since the URL may have recovered, or may hang on only one certificate.
    pub(crate) fn awaited_until(&self, patience: Duration) -> Option<Instant> {
        let state = self.state.lock();
        let started = state.started?;
        let since = self
            .endpoint
            .health
            .lock()
            .silent_since
            .map_or(started, |at| at.min(started));
        let moment = if state.failures == 0 {
            AT_ONCE.min(patience / 5)
        } else {
            Duration::ZERO
        };
        Some((since + patience).max(started + moment))
    }

    /// Why there is no fresh answer from here, if there is none.
    pub(crate) fn problem(&self) -> Option<String> {
        let state = self.state.lock();
        let known = state
            .problem
            .clone()
            .or_else(|| self.endpoint.health.lock().problem.clone());
        known.or_else(|| state.started.map(|_| "no answer yet".into()))
    }
}

/// The health of one URL, shared by every question that is put to it.
pub(crate) struct Endpoint {
    pub(super) slots: Semaphore,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    failures: u32,
    retry_at: Moment,
    newcomer_at: Option<Moment>,
    /// Kept through slow failures, so that only the first caller waits for a URL that hangs.
    silent_since: Option<Instant>,
    problem: Option<String>,
}

impl Endpoint {
    pub(crate) fn new(settings: &Settings) -> Arc<Self> {
        let slots = settings
            .limits
            .fetches
            .div_ceil(4)
            .min(Semaphore::MAX_PERMITS);
        Arc::new(Self {
            slots: Semaphore::new(slots),
            health: Mutex::default(),
        })
    }

    /// For an outage, tells whether it has just begun.
    fn record(
        &self,
        outage: Option<&FetchError>,
        took: Duration,
        now: Moment,
        settings: &Settings,
    ) -> Option<bool> {
        let mut health = self.health.lock();
        let Some(error) = outage else {
            *health = Health::default();
            return None;
        };
        let is_new = health.failures == 0;
        // Fetches that were in flight together fail together, and count once.
        if health.retry_at.has_come(now, settings.recheck) {
            health.failures = health.failures.saturating_add(1);
            health.retry_at =
                now + backoff(health.failures, settings.recheck.min(LONGEST_OUTAGE_RETRY));
        }
        health.silent_since = health.silent_since.filter(|_| took >= settings.wait);
        health.newcomer_at = (took < AT_ONCE).then(|| now + NEWCOMER_RETRY);
        health.problem = Some(error.to_string());
        Some(is_new)
    }
}

fn backoff(failures: u32, longest: Duration) -> Duration {
    jitter((FIRST_RETRY * 2u32.pow(failures.clamp(1, 16) - 1)).min(longest))
}

/// Only ever shortens, so that an interval stays an upper bound.
fn jitter(interval: Duration) -> Duration {
    interval.mul_f64(0.75 + 0.2 * fastrand::f64())
}
