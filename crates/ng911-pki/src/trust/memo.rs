use moka::sync::Cache;
use pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};

use crate::{Certificate, Fingerprint};

/// Stands between webpki and one of the provider's algorithms for the length of one search.
///
/// It checks each signature over the bytes that the CA signed (see
/// [`Certificate::der_for_webpki`]), and remembers the good ones on CA certificates, so that a new
/// leaf under known ICAs costs one public-key operation.
#[derive(Debug)]
pub(super) struct Memo<'a> {
    pub(super) inner: &'static dyn SignatureVerificationAlgorithm,
    pub(super) leaf: &'a Certificate,
    pub(super) candidates: &'a [Certificate],
    pub(super) good: &'a Cache<Fingerprint, ()>,
}

impl SignatureVerificationAlgorithm for Memo<'_> {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        // By address, not by value: two certificates may differ only in a relaxed flag.
        let is_subject = |c: &&Certificate| std::ptr::eq(c.bodies().1, message);
        let certificate = [self.leaf]
            .into_iter()
            .chain(self.candidates)
            .find(is_subject);
        let certificate = certificate.ok_or(InvalidSignature)?;
        let verify = || {
            self.inner
                .verify_signature(public_key, certificate.bodies().0, signature)
        };
        if !certificate.is_ca() {
            return verify();
        }

        let key_algorithm = self.public_key_alg_id();
        let key = Fingerprint::of_parts([&key_algorithm, public_key, certificate.der()]);
        if self.good.get(&key).is_none() {
            verify()?;
            self.good.insert(key, ());
        }
        Ok(())
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.signature_alg_id()
    }
}
