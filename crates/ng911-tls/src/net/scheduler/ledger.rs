use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use crate::net::source::Source;

/// Which source holds which items, so that the greediest is found without a search.
///
/// Items are numbered by age, the oldest lowest.
#[derive(Default)]
pub(super) struct Ledger<T> {
    held: HashMap<Source, BTreeSet<T>>,
    /// Each source's count and oldest item.
    ranking: BTreeSet<(usize, Reverse<T>)>,
}

impl<T: Copy + Ord> Ledger<T> {
    pub(super) fn add(&mut self, source: Source, item: T) {
        self.change(source, |items| items.insert(item));
    }

    pub(super) fn remove(&mut self, source: Source, item: T) {
        self.change(source, |items| items.remove(&item));
    }

    pub(super) fn oldest_of_largest(&self) -> Option<T> {
        let (_, Reverse(oldest)) = self.ranking.last()?;
        Some(*oldest)
    }

    fn change(&mut self, source: Source, edit: impl FnOnce(&mut BTreeSet<T>) -> bool) {
        let items = self.held.entry(source).or_default();
        if let Some(oldest) = items.first() {
            self.ranking.remove(&(items.len(), Reverse(*oldest)));
        }

        edit(items);

        match items.first() {
            Some(oldest) => _ = self.ranking.insert((items.len(), Reverse(*oldest))),
            None => _ = self.held.remove(&source),
        }
    }
}
