//! What is still to be done to the cache folder.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::oneshot;

use super::entry::{BLOCK, Entry};

/// A "good" answer is not queued behind more writes than this. Losing one costs one fetch.
const MAX_BACKLOG_FOR_GOOD: usize = 1024;
/// Files that wait to be removed. Past this, pruning finds them.
const MAX_RETIREMENTS: usize = 1024;

/// Whether a write is a "good" answer, which goes last, and its file's name.
type Key = (Reverse<bool>, String);

/// One write for each file: a newer entry replaces an older one that was not yet written.
#[derive(Default)]
pub(super) struct Queue {
    due: BTreeMap<Key, Write>,
    /// These wait for [`Self::retry`].
    failed: BTreeMap<Key, Write>,
    in_progress: Option<String>,
    /// What `due` and `failed` hold.
    bytes: usize,
    retirements: Vec<Retirement>,
}

pub(super) struct Write {
    pub(super) entry: Arc<Entry>,
    /// Dropped once the write has been tried.
    _tried: Option<oneshot::Sender<()>>,
}

pub(super) struct Retirement {
    pub(super) old: String,
    pub(super) successor: String,
}

impl Queue {
    /// Tells whether there was room.
    pub(super) fn add(&mut self, entry: Entry, tried: oneshot::Sender<()>, limit: usize) -> bool {
        let backlog = self.due.len() + self.failed.len();
        let is_full = self.bytes.saturating_add(weight(&entry)) > limit;
        if (is_full && backlog > 0) || (!entry.may_revoke && backlog >= MAX_BACKLOG_FOR_GOOD) {
            return false;
        }

        self.remove(&entry.file_name);
        self.bytes += weight(&entry);
        let write = Write {
            entry: Arc::new(entry),
            _tried: Some(tried),
        };
        self.due.insert(key(&write.entry), write);
        true
    }

    /// Has the file `old` removed once `successor` is written.
    pub(super) fn retire(&mut self, old: String, successor: String) {
        // While the disk fails, each new CRL takes the place of the last.
        if self.has(&successor) {
            self.remove(&old);
        }

        for earlier in &mut self.retirements {
            if earlier.successor == old {
                earlier.successor.clone_from(&successor);
            }
        }
        self.retirements.retain(|one| one.old != one.successor);
        if self.retirements.len() < MAX_RETIREMENTS {
            self.retirements.push(Retirement { old, successor });
        }
    }

    /// The next write, which the caller must [`finish`](Self::finish).
    pub(super) fn begin(&mut self) -> Option<Write> {
        let (_, write) = self.due.pop_first()?;
        self.bytes -= weight(&write.entry);
        self.in_progress = Some(write.entry.file_name.clone());
        Some(write)
    }

    pub(super) fn finish(&mut self, write: Write, has_failed: bool) {
        self.in_progress = None;

        if has_failed && !self.has(&write.entry.file_name) {
            self.bytes += weight(&write.entry);
            let write = Write {
                entry: write.entry,
                _tried: None,
            };
            self.failed.insert(key(&write.entry), write);
        }
    }

    /// The retirements that wait for no write.
    pub(super) fn take_retirements(&mut self) -> Vec<Retirement> {
        let all = std::mem::take(&mut self.retirements).into_iter();
        let (waiting, ready) = all.partition(|one| self.has(&one.old) || self.has(&one.successor));
        self.retirements = waiting;
        ready
    }

    /// Makes the failed writes due again.
    pub(super) fn retry(&mut self) {
        self.due.append(&mut self.failed);
    }

    pub(super) fn has_failed(&self) -> bool {
        !self.failed.is_empty()
    }

    /// Whether a write is due or in progress.
    pub(super) fn is_busy(&self) -> bool {
        !self.due.is_empty() || self.in_progress.is_some()
    }

    /// How many of the waiting writes hold a revocation or a CRL.
    pub(super) fn revoking(&self) -> usize {
        let waiting = self.due.values().chain(self.failed.values());
        waiting.filter(|write| write.entry.may_revoke).count()
    }

    fn has(&self, name: &str) -> bool {
        self.in_progress.as_deref() == Some(name)
            || keys(name)
                .iter()
                .any(|key| self.due.contains_key(key) || self.failed.contains_key(key))
    }

    fn remove(&mut self, name: &str) {
        for key in keys(name) {
            if let Some(write) = self.due.remove(&key).or_else(|| self.failed.remove(&key)) {
                self.bytes -= weight(&write.entry);
            }
        }
    }
}

fn key(entry: &Entry) -> Key {
    (Reverse(entry.may_revoke), entry.file_name.clone())
}

/// The keys under which a file may be queued.
fn keys(name: &str) -> [Key; 2] {
    [true, false].map(|may_revoke| (Reverse(may_revoke), name.to_owned()))
}

fn weight(entry: &Entry) -> usize {
    entry.evidence.len().max(BLOCK)
}
