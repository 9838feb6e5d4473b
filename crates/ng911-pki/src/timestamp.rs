use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, str::FromStr};

use pki_types::UnixTime;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

/// A moment, to the second. It prints as `2026-03-02 14:07 UTC` and parses from RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The last second of the year 9999, which RFC 5280 uses for "never".
    pub const MAX: Self = Self(253_402_300_799);
    const MIN: Self = Self(-62_167_219_200);

    /// The moment `seconds` after 1970, held within the years 0 to 9999.
    pub fn from_unix(seconds: i64) -> Self {
        Self(seconds.clamp(Self::MIN.0, Self::MAX.0))
    }

    /// Seconds after 1970.
    pub fn unix(self) -> i64 {
        self.0
    }

    /// Whole days from `now` until this moment, rounded down; negative once it has passed.
    pub fn days_after(self, now: Self) -> i64 {
        (self.0 - now.0).div_euclid(86_400)
    }

    /// The form `2026-03-02T14:07:00Z`.
    pub fn to_rfc3339(self) -> String {
        self.civil().format(&Rfc3339).unwrap_or_default()
    }

    pub(crate) fn civil(self) -> OffsetDateTime {
        OffsetDateTime::from_unix_timestamp(self.0).unwrap_or(OffsetDateTime::UNIX_EPOCH)
    }

    fn since_epoch(self) -> Duration {
        Duration::from_secs(self.0.try_into().unwrap_or(0))
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self::from_unix(self.0.saturating_add_unsigned(duration.as_secs()))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self::from_unix(self.0.saturating_sub_unsigned(duration.as_secs()))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(0) + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        UNIX_EPOCH + time.since_epoch()
    }
}

impl From<Timestamp> for UnixTime {
    fn from(time: Timestamp) -> Self {
        Self::since_unix_epoch(time.since_epoch())
    }
}

impl FromStr for Timestamp {
    type Err = InvalidTimestamp;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let time = OffsetDateTime::parse(text, &Rfc3339).map_err(|_| InvalidTimestamp)?;
        Ok(Self::from_unix(time.unix_timestamp()))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.civil();
        write!(
            f,
            "{} {:02}:{:02} UTC",
            time.date(),
            time.hour(),
            time.minute()
        )
    }
}

/// The text is not an RFC 3339 time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected an RFC 3339 time, such as 2026-03-02T14:07:00Z")]
#[non_exhaustive]
pub struct InvalidTimestamp;
