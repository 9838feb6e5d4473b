use ng911_pki::{Certificate, Fingerprint, Purpose, Refusal, TrustStore};
use rustls::pki_types::CertificateDer;

/// What a peer sent, and in which direction.
#[derive(Clone)]
pub(super) struct Presented {
    pub(super) key: Fingerprint,
    pub(super) leaf: Certificate,
    pub(super) others: Vec<Certificate>,
    pub(super) purpose: Purpose,
}

impl Presented {
    /// `key` is the [`cache_key`] of the rest.
    pub(super) fn parse(
        key: Fingerprint,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        purpose: Purpose,
        store: &TrustStore,
    ) -> Result<Self, Refusal> {
        let (leaf, others) = store.parse_chain(leaf, others)?;
        Ok(Self {
            key,
            leaf,
            others,
            purpose,
        })
    }

    /// Keeps those of the others that are on `path`, in its order.
    pub(super) fn only(&self, path: &[Certificate]) -> Self {
        let mut others = Vec::new();
        for ca in path.iter().skip(1) {
            if self.others.contains(ca) {
                others.push(ca.clone());
            }
        }

        let ders = others.iter().map(Certificate::der);
        Self {
            key: cache_key(self.leaf.der(), ders, self.purpose),
            leaf: self.leaf.clone(),
            others,
            purpose: self.purpose,
        }
    }
}

/// A digest of all the bytes and the direction.
pub(super) fn cache_key<'a, 'b: 'a>(
    leaf: &'a [u8],
    others: impl Iterator<Item = &'a CertificateDer<'b>>,
    purpose: Purpose,
) -> Fingerprint {
    let direction: &[u8] = match purpose {
        Purpose::Client => &[0],
        Purpose::Server => &[1],
    };
    Fingerprint::of_parts(
        [direction, leaf]
            .into_iter()
            .chain(others.map(|der| &der[..])),
    )
}
