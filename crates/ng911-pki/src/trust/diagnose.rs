//! webpki says that no path exists, but not which certificate is to blame. This finds out.
//! Nothing here can admit a peer.

use std::convert::Infallible;

use webpki::{EndEntityCert, Error};

use super::checks::{self, each, require};
use super::search::Search;
use crate::signature::Signed;
use crate::{Certificate, Reason, Refusal};

impl Search<'_> {
    pub(super) fn diagnose(&self, error: &Error) -> Refusal {
        let Err(refusal) = self.blame(&self.likeliest_chain(), error);
        refusal
    }

    /// Follows issuer names from the leaf, preferring fitting key identifiers, then anchors, then
    /// certificates that are valid now.
    fn likeliest_chain(&self) -> Vec<Certificate> {
        let mut chain = vec![self.leaf.clone()];
        let mut child = self.leaf;
        while !self.is_anchor(child) {
            let known = self.store.anchors.iter().chain(&self.candidates);
            let issuers = known.filter(|ca| ca.subject_der() == child.issuer_der());
            let best = issuers.filter(|ca| !chain.contains(ca)).min_by_key(|ca| {
                (
                    !child.names_issuer(ca),
                    !self.is_anchor(ca),
                    !ca.is_valid_at(self.now),
                )
            });
            // A self-signed certificate ends the chain, unless its key is also certified.
            let is_root = child.names_issuer(child);
            match best {
                Some(issuer) if !is_root || issuer.subject_id() == child.subject_id() => {
                    chain.push(issuer.clone());
                    child = issuer;
                }
                _ => break,
            }
        }
        chain
    }

    fn blame(&self, chain: &[Certificate], error: &Error) -> Result<Infallible, Refusal> {
        let top = chain.last().unwrap_or(self.leaf);
        let is_anchored = self.is_anchor(top);
        let has_root = chain.len() > 1 && (is_anchored || top.names_issuer(top));
        let issued = &chain[..chain.len() - usize::from(has_root)];
        let refuse = |reason, certificate| Err(Refusal::new(reason, certificate, chain));

        each(chain, chain, checks::key)?;
        each(chain, issued, checks::signature)?;
        each(chain, issued, |certificate| {
            self.knows_signature(certificate)
        })?;
        each(chain, issued, |certificate| {
            checks::validity(certificate, self.now)
        })?;
        each(chain, issued, |c| {
            require(c.version() == 3, Reason::Version(c.version()))
        })?;
        each(chain, &chain[..1], |leaf| {
            require(!leaf.is_ca(), Reason::CaAsLeaf)
        })?;
        match (is_anchored, top.names_issuer(top)) {
            (true, _) => {}
            (false, true) => return refuse(Reason::UntrustedRoot, top),
            (false, false) => return refuse(Reason::UnknownIssuer(top.issuer()), top),
        }
        each(chain, &issued[1..], |ca| {
            require(ca.is_ca(), Reason::NotACa)
        })?;
        each(chain, issued, |c| {
            match EndEntityCert::try_from(c.der_for_webpki()) {
                Ok(_) => Ok(()),
                Err(Error::UnsupportedCriticalExtension) => Err(Reason::CriticalExtension),
                Err(error) => Err(Reason::InvalidPath(error.to_string())),
            }
        })?;
        // From the top, as webpki does, so that a stranger's chain costs one signature check.
        for (index, pair) in chain.windows(2).enumerate().rev() {
            let (child, issuer) = (&pair[0], &pair[1]);
            match (
                child.is_signed_by(issuer, self.store.algorithms),
                child.names_issuer(issuer),
            ) {
                (true, _) => {}
                (false, true) => return refuse(Reason::BadSignature, child),
                // Only the name is the same, as between two test PKIs.
                (false, false) => {
                    let reason = Reason::UnknownIssuer(child.issuer());
                    return Err(Refusal::new(reason, child, &chain[..=index]));
                }
            }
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
        refuse(reason, self.leaf)
    }

    /// RSASSA-PSS is known only with a salt as long as its hash.
    fn knows_signature(&self, certificate: &Certificate) -> Result<(), Reason> {
        let Ok(Signed { algorithm, .. }) = Signed::parse(certificate.der()) else {
            return Ok(());
        };
        let mut known = self
            .store
            .algorithms
            .iter()
            .map(|known| known.signature_alg_id());
        let name = format!(
            "{} with unusual parameters",
            certificate.signature_algorithm()
        );
        require(
            known.any(|id| *id == *algorithm.value),
            Reason::SignatureAlgorithm(name),
        )
    }

    fn is_anchor(&self, certificate: &Certificate) -> bool {
        self.store.anchors.contains(certificate)
    }
}
