//! Who names whom among many certificates, in linear time. No signature is checked.

use std::collections::{HashMap, VecDeque};

use crate::Certificate;

/// Finds a certificate's issuer among many, by the rule of [`Certificate::names_issuer`].
#[doc(hidden)]
pub struct Issuers<'a> {
    all: &'a [Certificate],
    index: Index<'a>,
}

impl<'a> Issuers<'a> {
    pub fn new(all: &'a [Certificate]) -> Self {
        let index = Index::new(all, Link::as_issuer);
        Self { all, index }
    }

    /// The first that `child` names.
    pub fn of(&self, child: &'a Certificate) -> Option<&'a Certificate> {
        let lists = self.index.lists(Link::to_issuer(child));
        let first = lists.filter_map(VecDeque::front).min()?;
        Some(&self.all[*first])
    }
}

/// The certificates that no other names as its issuer.
pub(super) fn holders(all: &[Certificate]) -> Vec<&Certificate> {
    let children = Index::new(all, Link::to_issuer);

    let mut holders = Vec::new();
    for (position, certificate) in all.iter().enumerate() {
        let mut named_by = children.lists(Link::as_issuer(certificate)).flatten();
        if named_by.all(|child| *child == position) {
            holders.push(certificate);
        }
    }
    holders
}

/// `leaf`, its issuers in order, and then the rest of `all`.
pub(super) fn ordered(leaf: &Certificate, all: &[Certificate]) -> Vec<Certificate> {
    let mut issuers = Index::new(all, Link::as_issuer);
    let mut is_used: Vec<bool> = all.iter().map(|other| other == leaf).collect();

    let mut chain = vec![leaf.clone()];
    let mut child = leaf;
    while let Some(position) = issuers.first_unused(Link::to_issuer(child), &is_used) {
        is_used[position] = true;
        child = &all[position];
        chain.push(child.clone());
    }

    for (other, is_used) in all.iter().zip(is_used) {
        if !is_used {
            chain.push(other.clone());
        }
    }
    chain
}

/// Those of `all` that lie above `leaf` by any route, cross-certificates included.
pub(super) fn ancestors(leaf: &Certificate, all: &[Certificate]) -> Vec<Certificate> {
    let mut by_subject: HashMap<&[u8], Vec<usize>> = HashMap::new();
    for (position, certificate) in all.iter().enumerate() {
        let namesakes = by_subject.entry(certificate.subject_der()).or_default();
        namesakes.push(position);
    }

    // By name alone, since a peer's path building may not look at key identifiers.
    let mut found = Vec::new();
    let mut wanted = vec![leaf.issuer_der()];
    while let Some(name) = wanted.pop() {
        for position in by_subject.remove(name).unwrap_or_default() {
            found.push(position);
            wanted.push(all[position].issuer_der());
        }
    }

    found.sort_unstable();
    found.into_iter().map(|at| all[at].clone()).collect()
}

/// One end of the link between a certificate and its issuer. Two ends fit if their names are
/// equal, and their key identifiers are equal or one is missing.
#[derive(Clone, Copy)]
struct Link<'a> {
    name: &'a [u8],
    key_id: Option<&'a [u8]>,
}

impl<'a> Link<'a> {
    fn as_issuer(certificate: &'a Certificate) -> Self {
        Self {
            name: certificate.subject_der(),
            key_id: certificate.extensions().subject_key_id.as_deref(),
        }
    }

    fn to_issuer(certificate: &'a Certificate) -> Self {
        Self {
            name: certificate.issuer_der(),
            key_id: certificate.extensions().authority_key_id.as_deref(),
        }
    }

    /// The lists that hold the ends which fit this one.
    fn fitting(self) -> impl Iterator<Item = (&'a [u8], Group<'a>)> {
        let groups = match self.key_id {
            None => [Some(Group::All), None],
            id => [Some(Group::KeyId(id)), Some(Group::KeyId(None))],
        };
        groups.into_iter().flatten().map(move |g| (self.name, g))
    }
}

/// Which of the certificates with one name a list holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group<'a> {
    All,
    KeyId(Option<&'a [u8]>),
}

/// Positions of certificates, in ascending order.
struct Index<'a>(HashMap<(&'a [u8], Group<'a>), VecDeque<usize>>);

impl<'a> Index<'a> {
    fn new(all: &'a [Certificate], end: fn(&'a Certificate) -> Link<'a>) -> Self {
        let mut lists: HashMap<_, VecDeque<usize>> = HashMap::new();
        for (position, certificate) in all.iter().enumerate() {
            let Link { name, key_id } = end(certificate);
            for group in [Group::All, Group::KeyId(key_id)] {
                lists.entry((name, group)).or_default().push_back(position);
            }
        }
        Self(lists)
    }

    fn lists(&self, link: Link<'a>) -> impl Iterator<Item = &VecDeque<usize>> {
        link.fitting().filter_map(|key| self.0.get(&key))
    }

    /// Forgets the used positions that it passes, so that each is passed once.
    fn first_unused(&mut self, link: Link<'a>, is_used: &[bool]) -> Option<usize> {
        for key in link.fitting() {
            let Some(list) = self.0.get_mut(&key) else {
                continue;
            };
            while list.front().is_some_and(|position| is_used[*position]) {
                list.pop_front();
            }
        }
        self.lists(link).filter_map(VecDeque::front).min().copied()
    }
}
