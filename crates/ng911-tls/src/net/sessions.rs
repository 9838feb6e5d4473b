use std::sync::Arc;

use rustls::server::{ServerSessionMemoryCache, StoresServerSessions};

use crate::admission::may_keep_session;

/// Room for a leaf, four ICAs and a rollover certificate, all with RSA-4096 keys.
const MAX_SESSION_BYTES: usize = 16 << 10;

/// A server's session cache, bounded in bytes too.
///
/// A session holds every certificate that its client sent. One that is padded with extras is not
/// kept, and its client makes a full handshake next time.
#[derive(Debug)]
pub(super) struct Sessions(Arc<ServerSessionMemoryCache>);

impl Sessions {
    pub(super) fn new(count: usize) -> Arc<Self> {
        Arc::new(Self(ServerSessionMemoryCache::new(count)))
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, key: Vec<u8>, value: Vec<u8>) -> bool {
        may_keep_session() && value.len() <= MAX_SESSION_BYTES && self.0.put(key, value)
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.get(key)
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.take(key)
    }

    fn can_cache(&self) -> bool {
        true
    }
}
