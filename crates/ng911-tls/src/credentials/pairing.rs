//! Which certificate of a file is ours, and which key belongs to it.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;

use ng911_pki::Certificate;
use rustls::sign::SigningKey;

/// What a key is wanted for. A keystore may hold a Signing pair beside the Authentication pair.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    Tls,
    Records,
}

impl Job {
    /// Whether `leaf` is of the kind that is issued for this job.
    pub(super) fn prefers(self, leaf: &Certificate) -> bool {
        match self {
            Self::Tls => leaf.is_for_tls(),
            Self::Records => !leaf.is_for_tls() && leaf.may_sign(),
        }
    }
}

pub(super) struct Pair<'a> {
    pub(super) leaf: &'a Certificate,
    pub(super) key: &'a Arc<dyn SigningKey>,
}

/// Each of `certificates` whose key is among `keys`, the best for `job` first.
pub(super) fn pairs<'a>(
    job: Job,
    certificates: &'a [Certificate],
    keys: &'a [Arc<dyn SigningKey>],
) -> Vec<Pair<'a>> {
    let mut by_public_key = HashMap::new();
    // A key that does not tell its public half is taken on trust.
    let mut unknown = None;
    for key in keys {
        match key.public_key() {
            Some(public_key) => _ = by_public_key.insert(public_key.to_vec(), key),
            None => unknown = Some(key),
        }
    }

    let mut pairs = Vec::new();
    for leaf in certificates {
        if let Some(key) = by_public_key.get(leaf.public_key()).copied().or(unknown) {
            pairs.push(Pair { leaf, key });
        }
    }

    // A keystore may also hold a pair that was renewed.
    pairs.sort_by_key(|Pair { leaf, .. }| {
        (
            leaf.is_ca(),
            !job.prefers(leaf),
            !leaf.may_sign(),
            Reverse(leaf.not_after()),
        )
    });
    pairs
}
