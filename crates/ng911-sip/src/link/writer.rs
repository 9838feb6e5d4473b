//! The task that writes a link's queue, and closes the link once it has drained.

use std::future::pending;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::{Ended, Link};

/// How long a draining link must have nothing under way, so that a last ACK gets through.
const SETTLE: Duration = Duration::from_millis(200);
/// A larger buffer is let go after its burst.
const KEPT_CAPACITY: usize = 16 << 10;

pub(super) async fn run(link: Link, io: impl AsyncWrite) {
    let watch = async {
        link.end(wind_down(&link).await);
        pending().await
    };
    let outcome = tokio::select! {
        biased;
        outcome = write(&link, io) => outcome,
        never = watch => never,
    };
    if let Err(end) = outcome {
        // A read that is already under way may know better, such as from an alert.
        if matches!(end, Ended::ByPeer) {
            _ = timeout(SETTLE, link.closed()).await;
        }
        link.end(end);
    }
}

async fn write(link: &Link, io: impl AsyncWrite) -> Result<(), Ended> {
    let (shared, mut io, mut batch) = (&link.0, pin!(io), Vec::new());
    let limit = shared.endpoint.limits.message_timeout;
    let stalled = |_| Ended::Timeout("message_timeout");
    loop {
        shared.work.notified().await;
        // Read first: nothing is queued after the end.
        let is_last = shared.end.get().is_some();
        std::mem::swap(&mut batch, &mut shared.queue.lock());
        if batch.len() >= shared.endpoint.limits.queue_bytes {
            shared.room.notify_waiters();
        }
        for chunk in batch.chunks(64 << 10) {
            timeout(limit, io.write_all(chunk))
                .await
                .map_err(stalled)?
                .map_err(Ended::from_io)?;
        }
        if is_last {
            return timeout(limit, io.shutdown())
                .await
                .map_err(stalled)?
                .map_err(Ended::from_io);
        }
        timeout(limit, io.flush())
            .await
            .map_err(stalled)?
            .map_err(Ended::from_io)?;
        batch.clear();
        batch.shrink_to(KEPT_CAPACITY);
    }
}

/// After an expiry, the stream's own grace period is the bound.
async fn wind_down(link: &Link) -> Ended {
    let lapsed = async {
        match link.peer() {
            Some(peer) => peer.lapsed().await,
            None => pending().await,
        }
    };
    let end = tokio::select! {
        refusal = lapsed => Ended::Lapsed(refusal),
        () = link.0.drain.notified() => Ended::Closed,
    };
    let is_settled = || {
        link.0
            .unanswered
            .iter()
            .all(|count| count.load(Relaxed) == 0)
    };
    loop {
        let was_settled = is_settled();
        sleep(SETTLE).await;
        if was_settled && is_settled() {
            return end;
        }
    }
}
