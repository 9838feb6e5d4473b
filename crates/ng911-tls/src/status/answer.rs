use bytes::Bytes;
use moka::sync::Cache;
use ng911_pki::{Fingerprint, OcspAnswer, Serial, Source};

/// OCSP answers by issuer and serial number. They outlive their watches, for peers that come back.
pub(super) type Answers = Cache<(Fingerprint, Serial), Answer>;

/// An authentic OCSP answer about one certificate.
#[derive(Clone)]
pub(super) struct Answer {
    pub(super) ocsp: OcspAnswer,
    pub(super) source: Source,
    /// The response, if it is fit to be stapled.
    pub(super) staple: Option<Bytes>,
}

impl Answer {
    /// Whether it is a revocation that nothing can undo.
    pub(super) fn is_final(&self) -> bool {
        let revocation = self.ocsp.revocation;
        revocation.is_some_and(|revocation| revocation.is_final())
    }
}
