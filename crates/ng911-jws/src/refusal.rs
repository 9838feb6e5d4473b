use std::fmt;

use http::StatusCode;
use ng911_tls::pki::{Check, Escaped, KeyAlgorithm};
use ng911_tls::{Decision, Denial};

/// i3's status for a signature that fails.
const BAD_SIGNATURE: u16 = 434;
/// i3's status for an algorithm that is not acceptable.
const BAD_ALGORITHM: u16 = 438;

/// Why a record is not accepted. It prints as one line that is safe for a log.
///
/// ```
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let verifier = ng911_jws::Verifier::new(&ng911_testkit::TestPki::new()?.trust()?.build()?);
/// let refusal = verifier.verify(ng911_jws::unsigned(b"a policy")).await.unwrap_err();
/// assert!(matches!(refusal.reason(), ng911_jws::Reason::Unsigned));
/// assert_eq!(refusal.reason().status(), 438);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Refusal(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    reason: Reason,
    decision: Option<Decision>,
}

impl Refusal {
    pub(crate) fn new(reason: Reason, decision: Option<Decision>) -> Self {
        Self(Box::new(Details { reason, decision }))
    }

    /// What is wrong.
    pub fn reason(&self) -> &Reason {
        &self.0.reason
    }

    /// The signer's path and its evidence, if a path was found.
    #[doc(hidden)]
    pub fn decision(&self) -> Option<&Decision> {
        self.0.decision.as_ref()
    }
}

impl From<Reason> for Refusal {
    fn from(reason: Reason) -> Self {
        Self::new(reason, None)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(self.reason()).fmt(f)
    }
}

impl std::error::Error for Refusal {}

/// What is wrong with a record. Its text may be the sender's own, so print the [`Refusal`].
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// The record, or its header, has more bytes than this limit.
    #[error("the record or its header has more than {0} bytes")]
    TooLarge(usize),
    /// Its JSON is nested too deeply, or holds too many values. The payload is not looked at.
    #[error("its JSON is nested more than 16 deep, or holds more than 256 values")]
    TooComplex,
    /// It is not a JWS in flattened JSON, for the cause given.
    #[error("it is not a JWS in flattened JSON: {0}")]
    Malformed(String),
    /// This member is given twice, so two readers could disagree about it.
    #[error("the member \"{0}\" is given twice")]
    Duplicate(String),
    /// Its header demands this extension, and we know none.
    #[error("its header demands the unknown extension \"{0}\"")]
    Critical(String),
    /// Its `alg` is `none`, and a signature is needed.
    #[error("it is unsigned")]
    Unsigned,
    /// Its `alg` is `none`, and yet it has a signature.
    #[error("its alg is \"none\", and yet it has a signature")]
    NoneWithSignature,
    /// This algorithm is unknown, is HMAC, or is not in this build.
    #[error("the algorithm \"{0}\" is not accepted")]
    Algorithm(String),
    /// Its `alg` is for another kind of key.
    #[error("its alg {alg} does not fit the certificate's {key} key")]
    #[non_exhaustive]
    WrongAlgorithm {
        /// What the header says.
        alg: &'static str,
        /// What the certificate holds.
        key: KeyAlgorithm,
    },
    /// Only Ed448 is taken, and the signer has this key.
    #[error("it is signed with {0}, and only Ed448 is taken")]
    NotEd448(KeyAlgorithm),
    /// Its header gives no usable certificate, for the cause given.
    #[error("it names no usable certificate: {0}")]
    NoCertificate(String),
    /// It has an `x5u`, and no thumbprint.
    #[error("it has an x5u, and no SHA-256 thumbprint")]
    NoThumbprint,
    /// Its thumbprint is not that of its certificate, or its two thumbprints differ.
    #[error("its thumbprint does not match its certificate")]
    WrongThumbprint,
    /// This `x5u` is under no prefix that the operator lists, and was not fetched.
    #[error("its x5u {0} is under no allowed prefix")]
    X5uNotAllowed(String),
    /// Its `x5u` gave no certificates, for the cause given.
    #[error("its x5u gave no certificates: {0}")]
    X5uUnavailable(String),
    /// The certificate's key did not sign this header and payload.
    #[error("its signature does not verify")]
    BadSignature,
    /// The signer's certificate fails a check of admission.
    #[error("its signer is refused: {0}")]
    Signer(ng911_tls::Refusal),
    /// The signer is not who the caller requires.
    #[error("its signer {0}")]
    Requirement(Denial),
}

