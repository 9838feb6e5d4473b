//! Adds Ed448 to a rustls provider.

use std::sync::Arc;

use parking_lot::Mutex;
use rustls::crypto::{CipherSuiteCommon, CryptoProvider, KeyProvider};
use rustls::pki_types::{PrivateKeyDer, SignatureVerificationAlgorithm};
use rustls::sign::SigningKey;
use rustls::{SignatureAlgorithm, SignatureScheme, SupportedCipherSuite, Tls12CipherSuite};

use super::key::{Key, Verification};

type Algorithms = [&'static dyn SignatureVerificationAlgorithm];
type Mapping = [(SignatureScheme, &'static Algorithms)];

static ONLY_ED448: &Algorithms = &[&Verification];

/// `provider`, able to verify Ed448, to load such keys, and to use them in TLS 1.2.
pub(crate) fn add_to(mut provider: CryptoProvider) -> CryptoProvider {
    static ALGORITHMS: Extended<Algorithms> = Extended::new();
    static MAPPINGS: Extended<Mapping> = Extended::new();
    static KEYS: Extended<dyn KeyProvider> = Extended::new();
    static SUITES: Extended<Tls12CipherSuite> = Extended::new();

    let known = &mut provider.signature_verification_algorithms;
    known.all = ALGORITHMS.of(known.all, |all| [all, ONLY_ED448].concat().into());
    known.mapping = MAPPINGS.of(known.mapping, |mapping| {
        [mapping, &[(SignatureScheme::ED448, ONLY_ED448)]]
            .concat()
            .into()
    });
    provider.key_provider = KEYS.of(provider.key_provider, |keys| Box::new(Keys(keys)));

    // EdDSA uses the ECDSA suites (RFC 8422 section 2.1).
    for suite in &mut provider.cipher_suites {
        if suite.usable_for_signature_algorithm(SignatureAlgorithm::ECDSA)
            && let SupportedCipherSuite::Tls12(suite) = suite
        {
            *suite = SUITES.of(*suite, with_ed448);
        }
    }
    provider
}

fn with_ed448(suite: &'static Tls12CipherSuite) -> Box<Tls12CipherSuite> {
    Box::new(Tls12CipherSuite {
        common: CipherSuiteCommon { ..suite.common },
        sign: [suite.sign, &[SignatureScheme::ED448]].concat().leak(),
        ..*suite
    })
}

#[derive(Debug)]
struct Keys(&'static dyn KeyProvider);

impl KeyProvider for Keys {
    fn load_private_key(
        &self,
        der: PrivateKeyDer<'static>,
    ) -> Result<Arc<dyn SigningKey>, rustls::Error> {
        match Key::from_der(&der) {
            Some(key) => Ok(Arc::new(key)),
            None => self.0.load_private_key(der),
        }
    }
}

/// A provider's tables are `'static`, so a longer one has to be leaked. This leaks one for each
/// original, however many configurations are built.
struct Extended<T: ?Sized + 'static>(Mutex<Vec<(&'static T, &'static T)>>);

impl<T: ?Sized> Extended<T> {
    const fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    fn of(&self, original: &'static T, extend: impl FnOnce(&'static T) -> Box<T>) -> &'static T {
        let mut made = self.0.lock();
        if let Some((_, extended)) = made.iter().find(|(from, _)| std::ptr::eq(*from, original)) {
            return extended;
        }

        let extended = &*Box::leak(extend(original));
        made.push((original, extended));
        extended
    }
}
