//! When to ask a question again, and whether its answer is worth waiting for.

use std::sync::Arc;
use std::time::Duration;

use ng911_pki::{Escaped, EvidenceError, Fingerprint, Source, Timestamp};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::endpoint::{Endpoint, MOMENT};
use super::error::FetchError;
use super::kind::Kind;
use super::message::Validators;
use super::schedule::{Pause, backoff, jitter, longest_retry};
use crate::clock::Moment;
use crate::config::Settings;
use crate::url::Url;

/// Evidence that runs out sooner than this is still not fetched more often.
const SHORTEST_RECHECK: Duration = Duration::from_secs(1);
/// A useless answer that is larger than this is too costly to download every minute.
const COSTLY_BYTES: usize = 1 << 20;

/// One question that is put to one URL again and again, never twice at once.
pub(crate) struct Feed {
    pub(crate) url: Url,
    pub(crate) kind: Kind,
    /// Notified at the end of each fetch.
    pub(crate) finished: Notify,
    pub(crate) last_copy: Mutex<Option<LastCopy>>,
    pub(super) endpoint: Arc<Endpoint>,
    /// What a redirect may not leave.
    prefixes: Option<Arc<[Url]>>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    pause: Pause,
    in_flight_since: Option<Instant>,
    has_been_asked: bool,
    /// Since the last usable answer.
    failures: u32,
    had_bad_answer: bool,
    last_error: Option<String>,
}

/// The last CRL from a feed, and how to ask whether it has changed.
#[derive(Clone)]
pub(crate) struct LastCopy {
    pub(crate) digest: Fingerprint,
    pub(crate) validators: Validators,
    pub(crate) downloaded: Timestamp,
}

/// How one fetch ended.
pub(super) struct Outcome {
    /// On success, when the answer stops being current.
    pub(super) result: Result<Timestamp, FetchError>,
    /// How long the answer had lain in a cache.
    pub(super) age: Duration,
    pub(super) bytes: usize,
}

impl Outcome {
    pub(super) fn without_answer(error: FetchError) -> Self {
        Self {
            result: Err(error),
            age: Duration::ZERO,
            bytes: 0,
        }
    }
}

impl Feed {
    pub(crate) fn new(kind: Kind, url: Url, endpoint: Arc<Endpoint>) -> Self {
        Self {
            url,
            kind,
            finished: Notify::new(),
            last_copy: Mutex::default(),
            endpoint,
            prefixes: None,
            state: Mutex::default(),
        }
    }

    /// Follows no redirect that leaves `prefixes`.
    pub(crate) fn within(self, prefixes: Arc<[Url]>) -> Self {
        Self {
            prefixes: Some(prefixes),
            ..self
        }
    }

    pub(super) fn may_go_to(&self, url: &Url) -> bool {
        let prefixes = self.prefixes.as_deref();
        prefixes.is_none_or(|prefixes| prefixes.iter().any(|prefix| url.is_under(prefix)))
    }

    /// Where its evidence is said to come from.
    pub(crate) fn source(&self) -> Source {
        let url = self.url.to_string().into();
        match self.kind {
            Kind::Ocsp => Source::Ocsp(url),
            Kind::Crl | Kind::CaIssuers | Kind::X5u => Source::Crl(url),
        }
    }

    pub(crate) fn is_due(&self, now: Moment) -> bool {
        self.state.lock().is_due(now)
    }

    /// Claims the next fetch, if it is time for one. The caller must then make it, with
    /// [`Fetcher::ask`](super::Fetcher::ask).
    pub(crate) fn claim(&self, now: Moment) -> bool {
        let mut state = self.state.lock();
        if !state.is_due(now) || !self.endpoint.admit(!state.has_been_asked, now) {
            return false;
        }

        state.has_been_asked = true;
        state.in_flight_since = Some(Instant::now());
        true
    }

    /// Plans the next fetch for evidence that came another way, at `obtained`.
    pub(crate) fn postpone(&self, obtained: Moment, expires: Timestamp, settings: &Settings) {
        let interval = recheck_interval(obtained, expires, Duration::ZERO, settings);
        self.state.lock().pause = Pause::new(obtained, interval);
    }

    /// Ends the back-off after a bad answer, which may be good in the light of something new.
    pub(crate) fn reconsider(&self) {
        let mut state = self.state.lock();
        if state.had_bad_answer {
            state.pause = Pause::default();
        }
    }

    /// Whether a cache on the way may hold an answer that we could not use.
    pub(super) fn had_bad_answer(&self) -> bool {
        self.state.lock().had_bad_answer
    }

    /// Ends the fetch that was claimed, and plans the next.
    pub(super) fn finish(&self, outcome: Outcome, settings: &Settings) {
        match outcome.result {
            Ok(expires) => self.succeed(expires, outcome.age, settings),
            Err(error) => {
                let is_news = self.fail(&error, outcome.bytes, settings);
                self.report(&error, is_news);
            }
        }
        self.finished.notify_waiters();
    }

