//! What keeps the background thread running.

use std::sync::Arc;

use tokio::sync::oneshot;

/// Held by everything that relies on fresh status: handles, verifiers and peers.
#[derive(Clone)]
pub(crate) struct KeepAlive {
    _sender: Arc<oneshot::Sender<()>>,
}

impl KeepAlive {
    /// Also gives a future that completes when the last clone is dropped.
    pub(crate) fn new() -> (Self, impl Future<Output = ()> + Send) {
        let (sender, receiver) = oneshot::channel();
        let keep_alive = Self {
            _sender: Arc::new(sender),
        };

        (keep_alive, async { _ = receiver.await })
    }
}
