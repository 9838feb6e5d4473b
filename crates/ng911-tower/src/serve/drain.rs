//! Taking in the rest of a request that has been answered.
//!
//! Many clients read nothing until they have sent the whole body. If the connection or the stream
//! is reset before that, they report the reset and never see the answer.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use http_body::Body;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::timeout;

pub(super) const DRAIN_BYTES: usize = 4 << 20;
pub(super) const DRAIN_TIME: Duration = Duration::from_secs(5);
/// A client that is silent for this long has sent all that it will.
const SILENCE: Duration = Duration::from_secs(2);

/// Discards what arrives on a connection that we have finished with (RFC 9112 section 9.6).
pub(super) async fn drain_connection(mut io: impl AsyncRead + Unpin) {
    let discard = async {
        let (mut buffer, mut total) = (vec![0; 16 << 10], 0);
        while total < DRAIN_BYTES
            && let Ok(Ok(count @ 1..)) = timeout(SILENCE, io.read(&mut buffer)).await
        {
            total += count;
        }
    };
    _ = timeout(DRAIN_TIME, discard).await;
}

/// Discards a body, which leaves its connection fit for the next request.
pub(super) async fn drain_body(mut body: impl Body<Data = Bytes> + Unpin) {
    let discard = async {
        let mut total = 0;
        while total <= DRAIN_BYTES
            && let Some(Ok(frame)) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await
        {
            total += frame.data_ref().map_or(0, Bytes::len);
        }
    };
    _ = timeout(DRAIN_TIME, discard).await;
}
