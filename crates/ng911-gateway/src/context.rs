//! What the tasks of the listeners share.

use std::sync::Arc;

use arc_swap::ArcSwap;
use ng911_sip::Relay;
use ng911_tls::Ng911Tls;
use tokio_util::sync::CancellationToken;

use crate::identity;
use crate::plan::{Limits, Rules};

/// What one listener's tasks work with.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) common: Arc<Common>,
    pub(crate) rules: Arc<ArcSwap<Rules>>,
    pub(crate) stop: CancellationToken,
}

/// What all listeners share.
pub(crate) struct Common {
    pub(crate) tls: Ng911Tls,
    pub(crate) limits: Limits,
    pub(crate) identities: identity::Cache,
    pub(crate) relay: Relay,
    pub(crate) stopping: CancellationToken,
}

impl Common {
    pub(crate) fn new(tls: Ng911Tls, limits: Limits) -> Self {
        Self {
            identities: identity::Cache::new(limits.cached_peers),
            relay: Relay::new(&tls, limits.sip.clone(), limits.shutdown_grace),
            tls,
            stopping: CancellationToken::new(),
            limits,
        }
    }
}
