use std::collections::{HashMap, HashSet};

use moka::sync::Cache;
use pki_types::TrustAnchor;

use super::containment::{BlockList, Scope};
use super::profile::Profile;
use crate::{Algorithms, Certificate, Fingerprint, Purpose};

/// How many verified CA certificates and signatures are remembered.
const REMEMBERED_CAS: u64 = 16_384;

/// What a [`TrustStore`](crate::TrustStore) holds, for the search and the checks to read.
#[derive(Clone)]
pub(super) struct Contents {
    pub(super) anchors: Vec<Certificate>,
    pub(super) webpki_anchors: Vec<TrustAnchor<'static>>,
    pub(super) outside_anchors: Vec<TrustAnchor<'static>>,
    /// By subject name, so that a large bundle costs a handshake nothing.
    pub(super) intermediates: HashMap<Box<[u8]>, Vec<Certificate>>,
    pub(super) profile: Profile,
    pub(super) block_list: BlockList,
    /// What the trust settings in our files rule out.
    pub(super) rejected: HashSet<(Fingerprint, Purpose)>,
    pub(super) scopes: Vec<Scope>,
    pub(super) algorithms: Algorithms,
    pub(super) allows_ed448_in_tls: bool,
    /// CAs seen on verified paths, so that each is parsed once and shared by its subscribers.
    pub(super) known_cas: Cache<Fingerprint, Certificate>,
    pub(super) good_signatures: Cache<Fingerprint, ()>,
}

impl Contents {
    pub(super) fn new(algorithms: Algorithms) -> Self {
        Self {
            anchors: Vec::new(),
            webpki_anchors: Vec::new(),
            outside_anchors: Vec::new(),
            intermediates: HashMap::new(),
            profile: Profile::default(),
            block_list: BlockList::default(),
            rejected: HashSet::new(),
            scopes: Vec::new(),
            algorithms,
            allows_ed448_in_tls: false,
            known_cas: Cache::new(REMEMBERED_CAS),
            good_signatures: Cache::new(REMEMBERED_CAS),
        }
    }

    pub(super) fn intermediates_named(&self, name: &[u8]) -> &[Certificate] {
        self.intermediates.get(name).map_or(&[], Vec::as_slice)
    }
}
