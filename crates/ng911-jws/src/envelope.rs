//! The outer layer of a record: the flattened JSON of RFC 7515 section 7.2.2.

use std::borrow::Cow;

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};

use crate::json::{Object, Value};
use crate::refusal::{Reason, Refusal};

/// JWS has no padding, but a conformance tool sends it.
const ANY_PADDING: GeneralPurposeConfig = GeneralPurposeConfig::new()
    .with_encode_padding(false)
    .with_decode_padding_mode(DecodePaddingMode::Indifferent);
pub(crate) const BASE64URL: GeneralPurpose = GeneralPurpose::new(&alphabet::URL_SAFE, ANY_PADDING);
pub(crate) const BASE64: GeneralPurpose =
    GeneralPurpose::new(&alphabet::STANDARD, ANY_PADDING.with_encode_padding(true));

/// Windows tools begin a file with it, and a reader may skip it (RFC 8259 section 8.1).
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The members as they were sent, since that is the text that was signed.
pub(crate) struct Envelope<'a> {
    /// Empty if there is none.
    pub(crate) protected: Cow<'a, str>,
    payload: Cow<'a, str>,
    signature: Cow<'a, str>,
    /// The header that the signature does not cover.
    pub(crate) unprotected: Option<Object<'a>>,
}

impl<'a> Envelope<'a> {
    pub(crate) fn parse(jws: &'a [u8]) -> Result<Self, Reason> {
        let malformed = |cause: &str| Reason::Malformed(cause.into());
        let jws = jws.strip_prefix(BYTE_ORDER_MARK).unwrap_or(jws);

        // This is `{"` in base64.
        if jws.starts_with(b"eyJ") {
            return Err(malformed("it is in the compact form"));
        }
        let mut object = Object::parse(jws, "it")?;
        if object.has("signatures") {
            return Err(malformed(
                "it is in the general form, with a list of signatures",
            ));
        }

        let payload = object.take_text("payload")?;
        let signature = object.take_text("signature")?.unwrap_or_default();
        let (protected, unprotected) = match (object.take_text("protected")?, object.take("header"))
        {
            (Some(protected), None) => (protected, None),
            (protected, Some(Value::Object(header))) => {
                (protected.unwrap_or_default(), Some(header))
            }
            // A conformance tool gives the protected header of an unsigned record this name.
            (None, Some(Value::Text(protected))) if signature.is_empty() => (protected, None),
            (_, Some(_)) => return Err(malformed("header is not an object")),
            (None, None) => return Err(malformed("it has no protected header")),
        };

        Ok(Self {
            protected,
            payload: payload.ok_or_else(|| malformed("it has no payload"))?,
            signature,
            unprotected,
        })
    }

    pub(crate) fn payload(&self) -> Result<Vec<u8>, Reason> {
        decode("payload", &self.payload)
    }

    pub(crate) fn signature(&self) -> Result<Vec<u8>, Reason> {
        decode("signature", &self.signature)
    }

    pub(crate) fn signing_input(&self) -> Vec<u8> {
        signing_input(&self.protected, &self.payload)
    }
}

/// The payload of a record, with nothing checked: anybody may have written it.
///
/// This is for an unsigned record, and for a logger, which records an event even if it refuses the
/// signature.
///
/// ```
/// let jws = ng911_jws::unsigned(b"a log event");
/// assert_eq!(ng911_jws::unverified_payload(&jws)?, b"a log event");
/// # Ok::<(), ng911_jws::Refusal>(())
/// ```
pub fn unverified_payload(jws: impl AsRef<[u8]>) -> Result<Vec<u8>, Refusal> {
    Ok(Envelope::parse(jws.as_ref())?.payload()?)
}

/// RFC 7515 section 5.1, step 5.
pub(crate) fn signing_input(protected: &str, payload: &str) -> Vec<u8> {
    [protected.as_bytes(), b".", payload.as_bytes()].concat()
}

/// `protected` and `payload` are already in base64url.
pub(crate) fn write(protected: &str, payload: &str, signature: &[u8]) -> String {
    let signature = BASE64URL.encode(signature);
    format!(r#"{{"protected":"{protected}","payload":"{payload}","signature":"{signature}"}}"#)
}

pub(crate) fn decode(member: &str, text: &str) -> Result<Vec<u8>, Reason> {
    let decoded = BASE64URL.decode(text);
    decoded.map_err(|error| Reason::Malformed(format!("{member} is not base64url: {error}")))
}
