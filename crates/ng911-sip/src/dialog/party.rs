//! Who is at the far end of a dialog.

use std::hash::{BuildHasher, RandomState};

use aws_lc_rs::digest::{Context, SHA256};
use ng911_tls::Peer;

/// Which end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    Us,
    Peer,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Us => Self::Peer,
            Self::Peer => Self::Us,
        }
    }
}

/// A peer's identity in a fixed size. It outlasts a link and our process, and a member's outlasts
/// its certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Party {
    pub(crate) kind: PartyKind,
    pub(crate) digest: Digest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum PartyKind {
    Member,
    Outsider,
    /// Each anonymous link is a party of its own.
    Anonymous,
}

impl Party {
    pub(crate) fn of(peer: Option<&Peer>) -> Self {
        let Some(peer) = peer else {
            let random = RandomState::new().hash_one(());
            return Self {
                kind: PartyKind::Anonymous,
                digest: Digest::of([&random.to_be_bytes()[..]]),
            };
        };

        let digest = match peer.quad_id() {
            Some(quad_id) => Digest::of([
                quad_id.id_type().as_str().as_bytes(),
                quad_id.id().to_ascii_lowercase().as_bytes(),
            ]),
            None if peer.is_member() => {
                Digest::of([peer.certificate().subject_id().to_string().as_bytes()])
            }
            // An outsider chooses its own subject, which may even be empty.
            None => Digest::of([peer.certificate().fingerprint().to_string().as_bytes()]),
        };
        let kind = match peer.is_member() {
            true => PartyKind::Member,
            false => PartyKind::Outsider,
        };
        Self { kind, digest }
    }

    pub(crate) fn is_member(self) -> bool {
        self.kind == PartyKind::Member
    }

    /// Whether `other` may speak for this party. An anonymous caller has only its tokens to show.
    pub(crate) fn is_like(self, other: Self) -> bool {
        self == other || [self.kind, other.kind] == [PartyKind::Anonymous; 2]
    }
}

/// The first 96 bits of a SHA-256 digest: enough that nobody finds a second name with the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Digest(pub(crate) [u8; 12]);

impl Digest {
    pub(crate) fn of<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut context = Context::new(&SHA256);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part);
        }

        let whole = context.finish();
        Self(std::array::from_fn(|index| whole.as_ref()[index]))
    }

    /// Of the owner in a member's Quad ID.
    pub(crate) fn of_owner(peer: &Peer) -> Option<Self> {
        let owner = peer.quad_id()?.owner()?.trim_end_matches('.');
        Some(Self::of([owner.to_ascii_lowercase().as_bytes()]))
    }
}
