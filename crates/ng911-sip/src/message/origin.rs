//! What a message knows of where it came from.

use std::any::Any;
use std::sync::Arc;

use ng911_tls::{ConnectionInfo, Peer};
use ng911_tower::ForwardedPeer;

use super::Response;

/// The connection that a message arrived on. Links are built on messages, so a message knows its
/// link only as this.
pub(crate) trait Origin: Any + Send + Sync {
    fn peer(&self) -> Option<&Peer>;

    /// A plain connection has none.
    fn info(&self) -> Option<ConnectionInfo>;

    /// Keeps the ACK for `refusal` from the service, which never saw the INVITE.
    fn absorb_ack_of(&self, refusal: &Response);
}

/// Who sent a request, where its connection does not tell.
#[derive(Clone)]
pub(crate) enum Sender {
    Verified(Peer),
    Forwarded(Arc<ForwardedPeer>),
}
