//! Turns a flood of like refusals into a count, so that it cannot crowd out the rest of the log.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

/// How often [`Floods::summarise`] is called.
pub(super) const WINDOW: Duration = Duration::from_secs(10);
/// Like events that are logged in one window: from one address, and from all.
const MAX_FROM_ADDRESS: u64 = 50;
const MAX_IN_ALL: u64 = 500;

/// A layer that leaves out the excess. Admissions and evictions are never left out.
#[derive(Clone, Default)]
pub(super) struct Floods(Arc<Mutex<BTreeMap<Kind, Flood>>>);

/// What like events have in common.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Kind {
    outcome: String,
    reason: String,
}

#[derive(Default)]
struct Flood {
    logged: u64,
    /// Only addresses that have had an event logged are named, which bounds this.
    by_address: BTreeMap<Option<IpAddr>, Tally>,
}

#[derive(Default)]
struct Tally {
    logged: u64,
    omitted: u64,
}

impl Floods {
    /// Logs what has been left out, and starts a new window.
    pub(super) fn summarise(&self) {
        let floods = std::mem::take(&mut *self.0.lock());
        for (Kind { outcome, reason }, flood) in floods {
            for (address, Tally { omitted, .. }) in flood.by_address {
                if omitted > 0 {
                    let address = address.map(tracing::field::display);
                    tracing::warn!(target: "ng911::log", address, outcome, reason, omitted, "more audit events like these were not logged");
                }
            }
        }
    }
}

impl Flood {
    /// Counts an event, and says whether to log it.
    fn count(&mut self, address: Option<IpAddr>) -> bool {
        let has_room = self.logged < MAX_IN_ALL;
        let address = address.filter(|_| has_room || self.by_address.contains_key(&address));

        let tally = self.by_address.entry(address).or_default();
        if !has_room || tally.logged >= MAX_FROM_ADDRESS {
            tally.omitted += 1;
            return false;
        }

        tally.logged += 1;
        self.logged += 1;
        true
    }
}

impl<S: Subscriber> Layer<S> for Floods {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let metadata = event.metadata();
        if *metadata.level() != Level::WARN || metadata.target() != "ng911::audit" {
            return true;
        }

        let mut fields = Fields::default();
        event.record(&mut fields);
        if fields.kind.outcome == "evicted" {
            return true;
        }
        self.0
            .lock()
            .entry(fields.kind)
            .or_default()
            .count(fields.address)
    }
}

#[derive(Default)]
struct Fields {
    kind: Kind,
    address: Option<IpAddr>,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "outcome" => self.kind.outcome = value.into(),
            "reason" => self.kind.reason = value.into(),
            _ => {}
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "address"
            && let Ok(address) = format!("{value:?}").parse::<SocketAddr>()
        {
            self.address = Some(address.ip());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn one_address_cannot_hide_another_and_many_take_bounded_room() {
        let mut flood = Flood::default();
        let mut count = |host| flood.count(Some(Ipv4Addr::from_bits(host).into()));

        assert_eq!((0..1000).filter(|_| count(0)).count(), 50);
        assert_eq!((1..=10_000).filter(|host| count(*host)).count(), 450);

        let omitted = flood.by_address.values().map(|tally| tally.omitted);
        assert_eq!(omitted.sum::<u64>(), 11_000 - 500);
        assert_eq!(flood.by_address.len(), 1 + 450 + 1);
    }
}
