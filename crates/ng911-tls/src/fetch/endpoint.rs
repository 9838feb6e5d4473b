//! The health of one URL, shared by every question that is put to it.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;

use super::error::FetchError;
use super::schedule::{Pause, backoff, jitter, longest_retry};
use crate::clock::Moment;
use crate::config::Settings;

/// A wait that no caller would notice.
pub(super) const MOMENT: Duration = Duration::from_millis(100);
/// A URL that fails within a [`MOMENT`] keeps nobody waiting, so a question that has never been
/// asked may try it this often.
const NEWCOMER_RETRY: Duration = Duration::from_millis(500);
/// One URL may use this fraction of the `fetches` limit.
const SHARE_OF_FETCHES: usize = 4;

pub(crate) struct Endpoint {
    pub(super) slots: Semaphore,
    health: Mutex<Health>,
}

#[derive(Default)]
struct Health {
    failures: u32,
    backoff: Pause,
    /// After this, one new question may go ahead of the back-off.
    newcomer_turn: Option<Pause>,
    /// Kept through slow failures, so that only the first caller waits for a URL that hangs.
    silent_since: Option<Instant>,
    last_error: Option<String>,
}

impl Endpoint {
    pub(crate) fn new(settings: &Settings) -> Self {
        let slots = settings.limits.fetches.div_ceil(SHARE_OF_FETCHES);
        Self {
            slots: Semaphore::new(slots.min(Semaphore::MAX_PERMITS)),
            health: Mutex::default(),
        }
    }

    /// Whether a question may be put now. If so, it counts as put.
    pub(super) fn admit(&self, is_new_question: bool, now: Moment) -> bool {
        let mut health = self.health.lock();
        if !health.backoff.is_over(now) {
            let is_turn = health.newcomer_turn.is_some_and(|turn| turn.is_over(now));
            if !is_new_question || !is_turn {
                return false;
            }
            health.newcomer_turn = None;
        }

        health.silent_since.get_or_insert_with(Instant::now);
        true
    }

    /// Records that the server is there, whatever it answered.
    pub(super) fn record_answer(&self) {
        *self.health.lock() = Health::default();
    }

    /// Records that the URL is failing for everybody, and tells whether that has just begun.
    pub(super) fn record_outage(
        &self,
        error: &FetchError,
        took: Duration,
        now: Moment,
        settings: &Settings,
    ) -> bool {
        let mut health = self.health.lock();
        let has_just_begun = health.failures == 0;

        // Fetches that were in flight together fail together, and count once.
        if health.backoff.is_over(now) {
            health.failures = health.failures.saturating_add(1);
            let longest = longest_retry(took, settings.recheck);
            let requested = error.retry_after().unwrap_or_default().min(jitter(longest));
            health.backoff = Pause::new(now, backoff(health.failures, longest).max(requested));
        }

        if took < settings.wait {
            health.silent_since = None;
        }
        let is_free_to_try = took < MOMENT && error.retry_after().is_none();
        health.newcomer_turn = is_free_to_try.then(|| Pause::new(now, NEWCOMER_RETRY));
        health.last_error = Some(error.to_string());
        has_just_begun
    }

    /// Since when the URL has kept somebody waiting.
    pub(super) fn silent_since(&self) -> Option<Instant> {
        self.health.lock().silent_since
    }

    /// The cause of its outage, if it is in one.
    pub(super) fn last_error(&self) -> Option<String> {
        self.health.lock().last_error.clone()
    }
}
