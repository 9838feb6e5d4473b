//! The requests that a link has yet to answer, so that they get an answer if it dies.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::dialog::{Dialogs, Side};
use crate::link::Link;
use crate::message::reply::Stub;
use crate::message::{Headers, Method, Request, Response, StatusCode};

/// With no news for this long, the sender has given up: it is above Timer C (RFC 3261 section 16.6).
const TIMEOUT: Duration = Duration::from_secs(300);
/// About what an entry costs beside its headers.
const OVERHEAD: usize = 128;

/// The final response that is owed for one request.
pub(super) struct Debt {
    stub: Stub,
    origin: Link,
    /// Where to note the answer, and as whose, if the link does not do that itself.
    dialogs: Option<(Arc<Dialogs>, Side)>,
    opens_dialog: bool,
    heard_at: Instant,
}

impl Debt {
    /// An ACK is owed nothing.
    pub(super) fn of(request: &Request, origin: &Link) -> Option<Self> {
        (*request.method() != Method::ACK).then(|| Self {
            stub: Stub::of(request),
            origin: origin.clone(),
            dialogs: None,
            opens_dialog: request.opens_dialog(),
            heard_at: Instant::now(),
        })
    }

    pub(super) fn noted_in(self, dialogs: Arc<Dialogs>, answerer: Side) -> Self {
        let dialogs = Some((dialogs, answerer));
        Self { dialogs, ..self }
    }

    /// Answers 503.
    pub(super) fn fail(self, cause: &str) {
        let Some(refusal) = self.stub.refusal(StatusCode::SERVICE_UNAVAILABLE, cause) else {
            return;
        };
        if let Some((dialogs, answerer)) = self.dialogs {
            dialogs.observe_response(&refusal, answerer);
        }
        self.origin.refuse(refusal);
    }

    fn size(&self) -> usize {
        self.stub.len() + OVERHEAD
    }
}

pub(super) struct Pending {
    debts: HashMap<u64, Debt>,
    bytes: usize,
    limit: usize,
    secret: RandomState,
}

impl Pending {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            debts: HashMap::new(),
            bytes: 0,
            limit,
            secret: RandomState::new(),
        }
    }

    /// `sent` are the headers of the request as it goes out.
    pub(super) fn add(&mut self, sent: &Headers, debt: Debt) {
        if self.bytes + debt.size() > self.limit {
            self.make_room();
        }

        self.bytes += debt.size();
        if let Some(replaced) = self.debts.insert(self.key(sent), debt) {
            self.bytes -= replaced.size();
        }
    }

    pub(super) fn take(&mut self, headers: &Headers) -> Option<Debt> {
        let debt = self.debts.remove(&self.key(headers))?;
        self.bytes -= debt.size();
        Some(debt)
    }

    /// Notes a response, and tells whether its request may open a dialog.
    pub(super) fn settle(&mut self, response: &Response) -> bool {
        if response.status().is_final() {
            return self
                .take(response.headers())
                .is_some_and(|debt| debt.opens_dialog);
        }

        let key = self.key(response.headers());
        let Some(debt) = self.debts.get_mut(&key) else {
            return false;
        };
        debt.heard_at = Instant::now();
        debt.opens_dialog
    }

    pub(super) fn take_all(&mut self) -> Vec<Debt> {
        self.bytes = 0;
        std::mem::take(&mut self.debts).into_values().collect()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.debts.is_empty()
    }

    /// Forgets those that have timed out, and then the oldest, down to three quarters of the limit.
    /// Their requests go on. They only lose the quick answer if the link dies.
    fn make_room(&mut self) {
        let mut by_age: Vec<_> = self
            .debts
            .iter()
            .map(|(key, debt)| (debt.heard_at, *key))
            .collect();
        by_age.sort_unstable();

        for (heard_at, key) in by_age {
            if self.bytes <= self.limit / 4 * 3 && heard_at.elapsed() < TIMEOUT {
                break;
            }
            if let Some(debt) = self.debts.remove(&key) {
                self.bytes -= debt.size();
            }
        }
    }

    fn key(&self, headers: &Headers) -> u64 {
        let is_cancel = headers
            .raw("CSeq")
            .is_some_and(|cseq| cseq.ends_with(b"CANCEL"));
        self.secret.hash_one((headers.transaction(), is_cancel))
    }
}
