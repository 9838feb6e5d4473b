//! What lies on either side of a proxy, as its user describes it.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use ng911_tls::pki::NameRule;
use ng911_tls::{Connector, Target};

use crate::dialog::Digest;
use crate::router::Router;

/// The element behind a proxy, which speaks SIP over plain TCP, and the routes that guard it.
///
/// Clones share their settings, so keep one to change them while the proxy runs.
#[derive(Clone, Debug)]
pub struct Upstream {
    pub(super) address: Arc<ArcSwap<Target>>,
    pub(super) router: Arc<ArcSwap<Router>>,
}

impl Upstream {
    /// The element at `address`, which gets the requests that `router` lets through.
    pub fn new(address: Target, router: Router) -> Self {
        Self {
            address: Arc::new(ArcSwap::from_pointee(address)),
            router: Arc::new(ArcSwap::from_pointee(router)),
        }
    }

    /// Applies from the next connection that is made to it.
    pub fn set_address(&self, address: Target) {
        self.address.store(Arc::new(address));
    }

    /// Applies from the next request, on open links too.
    pub fn set_router(&self, router: Router) {
        self.router.store(Arc::new(router));
    }
}

/// The element that an outbound port dials over TLS, and the routes for what it sends back.
///
/// Clones share their routes.
#[derive(Clone)]
pub struct Remote {
    pub(super) connector: Connector,
    pub(super) targets: Arc<[Target]>,
    pub(super) router: Arc<ArcSwap<Router>>,
    /// Of its targets, so that it holds across reloads and between processes.
    pub(super) id: Digest,
}

impl Remote {
    /// The first of `targets` that [answers](Connector::connect_any) and that `connector` admits.
    pub fn new(
        connector: Connector,
        targets: impl IntoIterator<Item = Target>,
        router: Router,
    ) -> Self {
        let targets: Arc<[Target]> = targets.into_iter().collect();
        let description = format!("{}: {}", List(&targets), connector.requirement());

        Self {
            connector: connector.name_rule(NameRule::Sip),
            targets,
            router: Arc::new(ArcSwap::from_pointee(router)),
            id: Digest::of([description.as_bytes()]),
        }
    }

    /// Applies from the next request, on open links too.
    pub fn set_router(&self, router: Router) {
        self.router.store(Arc::new(router));
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote")
            .field("targets", &self.targets)
            .field("connector", &self.connector)
            .finish_non_exhaustive()
    }
}

pub(super) struct List<'a>(pub(super) &'a [Target]);

impl fmt::Display for List<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, target) in self.0.iter().enumerate() {
            let separator = if index == 0 { "" } else { ", " };
            write!(f, "{separator}{target}")?;
        }
        Ok(())
    }
}
