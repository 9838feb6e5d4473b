use std::collections::{HashMap, HashSet};
use std::fmt;
use std::str::FromStr;

use moka::sync::Cache;
use pki_types::{CertificateDer, TrustAnchor};

use crate::{Algorithms, Certificate, Fingerprint, FormatError, Reason, Refusal, Timestamp};

mod checks;
mod containment;
mod demote;
mod diagnose;
mod path;
mod presented;
mod search;
mod signatures;
mod validate;

use checks::Usage;
pub use containment::{BlockList, Scope};
pub use path::{NameRule, VerifiedPath};

/// How many verified CA certificates and signatures are remembered.
const REMEMBERED_CAS: u64 = 16_384;

/// The anchors and local rules that decide which chains belong.
///
/// It makes every check of admission that needs no revocation evidence.
#[derive(Clone)]
pub struct TrustStore {
    anchors: Vec<Certificate>,
    webpki_anchors: Vec<TrustAnchor<'static>>,
    outside_anchors: Vec<TrustAnchor<'static>>,
    /// By subject name, so that a large bundle costs a handshake nothing.
    intermediates: HashMap<Box<[u8]>, Vec<Certificate>>,
    profile: Profile,
    block_list: BlockList,
    /// What the trust settings in our files rule out.
    rejected: HashSet<(Fingerprint, Purpose)>,
    scopes: Vec<Scope>,
    algorithms: Algorithms,
    /// CAs seen on verified paths, so that each is parsed once and shared by its subscribers.
    known_cas: Cache<Fingerprint, Certificate>,
    good_signatures: Cache<Fingerprint, ()>,
}

