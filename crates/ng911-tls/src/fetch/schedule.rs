//! How long to leave a URL alone.

use std::time::Duration;

use crate::clock::Moment;

const FIRST_RETRY: Duration = Duration::from_secs(5);
/// A source that has failed is asked again within this of the last attempt's start.
pub(super) const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// The clock has been set back when it is this far before the start of a pause.
const CLOCK_SLACK: Duration = Duration::from_secs(1);

/// A time in which something is not done. The default one is over.
#[derive(Clone, Copy, Default)]
pub(super) struct Pause {
    from: Moment,
    until: Moment,
}

impl Pause {
    pub(super) fn new(from: Moment, length: Duration) -> Self {
        Self {
            from,
            until: from + length,
        }
    }

    /// Setting the clock back ends a pause, which would otherwise last that much longer.
    pub(super) fn is_over(self, now: Moment) -> bool {
        now >= self.until || now + CLOCK_SLACK < self.from
    }
}

/// The delay after `failures` failures in a row, which doubles up to `longest`.
pub(super) fn backoff(failures: u32, longest: Duration) -> Duration {
    let factor = 2u32.saturating_pow(failures.saturating_sub(1));
    jitter(FIRST_RETRY.saturating_mul(factor).min(longest))
}

/// The longest delay after an attempt that `took` so long to fail.
pub(super) fn longest_retry(took: Duration, recheck: Duration) -> Duration {
    let left = LONGEST_RETRY.saturating_sub(took).max(FIRST_RETRY);
    left.min(recheck)
}

/// Only ever shortens, so that an interval stays an upper bound.
pub(super) fn jitter(interval: Duration) -> Duration {
    interval.mul_f64(0.75 + 0.2 * fastrand::f64())
}
