//! The connections of one listener, counted from their arrival until they close.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::source::Source;
use crate::connections::Sever;

#[derive(Default)]
pub(super) struct Slots {
    state: Mutex<State>,
    emptied: Notify,
}

#[derive(Default)]
struct State {
    /// Handshakes included.
    taken: usize,
    /// Kept only if there is a limit for each address.
    by_source: HashMap<Source, usize>,
    /// The connections that have been given out, by their slots' numbers.
    streams: HashMap<u64, Weak<dyn Sever>>,
    last_number: u64,
}

/// Ends up inside its stream, so that a connection counts also after an upgrade or a hand-off.
pub(super) struct Slot {
    slots: Arc<Slots>,
    number: u64,
    source: Option<Source>,
}

impl Slots {
    pub(super) fn take(self: &Arc<Self>) -> Slot {
        let mut state = self.state.lock();
        state.taken += 1;
        state.last_number += 1;

        Slot {
            slots: self.clone(),
            number: state.last_number,
            source: None,
        }
    }

    pub(super) fn taken(&self) -> usize {
        self.state.lock().taken
    }

    /// How many connections have been given out, and are still open.
    pub(super) fn streams(&self) -> usize {
        self.state.lock().streams.len()
    }

    /// Completes when there are no [`streams`](Self::streams).
    pub(super) async fn emptied(&self) {
        loop {
            let emptied = self.emptied.notified();
            if self.streams() == 0 {
                return;
            }
            emptied.await;
        }
    }

    pub(super) fn sever_all(&self) {
        let left = std::mem::take(&mut self.state.lock().streams);
        for stream in left.values().filter_map(Weak::upgrade) {
            stream.sever(None);
            stream.wake();
        }
    }
}

impl Slot {
    /// Counts it against `source`, unless that already has `limit`. Says whether it did.
    pub(super) fn charge(&mut self, source: Source, limit: usize) -> bool {
        let mut state = self.slots.state.lock();
        let count = state.by_source.entry(source).or_default();
        if *count >= limit {
            return false;
        }

        *count += 1;
        self.source = Some(source);
        true
    }

    pub(super) fn attach(&self, stream: Weak<dyn Sever>) {
        self.slots.state.lock().streams.insert(self.number, stream);
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut state = self.slots.state.lock();
        state.taken -= 1;

        if let Some(source) = self.source
            && let Entry::Occupied(mut count) = state.by_source.entry(source)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }

        state.streams.remove(&self.number);
        if state.streams.is_empty() {
            self.slots.emptied.notify_waiters();
        }
    }
}
