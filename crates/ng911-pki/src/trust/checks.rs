//! The checks of admission that come on top of RFC 5280 path validation.

use ng911_identity::{IdType, Role};
use pki_types::alg_id;

use super::containment::Scope;
use super::contents::Contents;
use super::profile::Profile;
use crate::signature::ED448;
use crate::{Certificate, Purpose, Reason, Refusal, Timestamp};

/// Tiers 2 to 5 of CP 7.1.2.6.
const MAX_ICAS: usize = 4;

/// What a path is wanted for, which decides what its leaf must show.
#[derive(Clone, Copy)]
pub(super) enum Usage<'a> {
    /// One end of a TLS connection.
    Tls(Purpose),
    /// Signing log events and policies.
    Record,
    /// Signing CRLs for a CA that has another key, and whose path ends at this anchor.
    CrlSigner { anchor: &'a Certificate },
}

/// The kinds of key and signature that one search takes: those of the CP, and perhaps Ed448.
#[derive(Clone, Copy)]
pub(super) struct Accepted {
    ed448: bool,
}

impl Accepted {
    pub(super) fn new(store: &Contents, usage: Usage<'_>) -> Self {
        let mut known = store.algorithms.iter();
        let is_known = known.any(|known| known.signature_alg_id() == alg_id::ED448);
        let is_allowed = store.allows_ed448_in_tls || !matches!(usage, Usage::Tls(_));
        Self {
            ed448: is_known && is_allowed,
        }
    }

    pub(super) fn key(self, certificate: &Certificate) -> Result<(), Reason> {
        let key = certificate.key_algorithm();
        let is_accepted = key.is_accepted() || (self.ed448 && key.is_ed448());
        require(is_accepted, Reason::Key(key.clone()))
    }

    pub(super) fn signature(self, certificate: &Certificate) -> Result<(), Reason> {
        let name = certificate.signature_algorithm();
        match certificate.signature_is_accepted() || (self.ed448 && name == ED448) {
            true => Ok(()),
            false => Err(Reason::SignatureAlgorithm(name.to_owned())),
        }
    }
}

/// Judges a chain whose signatures have verified, leaf first and anchor last. Gives the scopes
/// that apply to it.
pub(super) fn member(
    store: &Contents,
    chain: &[Certificate],
    usage: Usage<'_>,
    now: Timestamp,
) -> Result<Vec<Scope>, Refusal> {
    let [leaf, icas @ .., anchor] = chain else {
        return Err(Reason::NoCertificate.into());
    };
    let one = std::slice::from_ref;
    // A self-signed leaf that is itself the anchor has issued nothing.
    let cas = if leaf == anchor { &[] } else { &chain[1..] };

    let accepted = Accepted::new(store, usage);
    each(chain, chain, |one| accepted.key(one))?;
    each(chain, &chain[..chain.len() - 1], |one| {
        accepted.signature(one)
    })?;
    each(chain, one(anchor), |anchor| validity(anchor, now))?;
    each(chain, cas, may_issue)?;
    each(chain, one(anchor), |_| depth(&chain[1..]))?;

    each(chain, one(leaf), |leaf| may_be_used(leaf, usage))?;
    match usage {
        Usage::Tls(_) | Usage::Record => {
            each(chain, one(leaf), |leaf| identity(leaf, store.profile))?
        }
        Usage::CrlSigner { anchor: wanted } => each(chain, one(anchor), |anchor| {
            require(
                anchor.subject_id() == wanted.subject_id(),
                Reason::UntrustedRoot,
            )
        })?,
    }

    if store.profile == Profile::Pca {
        each(chain, icas, |ica| {
            require(
                ica.extensions().policies.is_none_or(|p| p.pca || p.any),
                Reason::Policy,
            )
        })?;
    }
    each(chain, chain, |certificate| {
        store.block_list.check(certificate)
    })?;
    each(chain, chain, |certificate| {
        require(!is_rejected(store, certificate, usage), Reason::Blocked)
    })?;

    let applies = |scope: &&Scope| chain[1..].iter().any(|ca| scope.is_for(ca));
    let scopes: Vec<Scope> = store.scopes.iter().filter(applies).cloned().collect();
    scopes
        .iter()
        .try_for_each(|scope| scope.check_quad_id(chain))?;
    Ok(scopes)
}

/// Judges a chain to an outside anchor, which is not part of `chain`.
pub(super) fn outsider(
    store: &Contents,
    chain: &[Certificate],
    usage: Usage<'_>,
) -> Result<(), Refusal> {
    let accepted = Accepted::new(store, usage);
    each(chain, chain, |one| accepted.key(one))?;
    // The anchor's key shows only in what it has signed.
    each(chain, chain, |one| match one.signature_algorithm() {
        ED448 => accepted.signature(one),
        _ => Ok(()),
    })?;

    each(chain, &chain[1..], may_issue)?;
    each(chain, &chain[..1], |leaf| may_be_used(leaf, usage))?;
    each(chain, chain, |certificate| {
        store.block_list.check(certificate)
    })
}