    /// Ends the fetch that was claimed, when its question cannot even be put.
    pub(crate) fn abandon(&self, error: FetchError, settings: &Settings) {
        self.finish(Outcome::without_answer(error), settings);
    }

    fn succeed(&self, expires: Timestamp, age: Duration, settings: &Settings) {
        let now = settings.time.moment();
        self.endpoint.record_answer();

        *self.state.lock() = State {
            pause: Pause::new(now, recheck_interval(now, expires, age, settings)),
            has_been_asked: true,
            ..State::default()
        };
    }

    /// Tells whether the failure is news, and not more of the same.
    fn fail(&self, error: &FetchError, bytes: usize, settings: &Settings) -> bool {
        let now = settings.time.moment();
        let mut state = self.state.lock();
        let took = state.in_flight_since.take().map(|since| since.elapsed());
        let took = took.unwrap_or_default();

        state.failures = state.failures.saturating_add(1);
        state.had_bad_answer |= error.is_bad_answer();
        state.last_error = Some(error.to_string());

        // In an outage, the endpoint sets the pace for all of its feeds.
        if error.is_outage() {
            state.pause = Pause::default();
            return self.endpoint.record_outage(error, took, now, settings);
        }

        // `Busy` says nothing of the URL. And after a slow failure it stays marked as silent, so
        // that the next caller does not have to wait for it too.
        if !matches!(error, FetchError::Busy) && took < settings.wait {
            self.endpoint.record_answer();
        }

        // The server may be one that cannot cope with a conditional request.
        if matches!(error, FetchError::Status { status, .. } if status.is_client_error()) {
            *self.last_copy.lock() = None;
        }

        let longest = match self.is_costly_to_retry(error, bytes) {
            true => settings.recheck,
            false => longest_retry(took, settings.recheck),
        };
        state.pause = Pause::new(now, backoff(state.failures, longest));
        state.failures == 1
    }

    /// Whether asking again is likely to mean another large download of no use.
    fn is_costly_to_retry(&self, error: &FetchError, bytes: usize) -> bool {
        let is_large = match error {
            FetchError::TooLarge(..) => true,
            // We hold it all the same, and can ask whether it has changed.
            FetchError::Evidence(EvidenceError::Expired(_) | EvidenceError::NotYetValid(_))
                if self.last_copy.lock().is_some() =>
            {
                false
            }
            _ => bytes > COSTLY_BYTES,
        };
        is_large && self.kind == Kind::Crl
    }

    fn report(&self, error: &FetchError, is_news: bool) {
        let (source, cause) = (self.kind.label(), error.label());
        metrics::counter!("ng911_fetch_failures_total", "source" => source, "cause" => cause)
            .increment(1);

        if is_news {
            let (url, error) = (self.url.to_string(), Escaped(error).to_string());
            tracing::warn!(target: "ng911::status", source, url, error, "no answer");
        }
    }

    /// When the fetch that is in flight began.
    pub(crate) fn in_flight_since(&self) -> Option<Instant> {
        self.state.lock().in_flight_since
    }

    /// Until when the fetch that is in flight is worth waiting for.
    ///
    /// `timeout` counts from when the URL began to keep anybody waiting. A new question still gets
    /// a moment of its own, since the URL may have recovered, or may hang on only one certificate.
    pub(crate) fn worth_awaiting_until(&self, timeout: Duration) -> Option<Instant> {
        let state = self.state.lock();
        let started = state.in_flight_since?;
        let silent_since = self.endpoint.silent_since().unwrap_or(started).min(started);

        let own_moment = match state.failures {
            0 => MOMENT.min(timeout / 5),
            _ => Duration::ZERO,
        };
        Some((silent_since + timeout).max(started + own_moment))
    }

    /// What has gone wrong since the last usable answer, for this question or for its URL.
    pub(crate) fn last_error(&self) -> Option<String> {
        let own = self.state.lock().last_error.clone();
        own.or_else(|| self.endpoint.last_error())
    }

    /// Why there is no fresh answer from here, if there is none.
    pub(crate) fn problem(&self) -> Option<String> {
        // Read first, so that a fetch which fails meanwhile is not taken for a success.
        let pending = self.in_flight_since().map(|_| "no answer yet".into());
        self.last_error().or(pending)
    }
}

impl State {
    fn is_due(&self, now: Moment) -> bool {
        self.in_flight_since.is_none() && self.pause.is_over(now)
    }
}

/// How long after `from` to fetch again: before the evidence expires, and within `recheck` of when
/// it left the CA, which was `age` earlier.
fn recheck_interval(
    from: Moment,
    expires: Timestamp,
    age: Duration,
    settings: &Settings,
) -> Duration {
    // A cache that ignores our `max-age` must not make us ask without pause.
    let recheck = settings.recheck - age.min(settings.recheck / 2);
    jitter(from.until(expires).min(recheck).max(SHORTEST_RECHECK))
}
