//! The dialogs with one peer, learnt from the messages that cross its links.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::call::Call;
use super::party::Side;
use super::usages::Usages;
use crate::limits::Limits;
use crate::message::{Headers, Message, Method, Request, Response};

/// What each peer may hold however full the table is.
const GUARANTEED: usize = 16;
pub(super) const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// What all peers' dialogs count against.
pub(super) struct Budget {
    pub(super) limits: Limits,
    /// Whether a call is still known once it is over, so that its flow token opens nothing.
    pub(super) keeps_ended: bool,
    pub(super) used: AtomicUsize,
}

impl Budget {
    pub(super) fn is_spent_for(&self, is_member: bool) -> bool {
        let share = match is_member {
            true => self.limits.dialogs,
            false => self.limits.dialogs / 2,
        };
        self.used.load(Relaxed) >= share
    }
}

/// How a request stands to the dialogs that are known.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Standing {
    /// It is inside one.
    Inside(Opening),
    /// Its call is known, and has no dialog that takes it.
    Closed,
    Unknown,
}

/// How a dialog began.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Opening {
    pub(crate) caller: Side,
    pub(crate) is_invite: bool,
}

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

/// One way to read a message's tags: as those of a call that `caller` began.
struct Reading {
    caller: Side,
    call: u64,
    callee_tag: Option<u64>,
}

impl Dialogs {
    pub(super) fn new(budget: Arc<Budget>, is_member: bool) -> Arc<Self> {
        let calls = Calls {
            by_key: HashMap::new(),
            swept_at: Instant::now(),
        };
        Arc::new(Self {
            calls: Mutex::new(calls),
            secret: RandomState::new(),
            budget,
            is_member,
        })
    }

    /// Takes note of a message, and tells whether it is a request inside a known dialog.
    pub(crate) fn observe(&self, message: &Message, sender: Side) -> bool {
        match message {
            Message::Request(request) => self.observe_request(request, sender),
            Message::Response(response) => {
                self.observe_response(response, sender);
                false
            }
        }
    }

    pub(crate) fn observe_request(&self, request: &Request, sender: Side) -> bool {
        if !self.is_on() {
            return false;
        }

        self.change(|calls| {
            let is_inside = self.continue_dialog(calls, request, sender);
            if !is_inside && request.method().starts_dialog() {
                self.begin(calls, request, sender);
            }
            is_inside
        })
    }

    pub(crate) fn observe_response(&self, response: &Response, sender: Side) {
        if !self.is_on() {
            return;
        }
        let (headers, asker) = (response.headers(), sender.other());
        let Some((cseq, method)) = headers.cseq() else {
            return;
        };

        self.change(|calls| {
            for reading in self.readings(headers, asker) {
                let Some(call) = calls.live(reading.call, &self.budget.limits) else {
                    continue;
                };

                let is_like_opening =
                    method.starts_dialog() && (method == Method::INVITE) == call.is_invite();
                if is_like_opening && reading.caller == asker {
                    let branch = self.secret.hash_one(headers.branch());
                    call.answer(branch, reading.callee_tag, response.status());
                }
                if response.status().is_final()
                    && let Some(usages) = reading.callee_tag.and_then(|tag| call.usages(tag))
                {
                    usages.note_answer(response, (asker, cseq), &method);
                }
                self.forget_if_over(calls, reading.call);
            }
        });
    }

    /// This changes nothing.
    pub(crate) fn standing(&self, request: &Request, sender: Side) -> Standing {
        if request.headers().to_tag().is_none() {
            return Standing::Unknown;
        }

        let (mut calls, mut standing) = (self.calls.lock(), Standing::Unknown);
        for reading in self.readings(request.headers(), sender) {
            let Some(call) = calls.live(reading.call, &self.budget.limits) else {
                continue;
            };
            match reading.allows(call, request, sender) {
                Some(true) => {
                    let (caller, is_invite) = (reading.caller, call.is_invite());
                    return Standing::Inside(Opening { caller, is_invite });
                }
                Some(false) => standing = Standing::Closed,
                None => {}
            }
        }
        standing
    }

    /// Takes up the dialog of `request`, which began out of our sight.
    pub(crate) fn adopt(&self, request: &Request, sender: Side, opening: Opening) {
        let [own, other] = self.readings(request.headers(), sender);
        let reading = if opening.caller == sender { own } else { other };
        let Some(tag) = reading.callee_tag.filter(|_| self.is_on()) else {
            return;
        };

        self.change(|calls| {
            if calls.live(reading.call, &self.budget.limits).is_none() {
                let usages = match opening.is_invite {
                    true => Usages::session(),
                    false => Usages::any_subscription(opening.caller),
                };
                self.make_room(calls);
                calls.by_key.insert(reading.call, Call::new(usages, true));
            }
            if let Some(call) = calls.by_key.get_mut(&reading.call) {
                call.confirm(tag);
            }
        });
    }

    /// Forgets the calls that have expired, and tells whether any are left.
    pub(super) fn sweep(&self) -> bool {
        self.change(|calls| {
            calls.sweep(&self.budget.limits);
            !calls.by_key.is_empty()
        })
    }

