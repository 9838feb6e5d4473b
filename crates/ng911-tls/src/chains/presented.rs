use ng911_pki::{Certificate, Fingerprint, Purpose, Refusal, TrustStore};
use rustls::pki_types::CertificateDer;

/// What a path is wanted for. The checks differ, so a path that is cached for one serves no other.
#[derive(Clone, Copy)]
pub(crate) enum Usage {
    Tls(Purpose),
    Record,
}

impl From<Purpose> for Usage {
    fn from(purpose: Purpose) -> Self {
        Self::Tls(purpose)
    }
}

/// What a peer or a record brought, and what for.
#[derive(Clone)]
pub(super) struct Presented {
    pub(super) key: Fingerprint,
    pub(super) leaf: Certificate,
    pub(super) others: Vec<Certificate>,
    pub(super) usage: Usage,
}

impl Presented {
    /// `key` is the [`cache_key`] of the rest.
    pub(super) fn parse(
        key: Fingerprint,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        usage: Usage,
        store: &TrustStore,
    ) -> Result<Self, Refusal> {
        let (leaf, others) = store.parse_chain(leaf, others)?;
        Ok(Self {
            key,
            leaf,
            others,
            usage,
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
            key: cache_key(self.leaf.der(), ders, self.usage),
            leaf: self.leaf.clone(),
            others,
            usage: self.usage,
        }
    }
}

/// A digest of all the bytes and the usage.
pub(super) fn cache_key<'a, 'b: 'a>(
    leaf: &'a [u8],
    others: impl Iterator<Item = &'a CertificateDer<'b>>,
    usage: Usage,
) -> Fingerprint {
    let usage: &[u8] = match usage {
        Usage::Tls(Purpose::Client) => &[0],
        Usage::Tls(Purpose::Server) => &[1],
        Usage::Record => &[2],
    };
    Fingerprint::of_parts([usage, leaf].into_iter().chain(others.map(|der| &der[..])))
}
