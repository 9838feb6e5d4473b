//! What the tasks of the listeners share.

use std::sync::Arc;

use arc_swap::ArcSwap;
use ng911_sip::Relay;
use ng911_tls::Ng911Tls;
use parking_lot::Mutex;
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
    pub(crate) loaded: Mutex<Loaded>,
}

/// How the configuration file stands.
#[derive(Clone, Default)]
pub(crate) struct Loaded {
    /// The listeners and routes in force.
    pub(crate) description: String,
    pub(crate) warnings: Vec<String>,
    /// Why the last reload failed, if it did.
    pub(crate) failure: Option<String>,
}

impl Common {
    pub(crate) fn new(tls: Ng911Tls, limits: Limits) -> Self {
        Self {
            identities: identity::Cache::new(limits.cached_peers),
            relay: Relay::new(&tls, limits.sip.clone(), limits.shutdown_grace),
            tls,
            stopping: CancellationToken::new(),
            loaded: Mutex::default(),
            limits,
        }
    }
}
