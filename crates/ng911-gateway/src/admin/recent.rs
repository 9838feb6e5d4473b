//! The recent refusals, denials and failures, counted by peer, route and reason.

use std::fmt::{self, Display, Write};
use std::net::SocketAddr;

use ng911_tls::monitor::{Incident, observe_incidents};
use ng911_tls::pki::{Escaped, Timestamp};
use parking_lot::Mutex;

use super::fixes::fix;

/// Rows for members and those whom we dial, and as many again for strangers.
pub(super) const MAX_ROWS: usize = 200;
/// Bytes that are kept of each text, which a peer may have chosen.
const MAX_TEXT: usize = 400;

/// One for the process, like the metrics.
static RECENT: Mutex<Recent> = Mutex::new(Recent {
    known: Rows(Vec::new()),
    strangers: Rows(Vec::new()),
});

/// The two kinds are kept apart, so that no flood of strangers can push out a member.
struct Recent {
    known: Rows,
    strangers: Rows,
}

/// Like incidents. All but `count` and `first` are as in the latest.
#[derive(Clone)]
pub(super) struct Row {
    pub(super) who: Who,
    pub(super) route: Option<String>,
    pub(super) outcome: &'static str,
    pub(super) reason: &'static str,
    pub(super) address: Option<SocketAddr>,
    pub(super) detail: String,
    pub(super) fix: &'static str,
    pub(super) count: u64,
    pub(super) first: Timestamp,
    pub(super) last: Timestamp,
}

#[derive(Clone, PartialEq)]
pub(super) struct Who {
    pub(super) name: String,
    pub(super) known_by: KnownBy,
}

/// Where a name comes from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum KnownBy {
    Membership,
    Dialling,
    /// A certificate that was refused, or an outsider's.
    Claim,
    Address,
}

impl KnownBy {
    pub(super) fn is_stranger(self) -> bool {
        matches!(self, Self::Claim | Self::Address)
    }
}

pub(super) fn start() {
    observe_incidents(|incident| {
        let row = Row::new(incident);
        let recent = &mut *RECENT.lock();
        match row.who.known_by.is_stranger() {
            true => recent.strangers.add(row),
            false => recent.known.add(row),
        }
    });
}

/// Those of members first, and of each kind the latest first.
pub(super) fn rows() -> Vec<Row> {
    let Recent { known, strangers } = &*RECENT.lock();
    let rows = known.0.iter().rev().chain(strangers.0.iter().rev());
    rows.cloned().collect()
}

impl Row {
    fn new(incident: &Incident<'_>) -> Self {
        let context = &incident.context;
        let (name, known_by) = match (context.dialled, incident.peer, incident.address) {
            (Some(name), ..) => (clip(&name.to_str()), KnownBy::Dialling),
            (_, Some(peer), _) if context.is_member => (clip(peer), KnownBy::Membership),
            (_, Some(peer), _) => (clip(peer), KnownBy::Claim),
            (.., Some(address)) => (address.ip().to_string(), KnownBy::Address),
            (.., None) => ("unknown".into(), KnownBy::Address),
        };

        Self {
            who: Who { name, known_by },
            route: context.route.map(clip),
            outcome: incident.outcome,
            reason: incident.reason,
            address: incident.address,
            detail: clip(incident.detail),
            fix: fix(incident),
            count: 1,
            first: incident.time,
            last: incident.time,
        }
    }

    fn is_like(&self, other: &Self) -> bool {
        (self.reason, self.outcome, &self.who, &self.route)
            == (other.reason, other.outcome, &other.who, &other.route)
    }
}

/// The oldest first.
struct Rows(Vec<Row>);

impl Rows {
    fn add(&mut self, mut row: Row) {
        if let Some(index) = self.0.iter().rposition(|old| old.is_like(&row)) {
            let old = self.0.remove(index);
            (row.count, row.first) = (old.count + 1, old.first);
        }
        self.0.push(row);

        if self.0.len() > MAX_ROWS {
            self.0.remove(self.oldest_of_commonest_reason());
        }
    }

    /// So a flood of one kind pushes out only its own rows.
    fn oldest_of_commonest_reason(&self) -> usize {
        struct Tally {
            reason: &'static str,
            oldest: usize,
            rows: usize,
        }

        let mut tallies: Vec<Tally> = Vec::new();
        for (oldest, &Row { reason, .. }) in self.0.iter().enumerate() {
            match tallies.iter_mut().find(|tally| tally.reason == reason) {
                Some(tally) => tally.rows += 1,
                None => tallies.push(Tally {
                    reason,
                    oldest,
                    rows: 1,
                }),
            }
        }

        let commonest = tallies.iter().max_by_key(|tally| tally.rows);
        commonest.map_or(0, |tally| tally.oldest)
    }
}

/// The start of `text`, escaped as in the log.
pub(super) fn clip(text: &dyn Display) -> String {
    struct Clipped(String);

    impl Write for Clipped {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for character in text.chars() {
                if self.0.len() >= MAX_TEXT {
                    return Err(fmt::Error);
                }
                self.0.push(character);
            }
            Ok(())
        }
    }

    let mut clipped = Clipped(String::new());
    if write!(clipped, "{}", Escaped(text)).is_err() {
        clipped.0.push('…');
    }
    clipped.0
}
