//! The values of `alg` (RFC 7518 section 3.1, RFC 8037, RFC 9864), and their signatures' forms.

use std::borrow::Cow;

use der::asn1::UintRef;
use der::{Decode, Encode};
use ng911_tls::pki::KeyAlgorithm;
use ng911_tls::rustls::SignatureScheme as Scheme;

use crate::refusal::{Reason, excerpt};

/// One `alg`, with one kind of key.
#[derive(Clone, Copy)]
pub(crate) struct Algorithm {
    pub(crate) name: &'static str,
    pub(crate) scheme: Scheme,
}

/// A key signs with the first that it can.
pub(crate) const ALL: [Algorithm; 13] = [
    Algorithm::new("EdDSA", Scheme::ED448),
    Algorithm::new("EdDSA", Scheme::ED25519),
    Algorithm::new("ES256", Scheme::ECDSA_NISTP256_SHA256),
    Algorithm::new("ES384", Scheme::ECDSA_NISTP384_SHA384),
    Algorithm::new("ES512", Scheme::ECDSA_NISTP521_SHA512),
    Algorithm::new("RS256", Scheme::RSA_PKCS1_SHA256),
    Algorithm::new("RS384", Scheme::RSA_PKCS1_SHA384),
    Algorithm::new("RS512", Scheme::RSA_PKCS1_SHA512),
    Algorithm::new("PS256", Scheme::RSA_PSS_SHA256),
    Algorithm::new("PS384", Scheme::RSA_PSS_SHA384),
    Algorithm::new("PS512", Scheme::RSA_PSS_SHA512),
    Algorithm::new("Ed448", Scheme::ED448),
    Algorithm::new("Ed25519", Scheme::ED25519),
];

/// An `alg` that is in [`ALL`].
#[derive(Clone, Copy)]
pub(crate) struct Name(&'static str);

impl Name {
    pub(crate) fn parse(text: &str) -> Result<Self, Reason> {
        match ALL.iter().find(|known| known.name == text) {
            Some(known) => Ok(Self(known.name)),
            None => Err(Reason::Algorithm(excerpt(text))),
        }
    }

    pub(crate) fn with_key(self, key: &KeyAlgorithm) -> Result<Algorithm, Reason> {
        let fits = |known: &Algorithm| known.name == self.0 && known.fits(key);
        ALL.into_iter()
            .find(fits)
            .ok_or_else(|| Reason::WrongAlgorithm {
                alg: self.0,
                key: key.clone(),
            })
    }
}

impl Algorithm {
    const fn new(name: &'static str, scheme: Scheme) -> Self {
        Self { name, scheme }
    }

    pub(crate) fn fits(self, key: &KeyAlgorithm) -> bool {
        match self.scheme {
            Scheme::ED448 => key.is_ed448(),
            Scheme::ED25519 => *key == KeyAlgorithm::Ed25519,
            Scheme::ECDSA_NISTP256_SHA256 => *key == KeyAlgorithm::P256,
            Scheme::ECDSA_NISTP384_SHA384 => *key == KeyAlgorithm::P384,
            Scheme::ECDSA_NISTP521_SHA512 => *key == KeyAlgorithm::P521,
            _ => matches!(key, KeyAlgorithm::Rsa(_)),
        }
    }

    /// A record's `signature`, as TLS and X.509 write it.
    pub(crate) fn to_x509(self, signature: &[u8]) -> Option<Cow<'_, [u8]>> {
        let Some(width) = self.ecdsa_width() else {
            return Some(signature.into());
        };
        if signature.len() != 2 * width {
            return None;
        }

        let (r, s) = signature.split_at(width);
        let halves = [UintRef::new(r).ok()?, UintRef::new(s).ok()?];
        Some(halves.to_der().ok()?.into())
    }

    /// The reverse of [`to_x509`](Self::to_x509).
    pub(crate) fn to_jws(self, signature: Vec<u8>) -> Option<Vec<u8>> {
        let Some(width) = self.ecdsa_width() else {
            return Some(signature);
        };

        let mut fixed = Vec::new();
        for half in <[UintRef<'_>; 2]>::from_der(&signature).ok()? {
            let zeros = width.checked_sub(half.as_bytes().len())?;
            fixed.extend(std::iter::repeat_n(0, zeros));
            fixed.extend(half.as_bytes());
        }
        Some(fixed)
    }

    /// JWS writes ECDSA's two numbers side by side, at this many bytes (RFC 7518 section 3.4).
    fn ecdsa_width(self) -> Option<usize> {
        match self.scheme {
            Scheme::ECDSA_NISTP256_SHA256 => Some(32),
            Scheme::ECDSA_NISTP384_SHA384 => Some(48),
            Scheme::ECDSA_NISTP521_SHA512 => Some(66),
            _ => None,
        }
    }
}
