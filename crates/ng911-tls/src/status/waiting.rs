//! How long admission waits for status. The fetches go on afterwards either way.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::select_all;
use ng911_identity::Status;
use ng911_pki::Timestamp;
use tokio::time::{Instant, timeout_at};

use super::watch::Watch;
use crate::config::Settings;
use crate::fetch::{Feed, Kind};

/// One admission's wait for the answers that it should not go without.
pub(super) struct Wait<'a> {
    pub(super) settings: &'a Settings,
    /// On the peer's path.
    pub(super) watches: &'a [Arc<Watch>],
    pub(super) needs_confirmed: bool,
    pub(super) deadline: Instant,
}

/// A fetch whose answer is wanted, if it is in flight.
struct Wanted {
    feed: Arc<Feed>,
    timeout: Duration,
    /// The peer would be refused without it, and so has nothing to lose by waiting.
    is_decisive: bool,
}

impl PartialEq for Wanted {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.feed, &other.feed)
            && (self.timeout, self.is_decisive) == (other.timeout, other.is_decisive)
    }
}

impl Wait<'_> {
    pub(super) async fn run(&self) {
        loop {
            let wanted = self.wanted();
            if wanted.is_empty() {
                break;
            }

            // Listen before looking, so that a fetch which ends in between still wakes us.
            let finished = wanted.iter().map(|one| one.feed.finished.notified());
            let finished: Vec<_> = finished.map(Box::pin).collect();
            let until = wanted.iter().filter_map(|one| self.until(one)).min();

            // An answer that came just now may have decided the matter, or named a delta CRL.
            if self.wanted() != wanted && Instant::now() < self.deadline {
                continue;
            }
            let Some(until) = until else {
                break;
            };
            _ = timeout_at(until, select_all(finished)).await;
        }

        for watch in self.watches {
            mark_as_waited_for(watch);
        }
    }

    fn wanted(&self) -> Vec<Wanted> {
        let now = self.settings.time.now();
        let mut wanted = Vec::new();

        for watch in self.watches {
            if watch.status(now) == Status::Revoked {
                return self.wanted_despite_revocation(watch, now);
            }
            self.add_wanted(&mut wanted, watch, self.needs_confirmed, now);

            // A CRL under another key of the CA counts only if that key is not revoked.
            for of_key in watch.issuer.key_watches() {
                self.add_wanted(&mut wanted, &of_key, false, now);
            }
        }
        wanted
    }

    /// A revocation decides the matter, unless it is a hold that a delta CRL may be about to end.
    fn wanted_despite_revocation(&self, watch: &Watch, now: Timestamp) -> Vec<Wanted> {
        if !watch.is_new.load(Relaxed) || watch.is_revoked_for_good(now) {
            return Vec::new();
        }

        let mut feeds = watch.all_feeds();
        feeds.retain(|feed| feed.kind == Kind::Crl);
        let wanted = feeds.into_iter().map(|feed| Wanted {
            feed,
            timeout: self.settings.second_opinion(),
            is_decisive: true,
        });
        wanted.collect()
    }

    fn add_wanted(
        &self,
        wanted: &mut Vec<Wanted>,
        watch: &Watch,
        needs_confirmed: bool,
        now: Timestamp,
    ) {
        let status = watch.status(now);
        let is_new = watch.is_new.load(Relaxed);
        let timeout = match status {
            Status::Confirmed if is_new => self.settings.second_opinion(),
            Status::Confirmed | Status::Revoked => return,
            Status::Stale if !is_new && !needs_confirmed => return,
            _ => self.settings.wait,
        };

        for feed in watch.all_feeds() {
            wanted.push(Wanted {
                feed,
                timeout,
                is_decisive: needs_confirmed && status != Status::Confirmed,
            });
        }
    }

    /// Until when `wanted` is worth waiting for, if it still is.
    fn until(&self, wanted: &Wanted) -> Option<Instant> {
        let until = match wanted.is_decisive {
            true => wanted.feed.in_flight_since()? + wanted.timeout,
            false => wanted.feed.worth_awaiting_until(wanted.timeout)?,
        };

        let until = until.min(self.deadline);
        (until > Instant::now()).then_some(until)
    }
}

fn mark_as_waited_for(watch: &Watch) {
    // Read first, since many threads share a CA's watch, and few need to write to it.
    if watch.is_new.load(Relaxed) {
        watch.is_new.store(false, Relaxed);
    }
    for of_key in watch.issuer.key_watches() {
        mark_as_waited_for(&of_key);
    }
}
