//! What OCSP responses and CRLs share: their dates, and who signs under each fault.

use std::time::Duration;

use ng911_tls::pki::Timestamp;

use crate::issue::DAY;
use crate::state::State;
use crate::state::behaviour::{Fault, Habits};
use crate::state::registry::Registry;
use crate::{Credential, Error, KeyKind, Kind, Spec};

impl State {
    /// `thisUpdate` and `nextUpdate`.
    pub(super) fn dates(
        &self,
        habits: &Habits,
        fault: Option<Fault>,
    ) -> (Timestamp, Option<Timestamp>) {
        let age = match fault {
            Some(Fault::Replayed | Fault::RolledBack) => (DAY / 24).min(habits.lifetime / 2),
            Some(Fault::Expired) => habits.lifetime + DAY,
            _ => Duration::ZERO,
        };
        let mut issued = self.clock.timestamp() + habits.clock_ahead - age;
        if fault == Some(Fault::DatedAhead) {
            issued = issued + DAY / 4;
        }
        (
            issued,
            (!habits.no_next_update).then(|| issued + habits.lifetime),
        )
    }
}

/// The signer that `fault` puts in the rightful one's place.
pub(super) fn impostor(
    registry: &Registry,
    ca: &Credential,
    fault: Option<Fault>,
) -> Result<Option<Credential>, Error> {
    let spec = |kind| Spec::new(kind, "impostor.test").key_kind(KeyKind::P256);
    match fault {
        Some(Fault::Forged) => spec(Kind::Responder).self_signed().map(Some),
        Some(Fault::SignedBySubscriber) => {
            let is_usable = |record: &&crate::state::registry::Record| {
                record.kind == Kind::Element && record.credential.key().is_ok()
            };
            let existing = registry
                .issued_by(&ca.name)
                .find(is_usable)
                .map(|record| record.credential.clone());
            existing
                .map_or_else(|| spec(Kind::Element).signed_by(ca), Ok)
                .map(Some)
        }
        _ => Ok(None),
    }
}
