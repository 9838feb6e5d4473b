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

mod call;

use call::Call;

/// What each peer may hold however full the table is.
const GUARANTEED: usize = 16;
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Us,
    Peer,
}

impl Side {
    fn other(self) -> Self {
        if self == Self::Us {
            Self::Peer
        } else {
            Self::Us
        }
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
        let budget = Arc::new(Budget {
            limits,
            used: 0.into(),
        });
        Self {
            members: Mutex::new((HashMap::new(), Instant::now())),
            budget,
        }
    }

    /// Anyone but a member gets dialogs that end with its link.
    pub(crate) fn dialogs_with(&self, peer: Option<&Peer>) -> Arc<Dialogs> {
        let new = |is_member| Dialogs::new(self.budget.clone(), is_member);
        let Some(peer) = peer.filter(|peer| peer.is_member()) else {
            return new(false);
        };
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

impl Dialogs {
    fn new(budget: Arc<Budget>, is_member: bool) -> Arc<Self> {
        let calls = Mutex::new(Calls {
            by_key: HashMap::new(),
            swept_at: Instant::now(),
        });
        Arc::new(Self {
            calls,
            secret: RandomState::new(),
            budget,
            is_member,
        })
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
        let share = if self.is_member {
            limits.dialogs
        } else {
            limits.dialogs / 2
        };
        let held = calls.by_key.len();
        if held >= limits.dialogs_per_peer || (held >= GUARANTEED && used.load(Relaxed) >= share) {
            calls.forget_oldest();
        }
        let key = self.key(request.headers(), sender, request.headers().from_tag());
        if calls.live(key, limits).is_none() {
            calls
                .by_key
                .insert(key, Call::new(*request.method() == Method::INVITE));
        }
        let branch = self.secret.hash_one(request.headers().branch());
        calls.by_key.entry(key).and_modify(|call| call.fork(branch));
    }

    fn answer(&self, calls: &mut Calls, response: &Response, sender: Side) -> Option<()> {
        let (headers, status) = (response.headers(), response.status());
        let (_, method) = headers
            .cseq()
            .filter(|(_, method)| method.starts_dialog())?;
        let branch = self.secret.hash_one(headers.branch());
        let (from, to) = (headers.from_tag().unwrap_or_default(), headers.to_tag());
        for (caller, own, other) in [(sender.other(), Some(from), to), (sender, to, Some(from))] {
            let key = self.key(headers, caller, own);
            let Some(call) = calls.live(key, &self.budget.limits) else {
                continue;
            };
            let tag = other.map(|tag| self.secret.hash_one(tag));
            match (call.is_invite, method == Method::INVITE) {
                (true, false) => call.answer_subscription(sender, tag, status),
                (a, b) if a == b && caller != sender => call.answer(branch, tag, status),
                _ => {}
            }
            if call.is_over() {
                calls.by_key.remove(&key);
            }
        }
        Some(())
    }

    fn continue_dialog(&self, calls: &mut Calls, request: &Request, sender: Side) -> bool {
        let headers = request.headers();
        let Some(to) = headers.to_tag() else {
            return false;
        };
        let from = headers.from_tag().unwrap_or_default();
        [(sender, from, to), (sender.other(), to, from)]
            .into_iter()
            .any(|(caller, own, other)| {
                let (key, tag) = (
                    self.key(headers, caller, Some(own)),
                    self.secret.hash_one(other),
                );
                let Some(call) = calls.live(key, &self.budget.limits) else {
                    return false;
                };
                // A NOTIFY may overtake the answer to its SUBSCRIBE (RFC 6665 section 4.1.2.4).
                if caller != sender && !call.is_invite && *request.method() == Method::NOTIFY {
                    call.confirm(tag);
                }
                let is_inside = call.carry(sender, tag, request);
                if call.is_over() {
                    calls.by_key.remove(&key);
                }
                is_inside
            })
    }

    fn key(&self, headers: &Headers, caller: Side, tag: Option<&str>) -> u64 {
        self.secret
            .hash_one((headers.raw("Call-ID"), caller, tag.unwrap_or_default()))
    }

    fn change<T>(&self, change: impl FnOnce(&mut Calls) -> T) -> T {
        let mut calls = self.calls.lock();
        let before = calls.by_key.len();
        let outcome = change(&mut calls);
        if calls.by_key.len() != before {
            self.budget
                .used
                .fetch_add(calls.by_key.len().wrapping_sub(before), Relaxed);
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
        self.by_key
            .get_mut(&key)
            .filter(|call| !call.has_expired(limits))
    }

    fn sweep(&mut self, limits: &Limits) {
        self.swept_at = Instant::now();
        self.by_key.retain(|_, call| !call.has_expired(limits));
    }

    /// Unanswered ones go first, and several at a time so that a flood does not pay for a scan each.
    fn forget_oldest(&mut self) {
        let mut ranked: Vec<_> = self
            .by_key
            .iter()
            .map(|(key, call)| (call.is_answered(), call.seen_at, *key))
            .collect();
        ranked.sort_unstable();
        for (.., key) in ranked.iter().take(1 + ranked.len() / 32) {
            self.by_key.remove(key);
        }
    }
}
