use std::time::Duration;

/// Bounds on what a SIP peer can cost. An error names the limit that was hit.
///
/// ```
/// let mut limits = ng911_sip::Limits::default();
/// limits.body_bytes = 4 << 20;
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in a message's start line and headers. Default: 64 KiB.
    pub header_bytes: usize,
    /// Bytes in a body. Default: 1 MiB.
    pub body_bytes: usize,
    /// Bytes of a refused message that are skipped so that its link can go on. Default: 16 MiB.
    pub skip_bytes: usize,
    /// How long a message may take to arrive once begun, and how long a peer may go without
    /// reading. Default: 32 s, which is when its transaction would time out.
    pub message_timeout: Duration,
    /// How long a link may be silent, keep-alives included. Default: for ever.
    pub idle_timeout: Option<Duration>,
    /// Bytes that wait to be written to one link. Default: 2 MiB.
    pub queue_bytes: usize,
    /// Bytes that a proxy keeps of the requests that one link has yet to answer, so as to answer
    /// them if it dies. Beyond this, the oldest are forgotten. Default: 4 MiB.
    pub pending_bytes: usize,
    /// How often a proxy pings its plain-text links and those that it dialled. Default: 30 s.
    pub keep_alive: Option<Duration>,
    /// Requests from one link that a service is still working on; more get 503. Each 16 KiB of a
    /// request counts as one more. Default: 1,024.
    pub requests: usize,
    /// Dialogs known with one peer. Beyond this, its own oldest are forgotten. Zero turns
    /// tracking off. Default: 10,000.
    pub dialogs_per_peer: usize,
    /// Dialogs known in all. When the table is full, a peer with at least 16 dialogs loses its
    /// oldest. For non-members it is full at half of this. Default: 200,000.
    pub dialogs: usize,
    /// How long a dialog is known after its last message, and how long a flow token holds.
    /// Default: 12 hours.
    pub dialog_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            header_bytes: 64 << 10,
            body_bytes: 1 << 20,
            skip_bytes: 16 << 20,
            message_timeout: Duration::from_secs(32),
            idle_timeout: None,
            queue_bytes: 2 << 20,
            pending_bytes: 4 << 20,
            keep_alive: Some(Duration::from_secs(30)),
            requests: 1024,
            dialogs_per_peer: 10_000,
            dialogs: 200_000,
            dialog_timeout: Duration::from_secs(12 * 3600),
        }
    }
}
