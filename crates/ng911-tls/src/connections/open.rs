use std::net::SocketAddr;

use ng911_pki::Timestamp;

use super::peer::Peer;

/// One open connection, as it stood when it was listed.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct OpenConnection {
    /// An anonymous client has none.
    pub peer: Option<Peer>,
    /// A member's status, `outsider` or `anonymous`.
    pub standing: &'static str,
    pub address: Option<SocketAddr>,
    pub is_outbound: bool,
    pub since: Timestamp,
    /// When the first certificate on its path expires.
    pub expires: Option<Timestamp>,
    /// The code of the reason for which a lenient listener ignored its certificate.
    pub set_aside: Option<&'static str>,
}

impl From<Peer> for OpenConnection {
    fn from(peer: Peer) -> Self {
        let chain = peer.chain();
        Self {
            standing: peer.standing(),
            address: peer.remote_addr(),
            is_outbound: chain.is_server(),
            since: peer.since(),
            expires: Some(chain.path.not_after()),
            set_aside: None,
            peer: Some(peer),
        }
    }
}
