//! The ACK for a refusal goes to whoever refused, and no further (RFC 3261 section 17.1.1.3).

use std::hash::{BuildHasher, RandomState};

use parking_lot::Mutex;

use crate::message::{Headers, Method, Request, Response};
use crate::recent::Recent;

const CAPACITY: usize = 4096;

/// The INVITEs on one link that we refused ourselves, and whose ACKs have yet to come.
pub(super) struct OwnRefusals {
    transactions: Mutex<Recent<u64, ()>>,
    secret: RandomState,
}

impl OwnRefusals {
    pub(super) fn expect(&self, refusal: &Response) {
        let headers = refusal.headers();
        if matches!(headers.cseq(), Some((_, method)) if method == Method::INVITE) {
            self.transactions.lock().insert(self.key(headers), ());
        }
    }

    /// Whether `request` is the ACK for one of them.
    pub(super) fn absorb(&self, request: &Request) -> bool {
        if *request.method() != Method::ACK {
            return false;
        }

        let mut transactions = self.transactions.lock();
        !transactions.is_empty() && transactions.remove(self.key(request.headers())).is_some()
    }

    fn key(&self, headers: &Headers) -> u64 {
        self.secret.hash_one(headers.transaction())
    }
}

impl Default for OwnRefusals {
    fn default() -> Self {
        Self {
            transactions: Mutex::new(Recent::new(CAPACITY)),
            secret: RandomState::new(),
        }
    }
}
