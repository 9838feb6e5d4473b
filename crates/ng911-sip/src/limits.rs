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
    /// How long a message may take to arrive once begun, and how long a peer may go without
    /// reading. Default: 32 s, which is when its transaction would time out.
    pub message_timeout: Duration,
    /// How long a link may be silent, keep-alives included. Default: for ever.
    pub idle_timeout: Option<Duration>,
    /// Bytes that wait to be written to one link. Default: 2 MiB.
    pub queue_bytes: usize,
    /// Requests from one link that a service is still working on; more get 503. Each 16 KiB of a
    /// request counts as one more. Default: 1,024.
    pub requests: usize,
    /// Dialogs known with one peer. Beyond this, its own oldest are forgotten. Zero turns
    /// tracking off. Default: 10,000.
    pub dialogs_per_peer: usize,
    /// Dialogs known in all. Beyond this, or beyond half of it for those who are not members, a
    /// peer with 16 or more makes room among its own. Default: 200,000.
    pub dialogs: usize,
    /// How long a dialog is known after its last message. Default: 12 hours.
    pub dialog_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            header_bytes: 64 << 10,
            body_bytes: 1 << 20,
            message_timeout: Duration::from_secs(32),
            idle_timeout: None,
            queue_bytes: 2 << 20,
            requests: 1024,
            dialogs_per_peer: 10_000,
            dialogs: 200_000,
            dialog_timeout: Duration::from_secs(12 * 3600),
        }
    }
}
