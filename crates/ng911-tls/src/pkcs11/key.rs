use std::fmt;
use std::sync::Arc;

use cryptoki::object::{Attribute, ObjectHandle};
use cryptoki::session::Session;
use ng911_pki::{Certificate, Escaped, KeyAlgorithm, Password};
use parking_lot::Mutex;
use rustls::pki_types::SubjectPublicKeyInfoDer;
use rustls::sign::{Signer, SigningKey};
use rustls::{SignatureAlgorithm, SignatureScheme};

use super::error::Cause;
use super::kind::{self, Kind, Method};
use super::token::{self, Token};
use super::uri::Pkcs11Uri;
use crate::error::ConfigError;

/// What is signed when a key is opened, to learn which public key is its own.
const TRIAL: &[u8] = b"ng911: a trial of the key";
/// Of the `CKA_ID` that ties the halves of a new pair together.
const ID_LENGTH: usize = 16;

/// A private key in a token. Its signers block until the token answers.
#[doc(hidden)]
#[derive(Clone)]
pub struct Pkcs11Key(Arc<Shared>);

struct Shared {
    uri: Pkcs11Uri,
    pin: Option<Password>,
    kind: Kind,
    /// Those that the token has.
    methods: Vec<&'static Method>,
    public_key: Vec<u8>,
    /// A session does one thing at a time, so there are as many as have signed at once.
    idle: Mutex<Vec<OpenKey>>,
}

struct OpenKey {
    session: Session,
    handle: ObjectHandle,
}

impl Pkcs11Key {
    /// Finds the key, and tries it. If the token does not show its public half, that must be in one
    /// of `certificates`.
    pub fn open(
        uri: &Pkcs11Uri,
        pin: Option<&Password>,
        certificates: &[Certificate],
    ) -> Result<Self, ConfigError> {
        let shared = Shared::open(uri, pin, certificates).map_err(|cause| cause.about(uri))?;
        Ok(Self(Arc::new(shared)))
    }

    /// Makes a key that can only sign, and that cannot leave the token.
    pub fn generate(
        uri: &Pkcs11Uri,
        pin: Option<&Password>,
        kind: &KeyAlgorithm,
    ) -> Result<Self, ConfigError> {
        // Closing the last session would log out.
        let _session = generate(uri, pin, kind).map_err(|cause| cause.about(uri))?;
        Self::open(uri, pin, &[])
    }

    /// A warning, if the token cannot sign for every version of TLS.
    pub(crate) fn shortcoming(&self) -> Option<String> {
        let Shared { kind, uri, .. } = &*self.0;
        let lacks_pss = self
            .choose_scheme(&[SignatureScheme::RSA_PSS_SHA256])
            .is_none();
        (matches!(kind, Kind::Rsa) && lacks_pss).then(|| {
            format!("{uri}: the token has no RSA-PSS, which TLS 1.3 needs; offer only TLS 1.2")
        })
    }
}

fn generate(uri: &Pkcs11Uri, pin: Option<&Password>, key: &KeyAlgorithm) -> Result<Session, Cause> {
    let (mechanism, mut public) = kind::generation(key)?;
    let mut names = token::names(uri);
    if names.is_empty() {
        return Err(Cause::NoLabel);
    }

    let session = Token::find(uri)?.writable_session(pin)?;
    match token::private_key(&session, uri) {
        Err(Cause::NoKey) => {}
        Ok(_) | Err(Cause::ManyKeys) => return Err(Cause::KeyExists),
        Err(other) => return Err(other),
    }

    if uri.id.is_none() {
        names.push(Attribute::Id(
            (0..ID_LENGTH).map(|_| fastrand::u8(..)).collect(),
        ));
    }
    public.extend([
        Attribute::Token(true),
        Attribute::Private(false),
        Attribute::Verify(true),
    ]);
    public.extend(names.clone());
    let mut private = vec![
        Attribute::Token(true),
        Attribute::Private(true),
        Attribute::Sensitive(true),
        Attribute::Extractable(false),
        Attribute::Sign(true),
        Attribute::Decrypt(false),
        Attribute::Unwrap(false),
    ];
    private.extend(names);

    session.generate_key_pair(&mechanism, &public, &private)?;
    Ok(session)
}

