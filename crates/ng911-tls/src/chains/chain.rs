use std::sync::Arc;

use ng911_identity::{Caller, Requirement, Status};
use ng911_pki::{Certificate, Purpose, Reason, Refusal, Timestamp, VerifiedPath};

use super::presented::{Presented, Usage};
use crate::status::{Evidence, StatusStore, Watch};

/// The memory that counts as one of `cached_peers`.
const BYTES_PER_PEER: usize = 8 << 10;

/// A presented chain that has verified under one trust store, and the watches on its path.
pub(crate) struct Chain {
    pub(super) presented: Presented,
    pub(super) generation: u64,
    pub(crate) path: VerifiedPath,
    /// Leaf first. An outsider has none.
    pub(crate) watches: Vec<Arc<Watch>>,
}

impl Chain {
    pub(super) fn new(
        presented: Presented,
        generation: u64,
        path: VerifiedPath,
        store: &StatusStore,
    ) -> Self {
        Self {
            watches: watch_path(&path, store),
            presented,
            generation,
            path,
        }
    }

    /// Whether its holder is a TLS server.
    pub(crate) fn is_server(&self) -> bool {
        matches!(self.presented.usage, Usage::Tls(Purpose::Server))
    }

    /// The worst on the path.
    pub(crate) fn status(&self, now: Timestamp) -> Status {
        self.watches
            .iter()
            .map(|watch| watch.status(now))
            .max()
            .unwrap_or(Status::Unchecked)
    }

    pub(crate) fn caller(&self, status: Status) -> Caller<'_> {
        match self.path.is_member() {
            true => Caller::Member {
                quad_id: self.path.quad_id(),
                status,
            },
            false => Caller::Outsider,
        }
    }

    pub(crate) fn evidence(&self, now: Timestamp) -> Vec<Evidence> {
        self.watches
            .iter()
            .map(|watch| watch.evidence(now))
            .collect()
    }

    pub(crate) fn check_unrevoked(&self, now: Timestamp) -> Result<(), Refusal> {
        check_unrevoked(&self.path, &self.watches, now)
    }

    pub(crate) fn check_confirmed(&self, now: Timestamp) -> Result<(), Refusal> {
        for watch in &self.watches {
            let status = watch.status(now);
            if status != Status::Confirmed {
                return Err(self.refusal(Reason::Unconfirmed(status), watch));
            }
        }
        Ok(())
    }

    /// Whether the holder would meet `requirement`, if its status were `status`.
    pub(crate) fn check_requirement(
        &self,
        requirement: &Requirement,
        status: Status,
    ) -> Result<(), Refusal> {
        let outcome = requirement.check(self.caller(status));
        outcome.map_err(|denial| self.path.refusal(Reason::Requirement(denial)))
    }

    pub(super) fn revoked_ca(&self, now: Timestamp) -> Option<&Certificate> {
        let mut cas = self.watches.iter().skip(1);
        cas.find(|watch| watch.status(now) == Status::Revoked)
            .map(|watch| &watch.certificate)
    }

    /// An ordinary chain weighs 1; one that is padded with extras takes the room of several.
    pub(super) fn weight(&self) -> u32 {
        // All the peers of a CA share its certificate.
        let extras = self.presented.others.iter();
        let extras = extras.filter(|other| !self.path.certificates().contains(other));

        let bytes =
            self.presented.leaf.bytes_held() + extras.map(Certificate::bytes_held).sum::<usize>();
        u32::try_from(bytes.div_ceil(BYTES_PER_PEER)).unwrap_or(u32::MAX)
    }

    /// The same path, as if the peer had sent only certificates that are on it, in order.
    pub(super) fn trimmed(&self) -> Self {
        Self {
            presented: self.presented.only(self.path.certificates()),
            generation: self.generation,
            path: self.path.clone(),
            watches: self.watches.clone(),
        }
    }

    fn refusal(&self, reason: Reason, watch: &Watch) -> Refusal {
        Refusal::new(reason, &watch.certificate, self.path.certificates())
    }
}

pub(crate) fn watch_path(path: &VerifiedPath, store: &StatusStore) -> Vec<Arc<Watch>> {
    store.watch_path(path)
}

pub(crate) fn check_unrevoked(
    path: &VerifiedPath,
    watches: &[Arc<Watch>],
    now: Timestamp,
) -> Result<(), Refusal> {
    match watches
        .iter()
        .find_map(|watch| Some((watch, watch.revocation(now)?)))
    {
        Some((watch, reason)) => Err(Refusal::new(
            reason,
            &watch.certificate,
            path.certificates(),
        )),
        None => Ok(()),
    }
}
