//! Outliving a DNS outage on the last answers (RFC 8767). A stale address can do no harm, since
//! whoever is there must still show its certificate, or sign its answer.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

/// How long a lookup may take when there is an answer to fall back on.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(1);
/// RFC 8767 section 5 suggests one to three days.
const MAX_AGE: Duration = Duration::from_secs(86_400);
const MAX_NAMES: usize = 1024;

#[derive(Default)]
pub(super) struct LastKnown<T>(Mutex<HashMap<String, (Instant, T)>>);

impl<T: Clone> LastKnown<T> {
    /// What `lookup` gives for `name` or, if that fails or is slow, what it gave last.
    pub(super) async fn or_else(
        &self,
        name: &str,
        lookup: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let last = self
            .0
            .lock()
            .get(name)
            .filter(|(at, _)| at.elapsed() < MAX_AGE)
            .cloned();
        let answer = match last {
            None => lookup.await?,
            Some((_, last)) => match timeout(LOOKUP_TIMEOUT, lookup).await {
                Ok(Ok(answer)) => answer,
                Ok(Err(_)) | Err(_) => {
                    tracing::warn!(target: "ng911::dial", name, "the lookup failed; using its last answer");
                    return Ok(last);
                }
            },
        };

        let mut known = self.0.lock();
        if known.len() >= MAX_NAMES {
            known.retain(|_, (at, _)| at.elapsed() < MAX_AGE);
        }
        if known.len() < MAX_NAMES || known.contains_key(name) {
            known.insert(name.to_owned(), (Instant::now(), answer.clone()));
        }
        Ok(answer)
    }
}
