//! The cryptography that is used unless the builder is given other.

use aws_lc_rs::agreement::{self, ECDH_P521, EphemeralPrivateKey, PublicKey, UnparsedPublicKey};
use aws_lc_rs::rand::SystemRandom;
use rustls::crypto::{ActiveKeyExchange, CryptoProvider, SharedSecret, SupportedKxGroup};
use rustls::{Error, NamedGroup, PeerMisbehaved};

/// The first byte of the only form of point that TLS allows (RFC 8446 section 4.2.8.2).
const UNCOMPRESSED: u8 = 4;

/// Whether this build has AWS-LC's FIPS module, by the feature `fips`, and runs it in FIPS mode.
///
/// ```
/// assert_eq!(ng911_tls::is_fips(), cfg!(feature = "fips"));
/// ```
pub fn is_fips() -> bool {
    aws_lc_rs::try_fips_mode().is_ok()
}

/// In TLS 1.2, a server may use a P-521 certificate only if the client lists that curve for key
/// exchange (RFC 8422 section 5.3), and rustls has no such group. It comes last.
pub(super) fn for_clients() -> CryptoProvider {
    let mut provider = for_servers();
    provider.kx_groups.push(&P521);
    provider
}

/// Without P-521, which would let a stranger choose a far costlier handshake.
pub(super) fn for_servers() -> CryptoProvider {
    rustls::crypto::aws_lc_rs::default_provider()
}

/// `provider`, with Ed448 if this build has it.
pub(crate) fn with_ed448(provider: CryptoProvider) -> CryptoProvider {
    #[cfg(feature = "ed448")]
    let provider = crate::ed448::add_to(provider);
    provider
}

#[derive(Debug)]
struct P521;

impl SupportedKxGroup for P521 {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, Error> {
        let failed = |_| Error::FailedToGetRandomBytes;
        let private =
            EphemeralPrivateKey::generate(&ECDH_P521, &SystemRandom::new()).map_err(failed)?;
        let public = private.compute_public_key().map_err(failed)?;
        Ok(Box::new(Exchange { private, public }))
    }

    fn name(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }

    fn fips(&self) -> bool {
        is_fips()
    }
}

struct Exchange {
    private: EphemeralPrivateKey,
    public: PublicKey,
}

impl ActiveKeyExchange for Exchange {
    fn complete(self: Box<Self>, peer: &[u8]) -> Result<SharedSecret, Error> {
        let invalid = Error::from(PeerMisbehaved::InvalidKeyShare);
        if peer.first() != Some(&UNCOMPRESSED) {
            return Err(invalid);
        }

        let peer = UnparsedPublicKey::new(&ECDH_P521, peer);
        agreement::agree_ephemeral(self.private, peer, invalid, |secret| Ok(secret.into()))
    }

    fn pub_key(&self) -> &[u8] {
        self.public.as_ref()
    }

    fn group(&self) -> NamedGroup {
        NamedGroup::secp521r1
    }
}
