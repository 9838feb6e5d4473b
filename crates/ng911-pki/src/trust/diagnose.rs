//! When there is no path, finds the certificate to blame. Nothing here can admit a peer.

use webpki::{EndEntityCert, Error};

use super::checks::{self, Accepted, each, require};
use super::signatures::{OverBudget, Signatures};
use crate::signature::Signed;
use crate::{Algorithms, Certificate, Reason, Refusal, Timestamp};

/// What a search that found no path had to work with.
pub(super) struct Diagnosis<'a, 's> {
    pub(super) anchors: &'a [Certificate],
    pub(super) algorithms: Algorithms,
    pub(super) accepted: Accepted,
    pub(super) leaf: &'a Certificate,
    pub(super) candidates: &'s [&'a Certificate],
    pub(super) now: Timestamp,
}

impl<'a> Diagnosis<'a, '_> {
    /// The first fault of the likeliest chain or, if it has none, what webpki's `error` means.
    pub(super) fn refusal(&self, error: &Error, signatures: &mut Signatures<'a>) -> Refusal {
        let links = self.likeliest_chain();
        let chain: Vec<_> = links.iter().copied().cloned().collect();

        if let Err(refusal) = self.check_contents(&chain) {
            return refusal;
        }
        if let Err(refusal) = check_signatures(&links, &chain, signatures) {
            return refusal;
        }

        let reason = match error {
            Error::PathLenConstraintViolated | Error::MaximumPathDepthExceeded => {
                Reason::PathLength
            }
            Error::NameConstraintViolation | Error::MalformedNameConstraint => {
                Reason::NameConstraints
            }
            // These signatures are good, so webpki speaks of another CA of the same name.
            Error::InvalidSignatureForPublicKey => {
                Reason::InvalidPath("a CA's constraints on names or length exclude it".into())
            }
            other => Reason::InvalidPath(other.to_string()),
        };
        Refusal::new(reason, self.leaf, &chain)
    }

    /// Follows issuer names from the leaf, preferring fitting key identifiers, then anchors, then
    /// certificates that are valid now.
    fn likeliest_chain(&self) -> Vec<&'a Certificate> {
        let mut chain = vec![self.leaf];
        let mut child = self.leaf;
        while !self.is_anchor(child) {
            let known = self.anchors.iter().chain(self.candidates.iter().copied());
            let best = known
                .filter(|ca| ca.subject_der() == child.issuer_der() && !chain.contains(ca))
                .min_by_key(|ca| {
                    (
                        !child.names_issuer(ca),
                        !self.is_anchor(ca),
                        !ca.is_valid_at(self.now),
                    )
                });
            let Some(issuer) = best else {
                break;
            };

            // A self-signed certificate ends the chain, unless its key is also certified.
            if child.names_issuer(child) && issuer.subject_id() != child.subject_id() {
                break;
            }
            chain.push(issuer);
            child = issuer;
        }
        chain
    }

    /// The faults that show with no cryptography.
    fn check_contents(&self, chain: &[Certificate]) -> Result<(), Refusal> {
        let top = chain.last().unwrap_or(self.leaf);
        let is_anchored = self.is_anchor(top);
        let is_self_signed = top.names_issuer(top);
        let has_root = chain.len() > 1 && (is_anchored || is_self_signed);
        let issued = &chain[..chain.len() - usize::from(has_root)];

        each(chain, chain, |one| self.accepted.key(one))?;
        each(chain, issued, |one| self.accepted.signature(one))?;
        each(chain, issued, |one| self.knows_signature(one))?;
        each(chain, issued, |one| checks::validity(one, self.now))?;
        each(chain, issued, |one| {
            require(one.version() == 3, Reason::Version(one.version()))
        })?;
        each(chain, &chain[..1], |leaf| {
            require(!leaf.is_ca(), Reason::CaAsLeaf)
        })?;

        if !is_anchored {
            let reason = match is_self_signed {
                true => Reason::UntrustedRoot,
                false => Reason::UnknownIssuer(top.issuer()),
            };
            return Err(Refusal::new(reason, top, chain));
        }

        each(chain, &issued[1..], |ca| {
            require(ca.is_ca(), Reason::NotACa)
        })?;
        each(chain, issued, |one| {
            match EndEntityCert::try_from(one.der_for_webpki()) {
                Ok(_) => Ok(()),
                Err(Error::UnsupportedCriticalExtension) => Err(Reason::CriticalExtension),
                Err(error) => Err(Reason::InvalidPath(error.to_string())),
            }
        })
    }

    /// RSASSA-PSS is known only with a salt as long as its hash.
    fn knows_signature(&self, certificate: &Certificate) -> Result<(), Reason> {
        let Ok(Signed { algorithm, .. }) = Signed::parse(certificate.der()) else {
            return Ok(());
        };
        let mut known = self.algorithms.iter();
        if known.any(|known| *known.signature_alg_id() == *algorithm.value) {
            return Ok(());
        }

        let name = certificate.signature_algorithm();
        Err(Reason::SignatureAlgorithm(format!(
            "{name} with unusual parameters"
        )))
    }

    fn is_anchor(&self, certificate: &Certificate) -> bool {
        self.anchors.contains(certificate)
    }
}

/// From the anchor down, like the search, whose results and budget this shares.
fn check_signatures<'a>(
    links: &[&'a Certificate],
    chain: &[Certificate],
    signatures: &mut Signatures<'a>,
) -> Result<(), Refusal> {
    for (index, pair) in links.windows(2).enumerate().rev() {
        let (child, issuer) = (pair[0], pair[1]);
        let reason = match signatures.check(child, issuer.verifying_key()) {
            Ok(true) => continue,
            // Only the name is the same, as between two test PKIs.
            Ok(false) | Err(OverBudget) if !child.names_issuer(issuer) => {
                let reason = Reason::UnknownIssuer(child.issuer());
                return Err(Refusal::new(reason, child, &chain[..=index]));
            }
            // After giving up, this may be a mere wrong guess among CAs of one name.
            Ok(false) if !signatures.has_given_up() => Reason::BadSignature,
            Ok(false) | Err(OverBudget) => Reason::InvalidPath(
                "the search gave up, since too many certificates in the chain were not signed by \
                 the CA that they name"
                    .into(),
            ),
        };
        return Err(Refusal::new(reason, child, chain));
    }
    Ok(())
}
