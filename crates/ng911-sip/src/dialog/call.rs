//! One dialog-forming request, its forks, and the dialogs that their answers made. Tags and
//! branches are hashes.

use std::time::Duration;

use tokio::time::Instant;

use super::usages::Usages;
use crate::limits::Limits;
use crate::message::{Method, StatusCode};

const MAX_FORKS: usize = 8;
/// For a request with no final answer: above a proxy's Timer C.
const EARLY_TIMEOUT: Duration = Duration::from_secs(300);
/// How long the other forks' early dialogs outlast the first answer (RFC 3261 section 13.2.2.4).
const FORK_TIMEOUT: Duration = Duration::from_secs(32);

pub(super) struct Call {
    /// What each of its dialogs begins with.
    first_usages: Usages,
    /// We did not see it begin, so it may have dialogs that we do not know.
    is_adopted: bool,
    pub(super) seen_at: Instant,
    answered_at: Option<Instant>,
    /// The branches that have not failed, until one is answered.
    pending: Vec<u64>,
    /// Those that are over stay, so that a repeated 200 does not bring them back.
    dialogs: Vec<Dialog>,
}

struct Dialog {
    tag: u64,
    /// Until it is confirmed.
    early_branch: Option<u64>,
    usages: Usages,
}

impl Call {
    pub(super) fn new(first_usages: Usages, is_adopted: bool) -> Self {
        Self {
            first_usages,
            is_adopted,
            seen_at: Instant::now(),
            answered_at: None,
            pending: Vec::new(),
            dialogs: Vec::new(),
        }
    }

    pub(super) fn is_invite(&self) -> bool {
        self.first_usages.has_session()
    }

    pub(super) fn fork(&mut self, branch: u64) {
        if !self.pending.contains(&branch) {
            push_bounded(&mut self.pending, branch);
        }
        self.seen_at = Instant::now();
    }

    /// Applies a response to the request that began this call, or to a refresh of it.
    pub(super) fn answer(&mut self, branch: u64, tag: Option<u64>, status: StatusCode) {
        self.seen_at = Instant::now();
        match (status.as_u16(), tag) {
            (101..200, Some(tag)) => self.add_dialog(tag, Some(branch)),
            (200..300, Some(tag)) => self.confirm(tag),
            (300.., _) => {
                self.pending.retain(|other| *other != branch);
                self.dialogs
                    .retain(|dialog| dialog.early_branch != Some(branch));
            }
            _ => {}
        }
    }

    pub(super) fn confirm(&mut self, tag: u64) {
        self.add_dialog(tag, None);
        for dialog in self.dialogs.iter_mut().filter(|dialog| dialog.tag == tag) {
            dialog.early_branch = None;
        }

        self.answered_at.get_or_insert_with(Instant::now);
        self.pending = Vec::new();
    }

    /// Whether the dialog with `tag` takes a request with `method`. `None` if it may have been set up
    /// out of our sight.
    pub(super) fn allows(&self, tag: u64, method: &Method) -> Option<bool> {
        match self.dialogs.iter().find(|dialog| dialog.tag == tag) {
            Some(dialog) => Some(!self.has_lost(dialog) && dialog.usages.allows(method)),
            None if self.is_adopted && !self.is_over() => None,
            None => Some(false),
        }
    }

    /// Whether a dialog with `tag` could still be set up.
    pub(super) fn awaits(&self, tag: u64) -> bool {
        !self.pending.is_empty() && self.dialogs.iter().all(|dialog| dialog.tag != tag)
    }

    /// The usages of the dialog with `tag`, which a message is about to change.
    pub(super) fn usages(&mut self, tag: u64) -> Option<&mut Usages> {
        let dialog = self.dialogs.iter_mut().find(|dialog| dialog.tag == tag)?;
        self.seen_at = Instant::now();
        Some(&mut dialog.usages)
    }

    pub(super) fn is_answered(&self) -> bool {
        self.answered_at.is_some()
    }

    pub(super) fn is_over(&self) -> bool {
        let is_live = |dialog: &Dialog| !self.has_lost(dialog) && dialog.usages.is_in_use();
        (self.is_answered() || self.pending.is_empty()) && !self.dialogs.iter().any(is_live)
    }

    pub(super) fn has_expired(&self, limits: &Limits) -> bool {
        let limit = match self.is_answered() || self.is_over() {
            true => limits.dialog_timeout,
            false => limits.dialog_timeout.min(EARLY_TIMEOUT),
        };
        self.seen_at.elapsed() > limit
    }

    /// Whether another fork was answered, and this one's time to be answered too has passed.
    fn has_lost(&self, dialog: &Dialog) -> bool {
        dialog.early_branch.is_some()
            && self
                .answered_at
                .is_some_and(|at| at.elapsed() > FORK_TIMEOUT)
    }

    fn add_dialog(&mut self, tag: u64, early_branch: Option<u64>) {
        if self.dialogs.iter().any(|dialog| dialog.tag == tag) {
            return;
        }
        let dialog = Dialog {
            tag,
            early_branch,
            usages: self.first_usages.clone(),
        };
        push_bounded(&mut self.dialogs, dialog);
    }
}

/// The oldest makes room, since the fork that is answered comes last.
fn push_bounded<T>(forks: &mut Vec<T>, fork: T) {
    if forks.len() == MAX_FORKS {
        forks.remove(0);
    }
    // Nearly every call has one.
    forks.reserve_exact(1);
    forks.push(fork);
}
