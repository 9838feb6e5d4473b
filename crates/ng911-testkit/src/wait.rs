//! Bounded waits for tests. The bound is only there to end a test that would hang.

use std::time::Duration;

const TIMEOUT: Duration = Duration::from_secs(30);

/// Awaits `future`.
///
/// # Panics
///
/// After 30 s.
#[allow(clippy::expect_used)]
pub async fn soon<T>(future: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(TIMEOUT, future)
        .await
        .expect("still waiting after 30 s")
}

/// Polls until `condition` holds, for what happens in the background.
///
/// # Panics
///
/// After 30 s.
pub async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    soon(async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}
