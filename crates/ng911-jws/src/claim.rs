//! Who a header says has signed.

use ng911_tls::pki::KeyAlgorithm;
use ng911_tls::records::{self, SignerChain, X5u, X5uError};
use ng911_tls::rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm};
use ng911_tls::{Certificate, Ng911Tls};

use crate::algorithm::{Algorithm, Name};
use crate::envelope::Envelope;
use crate::header::Certificates;
use crate::refusal::{Reason, excerpt};

/// All that follows from a header's text alone. Holding one proves nothing.
pub(crate) struct Claim {
    pub(crate) algorithm: Algorithm,
    pub(crate) leaf: Certificate,
    pub(crate) chain: SignerChain,
    /// About how much memory the certificates take.
    pub(crate) bytes: usize,
    verification: &'static dyn SignatureVerificationAlgorithm,
}

impl Claim {
    pub(crate) async fn new(
        alg: Name,
        certificates: Certificates,
        tls: &Ng911Tls,
        x5u: &X5u,
    ) -> Result<Self, Reason> {
        let (chain, thumbprint) = match certificates {
            Certificates::Here { chain, thumbprint } => (chain, thumbprint),
            Certificates::At { url, thumbprint } => (fetch(x5u, &url, &thumbprint).await?, None),
        };

        let leaf = Certificate::from_der(chain.first().map_or(&[], |der| der));
        let leaf =
            leaf.map_err(|error| Reason::NoCertificate(format!("x5c is unreadable: {error}")))?;
        if thumbprint.is_some_and(|digest| digest != leaf.fingerprint().as_bytes()) {
            return Err(Reason::WrongThumbprint);
        }

        // A weak key would fail the signature check, which would not say why.
        let key = leaf.key_algorithm();
        if !is_usable(key) {
            let reason = ng911_tls::Reason::Key(key.clone());
            let refusal = ng911_tls::Refusal::new(reason, &leaf, std::slice::from_ref(&leaf));
            return Err(Reason::Signer(refusal));
        }

        let algorithm = alg.with_key(key)?;
        let verification = records::verification(tls, algorithm.scheme);
        Ok(Self {
            verification: verification.ok_or_else(|| Reason::Algorithm(key.to_string()))?,
            algorithm,
            bytes: leaf.bytes_held() + chain.iter().map(|der| der.len()).sum::<usize>(),
            chain: SignerChain::new(chain),
            leaf,
        })
    }

    pub(crate) fn check_signature(&self, envelope: &Envelope<'_>) -> Result<(), Reason> {
        let signature = envelope.signature()?;
        let signature = self
            .algorithm
            .to_x509(&signature)
            .ok_or(Reason::BadSignature)?;

        match self
            .leaf
            .has_signed(&envelope.signing_input(), &signature, self.verification)
        {
            true => Ok(()),
            false => Err(Reason::BadSignature),
        }
    }
}

fn is_usable(key: &KeyAlgorithm) -> bool {
    key.is_accepted() || key.is_ed448()
}

async fn fetch(
    x5u: &X5u,
    url: &str,
    thumbprint: &[u8],
) -> Result<Vec<CertificateDer<'static>>, Reason> {
    match x5u.fetch(url, thumbprint).await {
        Ok(chain) => Ok(chain.iter().map(|one| one.der().clone()).collect()),
        Err(X5uError::NotAllowed) => Err(Reason::X5uNotAllowed(excerpt(url))),
        Err(X5uError::Unavailable(cause)) => {
            Err(Reason::X5uUnavailable(format!("{}: {cause}", excerpt(url))))
        }
        Err(X5uError::WrongThumbprint) => Err(Reason::WrongThumbprint),
    }
}
