//! The optional limit on the request rate of callers that are not members.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::source::Source;
use crate::audit::Event;
use crate::clock::Time;
use crate::connections::Peer;

/// A source may use up this much of its rate at once.
const BURST: Duration = Duration::from_secs(1);

/// Limits the requests on one connection, together with the others from its address.
#[derive(Clone)]
pub struct Throttle {
    limiter: Arc<RateLimiter>,
    address: Option<SocketAddr>,
    /// An outsider has one.
    peer: Option<Peer>,
}

impl Throttle {
    pub(super) fn new(
        limiter: Arc<RateLimiter>,
        address: Option<SocketAddr>,
        peer: Option<Peer>,
    ) -> Self {
        Self {
            limiter,
            address,
            peer,
        }
    }

    /// Counts one request. If that is too many, this audits a denial of `action`, and gives the
    /// whole seconds for `Retry-After`.
    pub fn check(&self, action: &dyn Display) -> Result<(), u64> {
        let now = self.limiter.time.system_time();
        let source = self.address.map_or(Source::UNKNOWN, Source::from);
        if self.limiter.allows(source, now) {
            return Ok(());
        }

        let event = Event {
            time: now.into(),
            address: self.address,
            peer: self.peer.as_ref().map(|peer| peer as _),
        };
        let detail = format_args!("{action}: too many requests (limit: non_member_rate)");
        event.warn("denied", "rate_limit", &detail);
        Err(BURST.as_secs())
    }
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttle")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}

/// A leaky bucket for each source. A request puts in `cost`, and a bucket holds [`BURST`].
pub(super) struct RateLimiter {
    cost: Duration,
    time: Time,
    buckets: Mutex<Buckets>,
}

struct Buckets {
    empty_at: HashMap<Source, SystemTime>,
    pruned_at: SystemTime,
}

impl RateLimiter {
    /// `per_second` is at least 1.
    pub(super) fn new(per_second: u32, time: Time) -> Self {
        let buckets = Buckets {
            empty_at: HashMap::new(),
            pruned_at: time.system_time(),
        };
        Self {
            cost: BURST / per_second,
            time,
            buckets: Mutex::new(buckets),
        }
    }

    fn allows(&self, source: Source, now: SystemTime) -> bool {
        let mut buckets = self.buckets.lock();
        buckets.prune(now);

        let empty_at = buckets.empty_at.entry(source).or_insert(now);
        let level = level(*empty_at, now) + self.cost;
        if level > BURST {
            return false;
        }
        *empty_at = now + level;
        true
    }
}

impl Buckets {
    /// Leaves only the sources of the last two seconds.
    fn prune(&mut self, now: SystemTime) {
        if now
            .duration_since(self.pruned_at)
            .is_ok_and(|age| age < BURST)
        {
            return;
        }
        self.pruned_at = now;
        self.empty_at
            .retain(|_, empty_at| !level(*empty_at, now).is_zero());
    }
}

fn level(empty_at: SystemTime, now: SystemTime) -> Duration {
    match empty_at.duration_since(now) {
        // Far more than a bucket holds means that the clock was set back.
        Ok(level) if level <= 2 * BURST => level,
        _ => Duration::ZERO,
    }
}
