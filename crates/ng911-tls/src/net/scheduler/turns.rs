use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, VecDeque};

use crate::net::source::Source;

/// A queue in which sources take turns, however many items each has waiting.
#[derive(Default)]
pub(super) struct Turns<T> {
    /// The keys of `waiting`, in the order in which they will be served.
    order: VecDeque<Source>,
    /// Each source's items, by their place.
    waiting: HashMap<Source, BTreeMap<u64, T>>,
}

impl<T> Turns<T> {
    /// Among the items of one source, the lowest `place` goes first. No two may share one.
    pub(super) fn push(&mut self, source: Source, place: u64, item: T) {
        let items = self.waiting.entry(source).or_default();
        if items.is_empty() {
            self.order.push_back(source);
        }
        items.insert(place, item);
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        let source = self.order.pop_front()?;
        let Entry::Occupied(mut items) = self.waiting.entry(source) else {
            return None;
        };

        let (_, item) = items.get_mut().pop_first()?;
        if items.get().is_empty() {
            items.remove();
        } else {
            self.order.push_back(source);
        }
        Some(item)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}
