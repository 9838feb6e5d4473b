//! The CRLs of one CA, and which of them hold at a given time.
//!
//! A CA's CRLs fall into series: one for each distribution point, and one for its deltas. Usually
//! the newest of a series says all there is to say. But one that is dated ahead has to wait for its
//! time, and a CA that was restored from a backup goes back to lower numbers. So a few are kept.

use std::sync::Arc;

use ng911_pki::{AuthenticCrl, Fingerprint, Revocation, Serial, Source, Timestamp};

use crate::fetch::Feed;

const MAX_PER_SERIES: usize = 4;
/// For one CA, in all.
const MAX_CRLS: usize = 256;

#[derive(Clone)]
pub(super) struct HeldCrl {
    pub(super) crl: AuthenticCrl,
    pub(super) source: Source,
    /// Of the bytes as they were fetched. A CRL from a file has none.
    pub(super) digest: Option<Fingerprint>,
    /// The delta CRLs that it names.
    pub(super) deltas: Vec<Arc<Feed>>,
}

/// The most recently added first.
#[derive(Clone, Default)]
pub(super) struct CrlSet(Vec<HeldCrl>);

impl CrlSet {
    pub(super) fn iter(&self) -> impl Iterator<Item = &HeldCrl> {
        self.0.iter()
    }

    /// Adds `new`, and gives back the CRLs of its series that are no longer needed, which may
    /// include `new`.
    pub(super) fn add(&mut self, new: HeldCrl, now: Timestamp) -> Vec<HeldCrl> {
        let crl = new.crl.clone();
        let mut dropped = Vec::new();

        let is_twin = |held: &HeldCrl| {
            is_same_series(&held.crl, &crl)
                && !held.crl.is_newer_than(&crl)
                && !crl.is_newer_than(&held.crl)
        };
        if let Some(index) = self.0.iter().position(is_twin) {
            dropped.push(self.0.remove(index));
        }
        self.0.insert(0, new);

        while let Some(index) = self.next_to_drop(&crl, now) {
            dropped.push(self.0.remove(index));
        }
        self.0.truncate(MAX_CRLS);
        dropped
    }

    fn next_to_drop(&self, member: &AuthenticCrl, now: Timestamp) -> Option<usize> {
        let mut series: Vec<usize> = (0..self.0.len())
            .filter(|&index| is_same_series(&self.0[index].crl, member))
            .collect();

        let is_superseded = |index: &&usize| !self.is_in_force(&self.0[**index], now);
        if let Some(index) = series.iter().find(is_superseded) {
            return Some(*index);
        }
        if series.len() <= MAX_PER_SERIES {
            return None;
        }

        // The earliest ones hold now or soon, and the latest has the most news.
        series.sort_by_key(|&index| self.0[index].crl.this_update());
        let second_latest = series[series.len() - 2];
        match now < self.0[second_latest].crl.valid_from() {
            true => Some(second_latest),
            false => Some(series[0]),
        }
    }

    /// The latest, by date, of the series of `member`.
    pub(super) fn latest_like(&self, member: &AuthenticCrl) -> Option<&HeldCrl> {
        let series = self.iter().filter(|held| is_same_series(&held.crl, member));
        series.max_by_key(|held| held.crl.this_update())
    }

    /// Whether `crl` and a held one are in one order by number, and in the other by date. One that
    /// is dated ahead has a wrong date, which says nothing of the numbers.
    pub(super) fn is_out_of_order(&self, crl: &AuthenticCrl, now: Timestamp) -> bool {
        let is_reversed = |higher: &AuthenticCrl, lower: &AuthenticCrl| {
            higher.is_newer_than(lower)
                && higher.this_update() < lower.this_update()
                && lower.valid_from() <= now
        };
        self.iter().any(|held| {
            is_same_series(&held.crl, crl)
                && (is_reversed(&held.crl, crl) || is_reversed(crl, &held.crl))
        })
    }

    /// Whether no other CRL has taken the place of `held`.
    pub(super) fn is_in_force(&self, held: &HeldCrl, now: Timestamp) -> bool {
        !self
            .iter()
            .any(|other| supersedes(&other.crl, &held.crl, now))
    }

    /// A final revocation counts on any CRL, and a hold until a later CRL ends it.
    pub(super) fn revocation(
        &self,
        serial: &Serial,
        now: Timestamp,
    ) -> Option<(Revocation, Source)> {
        let mut hold = None;
        for held in self.iter() {
            let Some(revocation) = held.crl.revocation(serial) else {
                continue;
            };
            if revocation.is_final() {
                return Some((revocation, held.source.clone()));
            }

            let is_lifted = self.iter().any(|later| {
                later.crl.valid_from() <= now && later.crl.lifts_hold(serial, &held.crl)
            });
            if !is_lifted && self.is_in_force(held, now) {
                hold = Some((revocation, held.source.clone()));
            }
        }
        hold
    }
}

fn is_same_series(a: &AuthenticCrl, b: &AuthenticCrl) -> bool {
    a.series() == b.series()
}

/// A later CRL takes the place of an earlier one once its own time has come. If its number is
/// lower, it also has to wait until the earlier one expires.
fn supersedes(later: &AuthenticCrl, earlier: &AuthenticCrl, now: Timestamp) -> bool {
    if !is_same_series(later, earlier) || now < later.valid_from() {
        return false;
    }

    if later.is_newer_than(earlier) {
        later.this_update() >= earlier.this_update()
    } else {
        later.this_update() > earlier.this_update() && now >= earlier.expires()
    }
}
