use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ng911_pki::Timestamp;
use rustls::pki_types::UnixTime;

/// The time that certificates and evidence are judged by, and that rechecks are planned by.
///
/// Waits on the network use the runtime's own timer. A [`Timestamp`] is a clock that stands still.
pub trait Clock: Debug + Send + Sync + 'static {
    /// The present. This is called for every request, so it must be quick and must not block.
    fn now(&self) -> SystemTime;
}

impl Clock for Timestamp {
    fn now(&self) -> SystemTime {
        (*self).into()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Time(Option<Arc<dyn Clock>>);

impl Time {
    pub(crate) fn new(clock: impl Clock) -> Self {
        Self(Some(Arc::new(clock)))
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.system_time().into()
    }

    pub(crate) fn moment(&self) -> Moment {
        self.system_time().into()
    }

    pub(crate) fn system_time(&self) -> SystemTime {
        self.0
            .as_ref()
            .map_or_else(SystemTime::now, |clock| clock.now())
    }
}

impl rustls::time_provider::TimeProvider for Time {
    fn current_time(&self) -> Option<UnixTime> {
        Some(self.now().into())
    }
}

/// Milliseconds since 1970, for schedules that are finer than a [`Timestamp`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment(pub(crate) u64);

impl Moment {
    /// Whether this moment, planned at most `horizon` ahead, has come. One that is now further
    /// off than that was planned before the clock was set back, and counts as come.
    pub(crate) fn has_come(self, now: Self, horizon: Duration) -> bool {
        self <= now || self > now + horizon + Duration::from_secs(1)
    }

    pub(crate) fn until(self, later: Timestamp) -> Duration {
        Duration::from_millis(Self::from(later).0.saturating_sub(self.0))
    }
}

impl From<SystemTime> for Moment {
    fn from(time: SystemTime) -> Self {
        Self::default() + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

impl From<Timestamp> for Moment {
    fn from(time: Timestamp) -> Self {
        Self(u64::try_from(time.unix()).unwrap_or(0) * 1000)
    }
}

impl std::ops::Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(
            self.0
                .saturating_add(duration.as_millis().try_into().unwrap_or(u64::MAX)),
        )
    }
}
