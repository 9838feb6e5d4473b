//! The signature checks of one path search: the only costly part of it, and so the part that has
//! a budget.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use moka::sync::Cache;

use crate::signature::{PublicKey, Signed};
use crate::{Algorithms, Certificate, Fingerprint};

/// How many signatures may fail to verify before a search gives up. A chain with key identifiers
/// needs none of these, unless forgeries with the same identifiers are sent ahead of it.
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
    has_given_up: bool,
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
            has_given_up: false,
        }
    }

    /// Works down from `anchors`, and gives those of `certificates` that it reaches, each with the
    /// key that signed it. They come leaf first, and then as they were sent.
    ///
    /// A key is used only once its own certificate has verified. So a stranger cannot choose a
    /// slow key, and nothing below a forged certificate is looked at.
    pub(super) fn descend(
        &mut self,
        anchors: impl IntoIterator<Item = Issuer<'a>>,
        certificates: &[&'a Certificate],
        may_issue: impl Fn(&Certificate) -> bool,
    ) -> Vec<(&'a Certificate, PublicKey<'a>)> {
        let mut untried = Untried::default();
        for anchor in anchors {
            untried.add_children(anchor, 0, certificates);
        }

        let mut reached = Vec::new();
        let mut bodies = HashSet::new();
        while let Some((issuer, depth, child)) = untried.pop() {
            // Anybody can make a second ECDSA signature from the first, so copies go by body.
            if bodies.contains(child.body()) {
                continue;
            }
            let Ok(true) = self.check(child, issuer.key) else {
                continue;
            };

            bodies.insert(child.body());
            reached.push((child, issuer.key));
            let ca = Issuer::of(child);
            if !may_issue(child) || untried.has_key(ca) {
                continue;
            }

            // One more key to guess among. Only a trusted CA can have made it.
            if untried.has_name(ca) {
                self.max_failures += 1;
            }
            untried.add_children(ca, depth + 1, certificates);
        }
        reached
    }

    /// Whether a signature was left unchecked for lack of budget.
    pub(super) fn has_given_up(&self) -> bool {
        self.has_given_up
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
            self.has_given_up = true;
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

/// The signatures that are still to be checked, the likeliest first: by fit, then furthest from
/// the anchor, then as they were sent.
#[derive(Default)]
struct Untried<'a> {
    pairs: BTreeMap<Rank, (Issuer<'a>, &'a Certificate)>,
    added: usize,
    /// The keys whose children have been added, by name.
    keys: HashMap<&'a [u8], Vec<PublicKey<'a>>>,
}

/// The fit, the issuer's distance from its anchor, and the order of arrival.
type Rank = (Fit, Reverse<usize>, usize);

impl<'a> Untried<'a> {
    /// Queues those of `certificates` that have the name of `issuer` as their issuer's.
    fn add_children(&mut self, issuer: Issuer<'a>, depth: usize, certificates: &[&'a Certificate]) {
        for (position, &child) in certificates.iter().enumerate() {
            if child.issuer_content() != issuer.name {
                continue;
            }

            let fit = Fit::of(child, issuer, position == 0);
            self.pairs
                .insert((fit, Reverse(depth), self.added), (issuer, child));
            self.added += 1;

            let keys = self.keys.entry(issuer.name).or_default();
            if !keys.contains(&issuer.key) {
                keys.push(issuer.key);
            }
        }
    }

    fn pop(&mut self) -> Option<(Issuer<'a>, usize, &'a Certificate)> {
        let ((_, Reverse(depth), _), (issuer, child)) = self.pairs.pop_first()?;
        Some((issuer, depth, child))
    }

    fn has_name(&self, ca: Issuer<'a>) -> bool {
        self.keys.contains_key(ca.name)
    }

    fn has_key(&self, ca: Issuer<'a>) -> bool {
        self.keys
            .get(ca.name)
            .is_some_and(|keys| keys.contains(&ca.key))
    }
}

/// How well a certificate fits an issuer of the right name, the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// The key identifiers agree, or it is the leaf and they do not disagree.
    Likely,
    /// With no identifier to go by, a rollover certificate may bring the key that signed the rest.
    Rollover,
    Unknown,
    /// It is still tried, since a wrong identifier is no reason to turn a call away.
    Unlikely,
}

impl Fit {
    fn of(child: &Certificate, issuer: Issuer<'_>, is_leaf: bool) -> Self {
        let named = child.extensions().authority_key_id.as_deref();
        match named.zip(issuer.key_id) {
            Some((named, actual)) if named == actual => Self::Likely,
            Some(_) => Self::Unlikely,
            None if is_leaf => Self::Likely,
            None if child.subject_content() == issuer.name => Self::Rollover,
            None => Self::Unknown,
        }
    }
}
