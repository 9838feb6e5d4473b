//! Which dialogs are known with each peer, learnt from the messages that cross its links.
//!
//! A dialog needs a request and an answer from the other side, so neither side's word alone makes
//! one. Only keyed hashes are kept, so that an entry has a fixed size.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use ng911_tls::pki::Fingerprint;
use ng911_tls::{IdType, Peer};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{Headers, Limits, Message, Method, Request, Response};

/// What each peer may hold however full the table is.
const GUARANTEED: usize = 16;
const MAX_FORKS: usize = 8;
/// For a request with no final answer: above a proxy's Timer C.
const EARLY_TIMEOUT: Duration = Duration::from_secs(300);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Us,
    Peer,
}

impl Side {
    fn other(self) -> Self {
        if self == Self::Us { Self::Peer } else { Self::Us }
    }
}

/// Every member's dialogs. They outlive a link, since the peer may reconnect or be dialled.
pub(crate) struct Table {
    members: Mutex<(HashMap<Owner, Arc<Dialogs>>, Instant)>,
    budget: Arc<Budget>,
}

/// By iD where there is one, so that a renewed certificate keeps its calls.
#[derive(PartialEq, Eq, Hash)]
enum Owner {
    Id(IdType, String),
    Subject(Fingerprint),
}

struct Budget {
    limits: Limits,
    used: AtomicUsize,
}

impl Table {
    pub(crate) fn new(limits: Limits) -> Self {
        let budget = Arc::new(Budget { limits, used: 0.into() });
        Self { members: Mutex::new((HashMap::new(), Instant::now())), budget }
    }

    /// Anyone but a member gets dialogs that end with its link.
    pub(crate) fn dialogs_with(&self, peer: Option<&Peer>) -> Arc<Dialogs> {
        let new = |is_member| Dialogs::new(self.budget.clone(), is_member);
        let Some(peer) = peer.filter(|peer| peer.is_member()) else { return new(false) };
        let owner = match peer.quad_id() {
            Some(quad_id) => Owner::Id(quad_id.id_type(), quad_id.id().to_ascii_lowercase()),
            None => Owner::Subject(peer.certificate().subject_id()),
        };
        let (members, swept_at) = &mut *self.members.lock();
        if swept_at.elapsed() > SWEEP_INTERVAL {
            *swept_at = Instant::now();
            members.retain(|_, dialogs| {
                dialogs.change(|calls| calls.sweep(&self.budget.limits));
                Arc::strong_count(dialogs) > 1 || !dialogs.calls.lock().by_key.is_empty()
            });
        }
        members.entry(owner).or_insert_with(|| new(true)).clone()
    }
}

/// The dialogs with one peer.
pub(crate) struct Dialogs {
    calls: Mutex<Calls>,
    secret: RandomState,
    budget: Arc<Budget>,
    is_member: bool,
}

struct Calls {
    /// By Call-ID, the side that began it, and that side's tag.
    by_key: HashMap<u64, Call>,
    swept_at: Instant,
}

/// One dialog-forming request, and the dialogs that its answers made.
struct Call {
    is_invite: bool,
    is_answered: bool,
    dialogs: Vec<Dialog>,
    seen_at: Instant,
}

/// A dialog lasts while it has a usage (RFC 5057).
struct Dialog {
    tag: u64,
    has_session: bool,
    has_subscription: bool,
}

impl Dialogs {
    fn new(budget: Arc<Budget>, is_member: bool) -> Arc<Self> {
        let calls = Mutex::new(Calls { by_key: HashMap::new(), swept_at: Instant::now() });
        Arc::new(Self { calls, secret: RandomState::new(), budget, is_member })
    }

    /// Takes note of a message, and tells whether it is a request inside a known dialog.
    pub(crate) fn observe(&self, message: &Message, sender: Side) -> bool {
        self.budget.limits.dialogs_per_peer > 0
            && self.change(|calls| match message {
                Message::Request(request) => {
                    let is_inside = self.continue_dialog(calls, request, sender);
                    if !is_inside && request.method().starts_dialog() {
                        self.begin(calls, request, sender);
                    }
                    is_inside
                }
                Message::Response(response) => {
                    self.answer(calls, response, sender);
                    false
                }
            })
    }

    fn begin(&self, calls: &mut Calls, request: &Request, sender: Side) {
        let Budget { limits, used } = &*self.budget;
        if calls.swept_at.elapsed() > SWEEP_INTERVAL {
            calls.sweep(limits);
        }
        let share = if self.is_member { limits.dialogs } else { limits.dialogs / 2 };
        let held = calls.by_key.len();
        if held >= limits.dialogs_per_peer || (held >= GUARANTEED && used.load(Relaxed) >= share) {
            calls.forget_oldest();
        }
        let key = self.key(request.headers(), sender, request.headers().from_tag());
        if calls.live(key, limits).is_none() {
            let is_invite = *request.method() == Method::INVITE;
            let (dialogs, seen_at) = (Vec::new(), Instant::now());
            calls.by_key.insert(key, Call { is_invite, is_answered: false, dialogs, seen_at });
        }
    }