impl TrustStore {
    /// A store with the `pca` profile that trusts nobody yet.
    pub fn new(algorithms: Algorithms) -> Self {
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
            known_cas: Cache::new(REMEMBERED_CAS),
            good_signatures: Cache::new(REMEMBERED_CAS),
        }
    }

    /// Trusts `anchor`. One that is not a CA vouches only for itself.
    pub fn add_anchor(&mut self, anchor: Certificate) -> Result<(), FormatError> {
        let webpki = webpki::anchor_from_trusted_cert(anchor.der())
            .map_err(|error| FormatError::Certificate(error.to_string()))?;
        if !self.anchors.contains(&anchor) {
            // webpki takes the first that works, and a renewed root outlasts the old one.
            let at = self
                .anchors
                .partition_point(|other| other.not_after() >= anchor.not_after());
            self.webpki_anchors.insert(at, webpki.to_owned());
            self.anchors.insert(at, anchor);
        }
        Ok(())
    }

    /// Makes an intermediate of each CA anchor that lies below another, as in a bundle of a root
    /// and its ICAs. As an anchor, it would escape revocation and the scopes above it.
    pub fn demote_issued_anchors(&mut self, now: Timestamp) {
        let intermediates = self.intermediates.values().flatten();
        let issued = demote::issued_anchors(&self.anchors, intermediates, self.algorithms, now);

        let anchors = std::mem::take(&mut self.anchors);
        for (anchor, webpki) in anchors
            .into_iter()
            .zip(std::mem::take(&mut self.webpki_anchors))
        {
            if issued.contains(&anchor.fingerprint()) {
                self.add_intermediate(anchor);
            } else {
                self.anchors.push(anchor);
                self.webpki_anchors.push(webpki);
            }
        }
    }

    /// Refuses, for `purpose`, each path through the subject and key of `certificate`.
    #[doc(hidden)]
    pub fn reject(&mut self, certificate: &Certificate, purpose: Purpose) {
        self.rejected.insert((certificate.subject_id(), purpose));
    }

    /// Keeps a CA certificate at hand for peers that do not send it. This gives it no trust.
    pub fn add_intermediate(&mut self, certificate: Certificate) {
        self.intermediates
            .entry(certificate.subject_der().into())
            .or_default()
            .push(certificate);
    }

    /// Recognises peers under `anchors` as outsiders, who get no membership, Quad ID or role.
    pub fn add_outside_anchors(&mut self, anchors: impl IntoIterator<Item = TrustAnchor<'static>>) {
        self.outside_anchors.extend(anchors);
    }

    /// Limits what one CA may vouch for.
    pub fn add_scope(&mut self, scope: Scope) {
        self.scopes.push(scope);
    }

    /// Replaces the block list.
    pub fn set_block_list(&mut self, block_list: BlockList) {
        self.block_list = block_list;
    }

    /// Replaces the profile.
    pub fn set_profile(&mut self, profile: Profile) {
        self.profile = profile;
    }

    /// The anchors, the one that expires last first.
    pub fn anchors(&self) -> &[Certificate] {
        &self.anchors
    }

    /// Parses a certificate that a peer sent, unless it is a CA that is already known.
    #[doc(hidden)]
    pub fn parse(&self, der: &CertificateDer<'_>) -> Result<Certificate, Refusal> {
        match self.known_cas.get(&Fingerprint::of(der)) {
            Some(known) => Ok(known),
            None => Certificate::from_der(der).map_err(|e| Reason::Malformed(e.to_string()).into()),
        }
    }

    /// Parses what a peer sent, within a budget. Of `others`, those that are malformed or over the
    /// budget are left out, and CAs that are already known are not parsed again.
    #[doc(hidden)]
    pub fn parse_chain(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
    ) -> Result<(Certificate, Vec<Certificate>), Refusal> {
        presented::parse(leaf, others, |der| {
            self.known_cas.get(&Fingerprint::of(der))
        })
    }

    /// Finds a path from `leaf` to an anchor that passes every check.
    ///
    /// `others` may come in any order, and those that are of no use are ignored. No path runs
    /// through a CA certificate in `avoid`.
    pub fn verify(
        &self,
        leaf: &Certificate,
        others: &[Certificate],
        avoid: &[Certificate],
        purpose: Purpose,
        now: Timestamp,
    ) -> Result<VerifiedPath, Refusal> {
        search::Search::new(self, leaf, others, avoid, Usage::Tls(purpose), now).run()
    }

    /// Finds a path to `anchor` on which `signer` may sign CRLs (RFC 5280 section 6.3.3 (f)).
    #[doc(hidden)]
    pub fn verify_crl_signer(
        &self,
        signer: &Certificate,
        others: &[Certificate],
        anchor: &Certificate,
        now: Timestamp,
    ) -> Option<VerifiedPath> {
        let usage = Usage::CrlSigner { anchor };
        let search = search::Search::new(self, signer, others, &[], usage, now);
        search.run().ok()
    }

    /// The configured intermediates with this DER subject name.
    #[doc(hidden)]
    pub fn intermediates_named(&self, name: &[u8]) -> &[Certificate] {
        self.intermediates.get(name).map_or(&[], Vec::as_slice)
    }
}

impl fmt::Debug for TrustStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrustStore")
            .field("anchors", &self.anchors)
            .field("profile", &self.profile)
            .finish_non_exhaustive()
    }
}

/// How much of the PCA's policy a certificate must show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// The leaf must have a Quad ID, and the path must assert the PCA's policy.
    #[default]
    Pca,
    /// For test certificates: no policy is needed, and a leaf without a Quad ID has no roles.
    Lab,
}

impl FromStr for Profile {
    type Err = UnknownProfile;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_ascii_lowercase().as_str() {
            "pca" => Ok(Self::Pca),
            "lab" => Ok(Self::Lab),
            _ => Err(UnknownProfile),
        }
    }
}

/// The text does not name a [`Profile`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the profile is \"pca\" or \"lab\"")]
#[non_exhaustive]
pub struct UnknownProfile;

/// The end of a TLS connection that a certificate is presented for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// The peer is the client.
    Client,
    /// The peer is the server.
    Server,
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Client => "clientAuth",
            Self::Server => "serverAuth",
        })
    }
}
