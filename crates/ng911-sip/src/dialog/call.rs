//! One dialog-forming request, its forks, and the dialogs that their answers made. Tags and
//! branches are hashes.

use std::time::Duration;

use tokio::time::Instant;

use super::Side;
use crate::{Limits, Request, StatusCode};

const MAX_FORKS: usize = 8;
/// For a request with no final answer: above a proxy's Timer C.
const EARLY_TIMEOUT: Duration = Duration::from_secs(300);
/// How long the other forks' early dialogs outlast the first answer (RFC 3261 section 13.2.2.4).
const FORK_TIMEOUT: Duration = Duration::from_secs(32);

pub(super) struct Call {
    pub(super) is_invite: bool,
    pub(super) seen_at: Instant,
    answered_at: Option<Instant>,
    /// The branches that have not failed.
    pending: Vec<u64>,
    dialogs: Vec<Dialog>,
}

/// A dialog lasts while it has a usage (RFC 5057).
struct Dialog {
    tag: u64,
    /// Until it is confirmed.
    early_branch: Option<u64>,
    has_session: bool,
    subscription: Subscription,
}

#[derive(PartialEq)]
enum Subscription {
    None,
    AskedBy(Side),
    Granted,
}

impl Call {
    pub(super) fn new(is_invite: bool) -> Self {
        let (pending, dialogs) = Default::default();
        Self {
            is_invite,
            seen_at: Instant::now(),
            answered_at: None,
            pending,
            dialogs,
        }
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
            (101..200, Some(tag)) => drop(self.dialog(tag, branch)),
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
        self.dialog(tag, 0)
            .into_iter()
            .for_each(|dialog| dialog.early_branch = None);
        self.answered_at.get_or_insert_with(Instant::now);
    }

    /// Applies a response to a REFER or SUBSCRIBE inside a session's dialog.
    pub(super) fn answer_subscription(
        &mut self,
        sender: Side,
        tag: Option<u64>,
        status: StatusCode,
    ) {
        let is_asked = |d: &&mut Dialog| {
            Some(d.tag) == tag && d.subscription == Subscription::AskedBy(sender.other())
        };
        if let Some(dialog) = self
            .dialogs
            .iter_mut()
            .find(is_asked)
            .filter(|_| status.is_final())
        {
            dialog.subscription = if status.is_success() {
                Subscription::Granted
            } else {
                Subscription::None
            };
            self.dialogs.retain(Dialog::is_in_use);
        }
    }

    /// Applies `request` to the dialog with `tag`, if there is one.
    pub(super) fn carry(&mut self, sender: Side, tag: u64, request: &Request) -> bool {
        if self
            .answered_at
            .is_some_and(|at| at.elapsed() > FORK_TIMEOUT)
        {
            self.dialogs.retain(|dialog| dialog.early_branch.is_none());
        }
        let Some(dialog) = self.dialogs.iter_mut().find(|dialog| dialog.tag == tag) else {
            return false;
        };
        // After a BYE, all that is left is to report on a transfer.
        let method = request.method().as_str();
        if self.is_invite && !dialog.has_session && !matches!(method, "NOTIFY" | "SUBSCRIBE") {
            return false;
        }
        let is_last = || {
            let state = request.headers().token("Subscription-State");
            state.is_some_and(|state| state.eq_ignore_ascii_case("terminated"))
        };
        match method {
            "BYE" => dialog.has_session = false,
            "REFER" | "SUBSCRIBE" if dialog.subscription == Subscription::None => {
                dialog.subscription = Subscription::AskedBy(sender);
            }
            "NOTIFY" if is_last() => dialog.subscription = Subscription::None,
            _ => {}
        }
        self.dialogs.retain(Dialog::is_in_use);
        self.seen_at = Instant::now();
        true
    }

    pub(super) fn is_answered(&self) -> bool {
        self.answered_at.is_some()
    }

    pub(super) fn is_over(&self) -> bool {
        self.dialogs.is_empty() && (self.is_answered() || self.pending.is_empty())
    }

    pub(super) fn has_expired(&self, limits: &Limits) -> bool {
        let limit = limits.dialog_timeout;
        self.seen_at.elapsed()
            > if self.is_answered() {
                limit
            } else {
                limit.min(EARLY_TIMEOUT)
            }
    }

    fn dialog(&mut self, tag: u64, branch: u64) -> Option<&mut Dialog> {
        if self.dialogs.iter().all(|dialog| dialog.tag != tag) {
            let has_session = self.is_invite;
            let subscription = if has_session {
                Subscription::None
            } else {
                Subscription::Granted
            };
            let dialog = Dialog {
                tag,
                early_branch: Some(branch),
                has_session,
                subscription,
            };
            push_bounded(&mut self.dialogs, dialog);
        }
        self.dialogs.iter_mut().find(|dialog| dialog.tag == tag)
    }
}

impl Dialog {
    fn is_in_use(&self) -> bool {
        self.has_session || self.subscription != Subscription::None
    }
}

/// The oldest makes room, since the fork that is answered comes last.
fn push_bounded<T>(forks: &mut Vec<T>, fork: T) {
    if forks.len() == MAX_FORKS {
        forks.remove(0);
    }
    forks.push(fork);
}