    fn is_on(&self) -> bool {
        self.budget.limits.dialogs_per_peer > 0
    }

    fn begin(&self, calls: &mut Calls, request: &Request, sender: Side) {
        let [Reading { call: key, .. }, _] = self.readings(request.headers(), sender);

        // A caller tries again with the same tag after a challenge or a redirection.
        let known = calls.live(key, &self.budget.limits);
        let is_retry = request.headers().to_tag().is_none();
        if known.is_none_or(|call| is_retry && call.is_over()) {
            self.make_room(calls);
            let usages = Usages::opened_by(request, sender);
            calls.by_key.insert(key, Call::new(usages, false));
        }

        if let Some(call) = calls.by_key.get_mut(&key) {
            call.fork(self.secret.hash_one(request.headers().branch()));
        }
    }

    fn continue_dialog(&self, calls: &mut Calls, request: &Request, sender: Side) -> bool {
        if request.headers().to_tag().is_none() {
            return false;
        }

        for reading in self.readings(request.headers(), sender) {
            let (Some(call), Some(tag)) = (
                calls.live(reading.call, &self.budget.limits),
                reading.callee_tag,
            ) else {
                continue;
            };
            if reading.allows(call, request, sender) != Some(true) {
                continue;
            }

            if reading.is_first_word(call, request, sender) {
                call.confirm(tag);
            }
            if let Some(usages) = call.usages(tag) {
                usages.note_request(request, sender);
            }
            self.forget_if_over(calls, reading.call);
            return true;
        }
        false
    }

    /// The side that sent a request, `asker`, may have begun the call or answered it.
    fn readings(&self, headers: &Headers, asker: Side) -> [Reading; 2] {
        let call_id = headers.raw("Call-ID");
        let (from, to) = (headers.from_tag().unwrap_or_default(), headers.to_tag());
        let reading = |caller, caller_tag: &str, callee_tag: Option<&str>| Reading {
            caller,
            call: self.secret.hash_one((call_id, caller, caller_tag)),
            callee_tag: callee_tag.map(|tag| self.secret.hash_one(tag)),
        };

        [
            reading(asker, from, to),
            reading(asker.other(), to.unwrap_or_default(), Some(from)),
        ]
    }

    fn make_room(&self, calls: &mut Calls) {
        let limits = &self.budget.limits;
        if calls.swept_at.elapsed() > SWEEP_INTERVAL {
            calls.sweep(limits);
        }

        let held = calls.by_key.len();
        let is_over_share = held >= GUARANTEED && self.budget.is_spent_for(self.is_member);
        if held >= limits.dialogs_per_peer || is_over_share {
            calls.forget_oldest();
        }
    }

    fn forget_if_over(&self, calls: &mut Calls, key: u64) {
        if !self.budget.keeps_ended && calls.by_key.get(&key).is_some_and(Call::is_over) {
            calls.by_key.remove(&key);
        }
    }

    /// Keeps the budget in step with whatever `change` adds or removes.
    fn change<T>(&self, change: impl FnOnce(&mut Calls) -> T) -> T {
        let mut calls = self.calls.lock();
        let before = calls.by_key.len();
        let outcome = change(&mut calls);

        if calls.by_key.len() != before {
            let difference = calls.by_key.len().wrapping_sub(before);
            self.budget.used.fetch_add(difference, Relaxed);
        }
        outcome
    }
}

impl Drop for Dialogs {
    fn drop(&mut self) {
        self.change(|calls| calls.by_key.clear());
    }
}

impl Reading {
    fn allows(&self, call: &Call, request: &Request, sender: Side) -> Option<bool> {
        let tag = self.callee_tag?;
        match call.awaits(tag) && self.is_first_word(call, request, sender) {
            true => Some(true),
            false => call.allows(tag, request.method()),
        }
    }

    /// A NOTIFY may overtake the answer to its SUBSCRIBE (RFC 6665 section 4.1.2.4).
    fn is_first_word(&self, call: &Call, request: &Request, sender: Side) -> bool {
        self.caller != sender && !call.is_invite() && *request.method() == Method::NOTIFY
    }
}

impl Calls {
    fn live(&mut self, key: u64, limits: &Limits) -> Option<&mut Call> {
        self.by_key
            .get_mut(&key)
            .filter(|call| !call.has_expired(limits))
    }

    fn sweep(&mut self, limits: &Limits) {
        self.swept_at = Instant::now();
        self.by_key.retain(|_, call| !call.has_expired(limits));
    }

    /// Those that are over go first, then unanswered ones, and several at a time so that a flood
    /// does not pay for a scan each.
    fn forget_oldest(&mut self) {
        let mut ranked = Vec::with_capacity(self.by_key.len());
        for (key, call) in &self.by_key {
            ranked.push((!call.is_over(), call.is_answered(), call.seen_at, *key));
        }
        if ranked.is_empty() {
            return;
        }

        let over = ranked.iter().filter(|(is_live, ..)| !is_live).count();
        let last = (ranked.len() / 32).max(over / 4);
        ranked.select_nth_unstable(last);
        for (.., key) in &ranked[..=last] {
            self.by_key.remove(key);
        }
    }
}
