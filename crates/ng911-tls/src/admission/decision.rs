use ng911_identity::{Requirement, Status};
use ng911_pki::{Certificate, Purpose, Refusal};

use super::admit::Admission;
use crate::chains::Findings;
use crate::status::Evidence;

/// What admission would make of a chain. See [`Ng911Tls::decide`](crate::Ng911Tls::decide).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decision {
    /// Why it would be refused, if it would.
    pub refusal: Option<Refusal>,
    /// The path, leaf first; or the chain as far as it could be followed.
    pub chain: Vec<Certificate>,
    /// The worst status on the path, if there is a path.
    pub status: Option<Status>,
    /// For each certificate below the anchor.
    pub evidence: Vec<Evidence>,
}

impl Admission {
    pub(crate) async fn decide(
        &self,
        chain: &[Certificate],
        purpose: Purpose,
        requirement: Requirement,
    ) -> Decision {
        let demands = self.demands(requirement);
        let ders: Vec<_> = chain
            .iter()
            .map(|certificate| certificate.der().clone())
            .collect();

        let outcome = self
            .chains
            .examine(
                &ders,
                &Findings::default(),
                purpose,
                demands.needs_confirmed(),
            )
            .await;
        let now = self.settings.time.now();
        match outcome {
            Ok(chain) => Decision {
                refusal: demands.check(&chain, now).err(),
                chain: chain.path.certificates().to_vec(),
                status: Some(chain.status(now)),
                evidence: chain.evidence(now),
            },
            Err(refusal) => Decision {
                chain: refusal.chain().to_vec(),
                refusal: Some(refusal),
                status: None,
                evidence: Vec::new(),
            },
        }
    }
}