/// Applies `check` to each of `some`, which are part of `chain`.
pub(super) fn each(
    chain: &[Certificate],
    some: &[Certificate],
    check: impl Fn(&Certificate) -> Result<(), Reason>,
) -> Result<(), Refusal> {
    some.iter()
        .try_for_each(|one| check(one).map_err(|reason| Refusal::new(reason, one, chain)))
}

pub(super) fn require(holds: bool, otherwise: Reason) -> Result<(), Reason> {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Whether the trust settings in our files rule `certificate` out.
fn is_rejected(store: &Contents, certificate: &Certificate, usage: Usage<'_>) -> bool {
    let rejects = |purpose| {
        store
            .rejected
            .contains(&(certificate.subject_id(), purpose))
    };
    match usage {
        Usage::Tls(purpose) => rejects(purpose),
        Usage::Record => rejects(Purpose::Client) && rejects(Purpose::Server),
        Usage::CrlSigner { .. } => false,
    }
}

pub(super) fn validity(certificate: &Certificate, now: Timestamp) -> Result<(), Reason> {
    let (not_before, not_after) = (certificate.not_before(), certificate.not_after());
    require(now <= not_after, Reason::Expired { not_after, now })?;
    require(now >= not_before, Reason::NotYetValid { not_before, now })
}

/// webpki checks neither `keyCertSign` nor anything about an anchor.
fn may_issue(ca: &Certificate) -> Result<(), Reason> {
    require(ca.is_ca() || ca.version() < 3, Reason::NotACa)?;
    require(
        ca.extensions().key_usage.is_none_or(|u| u.key_cert_sign()),
        Reason::CaKeyUsage,
    )
}

/// `cas` ends with the anchor, whose `pathLenConstraint` webpki does not know.
fn depth(cas: &[Certificate]) -> Result<(), Reason> {
    // Self-issued certificates do not count (RFC 5280 section 6.1.4), and nor does one rollover.
    let links = cas
        .windows(2)
        .filter(|pair| pair[0].subject_der() != pair[0].issuer_der());
    let has_rollover = links.clone().any(|pair| is_rollover(&pair[0], &pair[1]));
    let icas = links.count() - usize::from(has_rollover);
    let constraint = cas.last().and_then(|anchor| anchor.extensions().path_len);
    require(
        icas <= MAX_ICAS && constraint.is_none_or(|n| icas <= n as usize),
        Reason::PathLength,
    )
}

/// A re-keyed root changes its OU and keeps its CN (CP 3.1.1), so it may not be self-issued.
fn is_rollover(ca: &Certificate, issuer: &Certificate) -> bool {
    ca.quad_id()
        .is_some_and(|quad_id| quad_id.has_role(&Role::PCA))
        || ca
            .common_name()
            .is_some_and(|name| Some(name) == issuer.common_name())
}

fn may_be_used(leaf: &Certificate, usage: Usage<'_>) -> Result<(), Reason> {
    let extensions = leaf.extensions();
    match usage {
        Usage::CrlSigner { .. } => {
            // A CA with no `keyUsage` may do anything, but a subscriber must be told that it may.
            let may_sign = extensions.key_usage.map(|usage| usage.crl_sign());
            return require(may_sign.unwrap_or(leaf.is_ca()), Reason::KeyUsage);
        }
        Usage::Tls(purpose) => {
            let fits = extensions.purposes.is_none_or(|purposes| match purpose {
                Purpose::Client => purposes.client,
                Purpose::Server => purposes.server,
            });
            require(fits, Reason::Purpose(purpose))?;
        }
        // Signing certificates have `codeSigning`, and elements also sign with their TLS one.
        Usage::Record => {}
    }

    require(leaf.may_sign(), Reason::KeyUsage)
}

/// A member has a Quad ID, and was issued under the PCA's policy.
fn identity(leaf: &Certificate, profile: Profile) -> Result<(), Reason> {
    quad_id(leaf, profile)?;

    let has_policy = leaf.extensions().policies.is_some_and(|p| p.pca);
    require(has_policy || profile == Profile::Lab, Reason::Policy)
}

fn quad_id(leaf: &Certificate, profile: Profile) -> Result<(), Reason> {
    match &leaf.extensions().quad_id {
        Some(Ok(quad_id)) => require(quad_id.id_type() != IdType::Ca, Reason::CaQuadId),
        Some(Err(error)) => Err(Reason::QuadId(error.clone())),
        None => require(profile == Profile::Lab, Reason::NoQuadId),
    }
}
