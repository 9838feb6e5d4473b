//! Which dialogs are known with each peer.
//!
//! A dialog needs a request and an answer from the other side, so neither side's word alone makes
//! one. Only hashes are kept, so that an entry has a bounded size.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ng911_tls::Peer;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::limits::Limits;

mod call;
mod dialogs;
mod party;
mod usages;

use dialogs::{Budget, SWEEP_INTERVAL};
pub(crate) use dialogs::{Dialogs, Opening, Standing};
pub(crate) use party::{Digest, Party, PartyKind, Side};

/// How often non-members with no link are cleared out, while their share is used up.
const CLEAR_INTERVAL: Duration = Duration::from_secs(1);

/// Every party's dialogs. They outlive a link, since the peer may reconnect or be dialled.
pub(crate) struct Table {
    parties: Mutex<Parties>,
    budget: Arc<Budget>,
}

struct Parties {
    dialogs: HashMap<Party, Arc<Dialogs>>,
    swept_at: Instant,
    cleared_at: Instant,
}

impl Table {
    /// With `keeps_ended`, a call is remembered after its end, while there is room.
    pub(crate) fn new(limits: Limits, keeps_ended: bool) -> Self {
        let parties = Parties {
            dialogs: HashMap::new(),
            swept_at: Instant::now(),
            cleared_at: Instant::now(),
        };
        let budget = Budget {
            limits,
            keeps_ended,
            used: 0.into(),
        };
        Self {
            parties: Mutex::new(parties),
            budget: Arc::new(budget),
        }
    }

    /// Anyone but a member gets dialogs that end with its link.
    pub(crate) fn dialogs_with(&self, peer: Option<&Peer>) -> Arc<Dialogs> {
        match peer.is_some_and(Peer::is_member) {
            true => self.dialogs_of(Party::of(peer)),
            false => Dialogs::new(self.budget.clone(), false),
        }
    }

    pub(crate) fn dialogs_of(&self, party: Party) -> Arc<Dialogs> {
        let mut parties = self.parties.lock();
        self.sweep_if_due(&mut parties);

        let new = || Dialogs::new(self.budget.clone(), party.is_member());
        parties.dialogs.entry(party).or_insert_with(new).clone()
    }

    fn sweep_if_due(&self, parties: &mut Parties) {
        // Strangers come without number, so those with no link must give way when room is short.
        let is_full = self.budget.is_spent_for(false);
        let is_in_use = |dialogs: &Arc<Dialogs>| Arc::strong_count(dialogs) > 1;

        if is_full && parties.cleared_at.elapsed() > CLEAR_INTERVAL {
            parties.cleared_at = Instant::now();
            parties
                .dialogs
                .retain(|party, dialogs| party.is_member() || is_in_use(dialogs));
        }
        if parties.swept_at.elapsed() > SWEEP_INTERVAL {
            parties.swept_at = Instant::now();
            parties
                .dialogs
                .retain(|_, dialogs| dialogs.sweep() || is_in_use(dialogs));
        }
    }
}