    fn answer(&self, calls: &mut Calls, response: &Response, sender: Side) -> Option<()> {
        let (headers, status) = (response.headers(), response.status());
        let (_, method) = headers.cseq().filter(|(_, method)| method.starts_dialog())?;
        let key = self.key(headers, sender.other(), headers.from_tag());
        let call = calls.live(key, &self.budget.limits)?;
        if call.is_invite != (method == Method::INVITE) {
            return None;
        }
        call.seen_at = Instant::now();
        match status.as_u16() {
            101..300 => {
                call.add(self.secret.hash_one(headers.to_tag()?));
                call.is_answered |= status.is_success();
            }
            300.. if !call.is_answered => drop(calls.by_key.remove(&key)),
            _ => {}
        }
        Some(())
    }

    fn continue_dialog(&self, calls: &mut Calls, request: &Request, sender: Side) -> bool {
        let headers = request.headers();
        let Some(to) = headers.to_tag() else { return false };
        let from = headers.from_tag().unwrap_or_default();
        [(sender, from, to), (sender.other(), to, from)].into_iter().any(|(caller, own, other)| {
            let (key, tag) = (self.key(headers, caller, Some(own)), self.secret.hash_one(other));
            let Some(call) = calls.live(key, &self.budget.limits) else { return false };
            // A NOTIFY may overtake the answer to its SUBSCRIBE (RFC 6665 section 4.1.2.4).
            if caller != sender && !call.is_invite && *request.method() == Method::NOTIFY {
                call.add(tag);
                call.is_answered = true;
            }
            let is_inside = call.carry(tag, request);
            if call.is_answered && call.dialogs.is_empty() {
                calls.by_key.remove(&key);
            }
            is_inside
        })
    }

    fn key(&self, headers: &Headers, caller: Side, tag: Option<&str>) -> u64 {
        self.secret.hash_one((headers.raw("Call-ID"), caller, tag.unwrap_or_default()))
    }

    fn change<T>(&self, change: impl FnOnce(&mut Calls) -> T) -> T {
        let mut calls = self.calls.lock();
        let before = calls.by_key.len();
        let outcome = change(&mut calls);
        if calls.by_key.len() != before {
            self.budget.used.fetch_add(calls.by_key.len().wrapping_sub(before), Relaxed);
        }
        outcome
    }
}

impl Drop for Dialogs {
    fn drop(&mut self) {
        self.change(|calls| calls.by_key.clear());
    }
}

impl Calls {
    fn live(&mut self, key: u64, limits: &Limits) -> Option<&mut Call> {
        self.by_key.get_mut(&key).filter(|call| !call.has_expired(limits))
    }

    fn sweep(&mut self, limits: &Limits) {
        self.swept_at = Instant::now();
        self.by_key.retain(|_, call| !call.has_expired(limits));
    }

    /// Unanswered ones go first, and several at a time so that a flood does not pay for a scan each.
    fn forget_oldest(&mut self) {
        let mut ranked: Vec<_> =
            self.by_key.iter().map(|(key, call)| (call.is_answered, call.seen_at, *key)).collect();
        ranked.sort_unstable();
        for (.., key) in ranked.iter().take(1 + ranked.len() / 32) {
            self.by_key.remove(key);
        }
    }
}

impl Call {
    fn add(&mut self, tag: u64) {
        if self.dialogs.iter().all(|dialog| dialog.tag != tag) {
            // The fork that is answered comes last.
            if self.dialogs.len() == MAX_FORKS {
                self.dialogs.remove(0);
            }
            let has_session = self.is_invite;
            self.dialogs.push(Dialog { tag, has_session, has_subscription: !has_session });
        }
    }

    /// Applies `request` to the dialog with `tag`, if there is one.
    fn carry(&mut self, tag: u64, request: &Request) -> bool {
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
            "REFER" | "SUBSCRIBE" => dialog.has_subscription = true,
            "NOTIFY" if is_last() => dialog.has_subscription = false,
            _ => {}
        }
        self.dialogs.retain(|dialog| dialog.has_session || dialog.has_subscription);
        self.seen_at = Instant::now();
        true
    }

    fn has_expired(&self, limits: &Limits) -> bool {
        let limit = limits.dialog_timeout;
        self.seen_at.elapsed() > if self.is_answered { limit } else { limit.min(EARLY_TIMEOUT) }
    }
}