impl Shared {
    fn open(
        uri: &Pkcs11Uri,
        pin: Option<&Password>,
        certificates: &[Certificate],
    ) -> Result<Self, Cause> {
        let token = Token::find(uri)?;
        let key = OpenKey::new(&token, uri, pin)?;
        let kind = Kind::of(&key.session, key.handle)?;

        let mut methods = Vec::new();
        for method in kind.methods() {
            if token.supports(method.mechanism()?.mechanism_type())? {
                methods.push(method);
            }
        }

        let method = methods.first().ok_or(Cause::NoMechanism)?;
        let signature = method.sign(&key.session, key.handle, TRIAL)?;
        let mut candidates = kind.public_keys(&key.session, key.handle)?;
        candidates.extend(certificates.iter().map(|c| c.public_key().to_vec()));
        let public_key = candidates
            .into_iter()
            .find(|candidate| method.verifies(candidate, TRIAL, &signature))
            .ok_or(Cause::BadSignature)?;

        Ok(Self {
            uri: uri.clone(),
            pin: pin.cloned(),
            kind,
            methods,
            public_key,
            idle: Mutex::new(vec![key]),
        })
    }

    fn sign(&self, method: &Method, message: &[u8]) -> Result<Vec<u8>, Cause> {
        let idle = self.idle.lock().pop();
        if let Some(key) = idle {
            // Modules report a lost session by many codes, so any failure counts as one.
            let cause = match self.sign_with(key, method, message) {
                Ok(signature) => return Ok(signature),
                Err(cause) => Escaped(cause),
            };
            tracing::warn!(target: "ng911::identity", "opening a new session with the token: {cause}");

            // The others went with it. They are closed first, as a new one may reuse a number.
            let lost = std::mem::take(&mut *self.idle.lock());
            drop(lost);
        }

        let key = OpenKey::new(&Token::find(&self.uri)?, &self.uri, self.pin.as_ref())?;
        self.sign_with(key, method, message)
    }

    fn sign_with(&self, key: OpenKey, method: &Method, message: &[u8]) -> Result<Vec<u8>, Cause> {
        let signature = method.sign(&key.session, key.handle, message)?;

        // After a token restarts, an old handle may name another key.
        if !method.verifies(&self.public_key, message, &signature) {
            return Err(Cause::BadSignature);
        }

        self.idle.lock().push(key);
        Ok(signature)
    }
}

impl OpenKey {
    fn new(token: &Token, uri: &Pkcs11Uri, pin: Option<&Password>) -> Result<Self, Cause> {
        let session = token.read_only_session(pin)?;
        let handle = token::private_key(&session, uri)?;
        Ok(Self { session, handle })
    }
}

impl SigningKey for Pkcs11Key {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        let mut methods = self.0.methods.iter();
        let method = methods.find(|method| offered.contains(&method.scheme))?;
        let key = self.clone();
        Some(Box::new(TokenSigner { key, method }))
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(self.0.public_key[..].into())
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        match self.0.kind {
            Kind::Rsa => SignatureAlgorithm::RSA,
            Kind::Ecdsa(_) => SignatureAlgorithm::ECDSA,
        }
    }
}

impl fmt::Debug for Pkcs11Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pkcs11Key").field(&self.0.uri).finish()
    }
}

struct TokenSigner {
    key: Pkcs11Key,
    method: &'static Method,
}

impl Signer for TokenSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        let Pkcs11Key(key) = &self.key;
        key.sign(self.method, message).map_err(|cause| {
            rustls::Error::General(format!("cannot sign with {}: {cause}", key.uri))
        })
    }

    fn scheme(&self) -> SignatureScheme {
        self.method.scheme
    }
}

impl fmt::Debug for TokenSigner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key.fmt(f)
    }
}
