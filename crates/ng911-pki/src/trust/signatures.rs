//! The signature checks of one path search: the only costly part of it, and so the part that has
//! a budget.

use std::collections::{HashMap, HashSet, VecDeque};

use moka::sync::Cache;

use crate::signature::{PublicKey, Signed};
use crate::{Algorithms, Certificate, Fingerprint};

/// How many signatures may fail to verify before a search gives up. A chain with key identifiers
/// needs none of these, whatever is sent beside it.
const MAX_FAILURES: usize = 3;

/// A key that is trusted to sign certificates: an anchor's, or that of a CA below one.
#[derive(Clone, Copy)]
pub(super) struct Issuer<'a> {
    /// The content of its subject name.
    pub(super) name: &'a [u8],
    pub(super) key_id: Option<&'a [u8]>,
    pub(super) key: PublicKey<'a>,
}

impl<'a> Issuer<'a> {
    pub(super) fn of(ca: &'a Certificate) -> Self {
        Self {
            name: ca.subject_content(),
            key_id: ca.extensions().subject_key_id.as_deref(),
            key: ca.verifying_key(),
        }
    }
}

/// The search has seen too many bad signatures to check another.
pub(super) struct OverBudget;

/// Who signed what, as far as one search has found out.
pub(super) struct Signatures<'a> {
    algorithms: Algorithms,
    /// Good signatures on CA certificates, from earlier searches. With these, a new leaf under
    /// known ICAs costs one public-key operation.
    remembered: &'a Cache<Fingerprint, ()>,
    signers: HashMap<Fingerprint, PublicKey<'a>>,
    failures: HashSet<(Fingerprint, PublicKey<'a>)>,
    max_failures: usize,
}

impl<'a> Signatures<'a> {
    /// `namesakes` is how many more CAs of one name the operator has configured than one. Without
    /// key identifiers, each of them has to be tried.
    pub(super) fn new(
        algorithms: Algorithms,
        remembered: &'a Cache<Fingerprint, ()>,
        namesakes: usize,
    ) -> Self {
        Self {
            algorithms,
            remembered,
            signers: HashMap::new(),
            failures: HashSet::new(),
            max_failures: MAX_FAILURES + namesakes,
        }
    }

    /// Works down from `anchors`, and gives those of `certificates` that it reaches, each with the
    /// key that signed it.
    ///
    /// A key is used only once its own certificate has verified. So a stranger cannot choose a
    /// slow key, and nothing below a forged certificate is looked at.
    pub(super) fn descend(
        &mut self,
        anchors: impl IntoIterator<Item = Issuer<'a>>,
        certificates: &[&'a Certificate],
        may_issue: impl Fn(&Certificate) -> bool,
    ) -> Vec<(&'a Certificate, PublicKey<'a>)> {
        let mut untried = VecDeque::new();
        for anchor in anchors {
            add_children(&mut untried, anchor, certificates);
        }

        let mut reached = Vec::new();
        let mut bodies = HashSet::new();
        while let Some((issuer, child)) = untried.pop_front() {
            // Anybody can make a second ECDSA signature from the first, so copies go by body.
            if bodies.contains(child.body()) {
                continue;
            }
            let Ok(true) = self.check(child, issuer.key) else {
                continue;
            };

            bodies.insert(child.body());
            reached.push((child, issuer.key));
            if may_issue(child) {
                add_children(&mut untried, Issuer::of(child), certificates);
            }
        }
        reached
    }

    /// Whether `key` signed `child`. No pair is verified twice.
    pub(super) fn check(
        &mut self,
        child: &Certificate,
        key: PublicKey<'a>,
    ) -> Result<bool, OverBudget> {
        let id = child.fingerprint();
        if let Some(signer) = self.signers.get(&id) {
            return Ok(*signer == key);
        }
        if self.failures.contains(&(id, key)) {
            return Ok(false);
        }
        if self.failures.len() >= self.max_failures {
            return Err(OverBudget);
        }

        let is_good = self.verify(child, key);
        if is_good {
            self.signers.insert(id, key);
        } else {
            self.failures.insert((id, key));
        }
        Ok(is_good)
    }

    fn verify(&self, child: &Certificate, key: PublicKey<'_>) -> bool {
        let verify = || {
            Signed::parse(child.der())
                .is_ok_and(|signed| signed.verify(key, self.algorithms).is_ok())
        };
        if !child.is_ca() {
            return verify();
        }

        let link = Fingerprint::of_parts([key.algorithm, key.bits, child.fingerprint().as_bytes()]);
        if self.remembered.get(&link).is_some() {
            return true;
        }
        let is_good = verify();
        if is_good {
            self.remembered.insert(link, ());
        }
        is_good
    }
}

/// Queues the certificates that name `issuer`, those with its key identifier first. The rest are
/// still tried, since a wrong identifier is no reason to turn a call away.
fn add_children<'a>(
    untried: &mut VecDeque<(Issuer<'a>, &'a Certificate)>,
    issuer: Issuer<'a>,
    certificates: &[&'a Certificate],
) {
    for &child in certificates {
        if child.issuer_content() != issuer.name {
            continue;
        }

        let key_id = child.extensions().authority_key_id.as_deref();
        if key_id.is_some() && key_id == issuer.key_id {
            untried.push_front((issuer, child));
        } else {
            untried.push_back((issuer, child));
        }
    }
}
