use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use ng911_tls::Clock;
use ng911_tls::pki::Timestamp;

/// The system clock, plus however far a test has moved it on. Clones move together.
#[derive(Clone, Debug, Default)]
pub struct TestClock {
    ahead_ms: Arc<AtomicU64>,
}

impl TestClock {
    /// Jumps ahead.
    pub fn advance(&self, by: Duration) {
        self.ahead_ms.fetch_add(
            by.as_millis().try_into().unwrap_or(u64::MAX),
            Ordering::SeqCst,
        );
    }

    /// The present, to the second.
    pub fn timestamp(&self) -> Timestamp {
        self.now().into()
    }
}

impl Clock for TestClock {
    fn now(&self) -> SystemTime {
        SystemTime::now() + Duration::from_millis(self.ahead_ms.load(Ordering::SeqCst))
    }
}
