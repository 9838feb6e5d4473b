//! The connections that one listener has given out, and that are still open.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::connections::Sever;

#[derive(Default)]
pub(super) struct Slots {
    taken: Mutex<HashMap<u64, Weak<dyn Sever>>>,
    next_number: AtomicU64,
    emptied: Notify,
}

/// Lives inside its stream, so that a connection counts also after an upgrade or a hand-off.
pub(super) struct Slot {
    slots: Arc<Slots>,
    number: u64,
}

impl Slots {
    pub(super) fn take(self: &Arc<Self>, stream: Weak<dyn Sever>) -> Slot {
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        self.taken.lock().insert(number, stream);
        Slot {
            slots: self.clone(),
            number,
        }
    }

    pub(super) fn taken(&self) -> usize {
        self.taken.lock().len()
    }

    pub(super) async fn emptied(&self) {
        loop {
            let emptied = self.emptied.notified();
            if self.taken() == 0 {
                return;
            }
            emptied.await;
        }
    }

    pub(super) fn sever_all(&self) {
        let left = std::mem::take(&mut *self.taken.lock());
        for stream in left.values().filter_map(Weak::upgrade) {
            stream.sever(None);
            stream.wake();
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut taken = self.slots.taken.lock();
        taken.remove(&self.number);
        if taken.is_empty() {
            self.slots.emptied.notify_waiters();
        }
    }
}
