use base64::Engine;
use ng911_tls::records::RecordKey;
use ng911_tls::{ConfigError, Identity, Ng911Tls, rustls};

use crate::algorithm::{self, Algorithm};
use crate::envelope::{self, BASE64URL};
use crate::header;

/// Signs records with one credential. It is cheap to clone.
///
/// The key decides the `alg`: `EdDSA`, `ES256`, `ES384`, `ES512` or `RS256`.
#[derive(Clone, Debug)]
pub struct Signer {
    source: Source,
    x5u: Option<String>,
}

#[derive(Clone, Debug)]
enum Source {
    Key(RecordKey),
    Tls(Ng911Tls),
}

/// The key did not sign, as when its token is out of reach.
#[derive(Debug, thiserror::Error)]
#[error("cannot sign: {0}")]
pub struct SignError(String);

impl Signer {
    /// Signs with `identity`, whose files are read now and not again. If they hold a Signing
    /// certificate beside one for TLS, the Signing one is used.
    pub fn new(identity: &Identity) -> Result<Self, ConfigError> {
        Self::checked(Source::Key(RecordKey::load(identity)?))
    }

    /// Signs with whatever certificate `tls` is using at the time, and so follows its renewals.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pki = ng911_testkit::TestPki::new()?;
    /// let tls = pki.element(["ESRP"])?;
    /// let jws = ng911_jws::Signer::from_tls(&tls)?.sign(b"a log event")?;
    ///
    /// let record = ng911_jws::Verifier::new(&tls).verify(&jws).await?;
    /// assert_eq!(Some(record.certificate()), tls.certificate().as_ref());
    /// # Ok(()) }
    /// ```
    pub fn from_tls(tls: &Ng911Tls) -> Result<Self, ConfigError> {
        Self::checked(Source::Tls(tls.clone()))
    }

    /// Names `url` and a thumbprint in each record, in place of the certificates. Publish them
    /// there as PEM, the signer's first.
    pub fn x5u(mut self, url: impl Into<String>) -> Result<Self, ConfigError> {
        let url = url.into();
        let uri = url.parse::<http::Uri>().unwrap_or_default();
        if !matches!(uri.scheme_str(), Some("http" | "https")) {
            return Err(ConfigError::setting(
                "x5u",
                format!("{url}: not an http or https URL"),
            ));
        }

        self.x5u = Some(url);
        Ok(self)
    }

    /// Makes a record of `payload`, in flattened JSON.
    ///
    /// A key in a token keeps the thread waiting, so call this on a blocking pool for one of those.
    pub fn sign(&self, payload: impl AsRef<[u8]>) -> Result<String, SignError> {
        let key = self.key().map_err(|error| SignError(error.to_string()))?;
        let (algorithm, signer) = choose(&key).map_err(SignError)?;

        let protected = header::write(algorithm.name, &key.leaf, &key.chain, self.x5u.as_deref());
        let payload = BASE64URL.encode(payload);
        let signature = signer.sign(&envelope::signing_input(&protected, &payload));

        let signature = signature.map_err(|error| SignError(error.to_string()))?;
        match algorithm.to_jws(signature) {
            Some(signature) => Ok(envelope::write(&protected, &payload, &signature)),
            None => Err(SignError("the key gave a malformed signature".into())),
        }
    }

    fn checked(source: Source) -> Result<Self, ConfigError> {
        let signer = Self { source, x5u: None };
        choose(&signer.key()?).map_err(|cause| ConfigError::setting("identity", cause))?;
        Ok(signer)
    }

    fn key(&self) -> Result<RecordKey, ConfigError> {
        match &self.source {
            Source::Key(key) => Ok(key.clone()),
            Source::Tls(tls) => RecordKey::of(tls),
        }
    }
}

/// A record of `payload` with `"alg": "none"`, which a logger's clients may send.
pub fn unsigned(payload: impl AsRef<[u8]>) -> String {
    let protected = BASE64URL.encode(r#"{"alg":"none"}"#);
    envelope::write(&protected, &BASE64URL.encode(payload), &[])
}

fn choose(key: &RecordKey) -> Result<(Algorithm, Box<dyn rustls::sign::Signer>), String> {
    let kind = key.leaf.key_algorithm();
    for algorithm in algorithm::ALL {
        if algorithm.fits(kind)
            && let Some(signer) = key.key.choose_scheme(&[algorithm.scheme])
        {
            return Ok((algorithm, signer));
        }
    }
    Err(format!(
        "the key has no JWS algorithm that fits its {kind} certificate"
    ))
}