impl Reason {
    /// A stable name for logs, metrics and scripts. A refused signer has admission's, such as
    /// `revoked`.
    pub fn code(&self) -> &'static str {
        match self {
            Self::TooLarge(_) => "too_large",
            Self::TooComplex => "too_complex",
            Self::Malformed(_) => "malformed",
            Self::Duplicate(_) => "duplicate_member",
            Self::Critical(_) => "unknown_crit",
            Self::Unsigned => "unsigned",
            Self::NoneWithSignature => "none_with_signature",
            Self::Algorithm(_) => "unsupported_algorithm",
            Self::WrongAlgorithm { .. } => "wrong_algorithm",
            Self::NotEd448(_) => "not_ed448",
            Self::NoCertificate(_) => "no_certificate",
            Self::NoThumbprint => "no_thumbprint",
            Self::WrongThumbprint => "wrong_thumbprint",
            Self::X5uNotAllowed(_) => "x5u_not_allowed",
            Self::X5uUnavailable(_) => "x5u_unavailable",
            Self::BadSignature => "bad_signature",
            Self::Signer(refusal) => match refusal.reason() {
                ng911_tls::Reason::BadSignature => "bad_certificate_signature",
                other => other.code(),
            },
            Self::Requirement(_) => "requirement",
        }
    }

    /// The HTTP status to answer with: i3's 438 for an algorithm and its 434 for any other failed
    /// check; or 400 or 413 for what cannot be read as a record.
    pub fn status(&self) -> StatusCode {
        let code = match self {
            Self::TooLarge(_) => return StatusCode::PAYLOAD_TOO_LARGE,
            Self::TooComplex | Self::Malformed(_) | Self::Duplicate(_) => {
                return StatusCode::BAD_REQUEST;
            }
            Self::Unsigned
            | Self::NoneWithSignature
            | Self::Algorithm(_)
            | Self::WrongAlgorithm { .. }
            | Self::NotEd448(_) => BAD_ALGORITHM,
            Self::Signer(refusal) if refusal.reason().check() == Check::Algorithms => BAD_ALGORITHM,
            _ => BAD_SIGNATURE,
        };
        StatusCode::from_u16(code).unwrap_or(StatusCode::BAD_REQUEST)
    }

    /// What to do about it.
    #[rustfmt::skip]
    pub fn advice(&self) -> &'static str {
        match self {
            Self::TooLarge(_) =>
                "Send a smaller record, or raise max_bytes. A header's limit is fixed: send only the signer's certificate and its ICAs.",
            Self::TooComplex =>
                "Keep the sender's own data in the payload, and not in the header.",
            Self::Malformed(_) =>
                "Send one JSON object with protected, payload and signature, each in base64url (RFC 7515 7.2.2).",
            Self::Duplicate(_) =>
                "Have the sender write each member once (RFC 7515 4, 7.2.1).",
            Self::Critical(_) =>
                "Have the sender leave out crit and b64: i3 uses no extension of JWS.",
            Self::Unsigned =>
                "Have the sender sign it. A logger may allow unsigned records; a policy store must not.",
            Self::NoneWithSignature =>
                "Have the sender name the algorithm that it signed with, or leave the signature empty.",
            Self::Algorithm(name) if name == "Ed448" =>
                "Build the verifier with the feature ed448.",
            Self::Algorithm(_) =>
                "Sign with EdDSA, ES256, ES384, ES512, or RSA with SHA-256 or better.",
            Self::WrongAlgorithm { .. } =>
                "Have the sender put the signer's certificate first, and name the alg of its key.",
            Self::NotEd448(_) =>
                "Sign with an Ed448 key as i3 asks, or let this verifier take the certificate policy's keys.",
            Self::NoCertificate(_) =>
                "Put the signer's certificate and its ICAs in x5c, as an array of base64 DER, or give x5u and a thumbprint.",
            Self::NoThumbprint =>
                "Have the sender add x5t#S256, the SHA-256 digest of its DER certificate in base64url.",
            Self::WrongThumbprint =>
                "Have the sender publish the certificate that it signs with, and give that one's thumbprint.",
            Self::X5uNotAllowed(_) =>
                "If that server should be asked, list it as an x5u prefix. Otherwise have the sender use x5c.",
            Self::X5uUnavailable(_) =>
                "Restore the route to that server, or have the sender use x5c.",
            Self::BadSignature =>
                "The record was changed after it was signed, or the key is not the certificate's. Pass records on byte for byte.",
            Self::Signer(refusal) => match refusal.reason() {
                ng911_tls::Reason::UnknownIssuer(_) =>
                    "Have the sender include its ICAs, add them to the intermediates, or add the right anchor.",
                ng911_tls::Reason::Expired { .. } =>
                    "Have the sender renew its certificate. Judge a stored record as of the time when it was stored.",
                other => other.advice(),
            },
            Self::Requirement(_) =>
                "Have it signed by whom it names: a policy by its owner, and a log event by its element or agent.",
        }
    }
}

/// As much of a sender's `text` as belongs in a message.
pub(crate) fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 200;

    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
