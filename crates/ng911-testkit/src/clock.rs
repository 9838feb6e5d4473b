use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime};

use ng911_tls::Clock;
use ng911_tls::pki::Timestamp;

/// The system clock, plus however far a test has moved it. Clones move together.
#[derive(Clone, Debug, Default)]
pub struct TestClock {
    ahead_ms: Arc<AtomicI64>,
    /// The clock that this one follows, if not the system's.
    leader: Option<Arc<TestClock>>,
}

impl TestClock {
    /// Jumps ahead.
    pub fn advance(&self, by: Duration) {
        self.ahead_ms.fetch_add(milliseconds(by), Ordering::SeqCst);
    }

    /// Jumps back.
    pub fn rewind(&self, by: Duration) {
        self.ahead_ms.fetch_sub(milliseconds(by), Ordering::SeqCst);
    }

    /// A clock that moves with this one, and can also be moved alone. Give it to one element, to
    /// make that element's time wrong while the CA's stays right.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let pki = ng911_testkit::TestPki::new()?;
    /// let wrong = pki.clock().follower();
    /// let element = pki.trust()?.clock(wrong.clone()).build()?;
    ///
    /// wrong.rewind(Duration::from_secs(3600));
    /// assert!(wrong.timestamp() < pki.clock().timestamp());
    /// # Ok::<(), ng911_testkit::Error>(())
    /// ```
    pub fn follower(&self) -> Self {
        Self {
            ahead_ms: Arc::default(),
            leader: Some(Arc::new(self.clone())),
        }
    }

    /// The present, to the second.
    pub fn timestamp(&self) -> Timestamp {
        self.now().into()
    }
}

impl Clock for TestClock {
    fn now(&self) -> SystemTime {
        let base = match &self.leader {
            Some(leader) => leader.now(),
            None => SystemTime::now(),
        };

        let ahead_ms = self.ahead_ms.load(Ordering::SeqCst);
        let offset = Duration::from_millis(ahead_ms.unsigned_abs());
        if ahead_ms < 0 {
            base - offset
        } else {
            base + offset
        }
    }
}

fn milliseconds(duration: Duration) -> i64 {
    duration.as_millis().try_into().unwrap_or(i64::MAX)
}
