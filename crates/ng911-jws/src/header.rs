//! The protected header (RFC 7515 section 4.1).

use base64::Engine;
use ng911_tls::Certificate;
use ng911_tls::rustls::pki_types::CertificateDer;
use serde_json::json;

use crate::algorithm::Name;
use crate::envelope::{BASE64, BASE64URL, Envelope, decode};
use crate::json::{Object, Value};
use crate::refusal::{Reason, excerpt};

/// As sent, in base64url. Ten certificates with RSA-4096 take a third of it.
const MAX_BYTES: usize = 128 << 10;

/// The RFC's spelling, and that of Texas A&M's conformance checker.
const THUMBPRINTS: [&str; 2] = ["x5t#S256", "x5t#256"];
/// With the thumbprints, these are what we act on, so the signature must cover them.
const PROTECTED_ONLY: [&str; 5] = ["alg", "b64", "crit", "x5c", "x5u"];

pub(crate) enum Header {
    Unsigned,
    Signed(Name, Certificates),
}

/// Where the signer's certificates are.
pub(crate) enum Certificates {
    /// Never empty.
    Here {
        chain: Vec<CertificateDer<'static>>,
        thumbprint: Option<Vec<u8>>,
    },
    At {
        url: String,
        thumbprint: Vec<u8>,
    },
}

impl Header {
    pub(crate) fn parse(envelope: &Envelope<'_>) -> Result<Self, Reason> {
        if envelope.protected.is_empty() {
            return Self::unprotected(envelope);
        }
        if envelope.protected.len() > MAX_BYTES {
            return Err(Reason::TooLarge(MAX_BYTES));
        }
        let bytes = decode("protected", &envelope.protected)?;
        let mut header = Object::parse(&bytes, "its header")?;

        if let Some(unprotected) = &envelope.unprotected {
            check_unprotected(unprotected, &header)?;
        }
        check_extensions(&mut header)?;

        match header.take_text("alg")?.as_deref() {
            None => Err(Reason::Malformed("its header has no alg".into())),
            Some("none") => Ok(Self::Unsigned),
            Some(alg) => Ok(Self::Signed(Name::parse(alg)?, certificates(&mut header)?)),
        }
    }

    /// An unsigned record has nothing to protect its header with, so it may do without (RFC 7515
    /// section 7.2.1).
    fn unprotected(envelope: &Envelope<'_>) -> Result<Self, Reason> {
        if let Some(header) = &envelope.unprotected
            && matches!(header.get("alg"), Some(Value::Text(alg)) if alg == "none")
            && !(header.has("crit") || header.has("b64"))
        {
            return Ok(Self::Unsigned);
        }
        Err(Reason::Malformed("it has no protected header".into()))
    }
}

/// A header in base64url, with `chain` in it or, given `x5u`, only the thumbprint of `leaf`.
pub(crate) fn write(
    alg: &str,
    leaf: &Certificate,
    chain: &[Certificate],
    x5u: Option<&str>,
) -> String {
    let mut header = json!({ "alg": alg });
    match x5u {
        None => header["x5c"] = chain.iter().map(|one| BASE64.encode(one.der())).collect(),
        Some(url) => {
            header["x5u"] = url.into();
            for name in THUMBPRINTS {
                header[name] = BASE64URL.encode(leaf.fingerprint().as_bytes()).into();
            }
        }
    }
    BASE64URL.encode(header.to_string())
}

/// The two headers may share no name (RFC 7515 section 7.2.1).
fn check_unprotected(unprotected: &Object<'_>, protected: &Object<'_>) -> Result<(), Reason> {
    for name in unprotected.names() {
        if protected.has(name) {
            return Err(Reason::Duplicate(excerpt(name)));
        }
        if PROTECTED_ONLY.contains(&name) || THUMBPRINTS.contains(&name) {
            return Err(Reason::Malformed(format!(
                "{name} is outside the protected header"
            )));
        }
    }
    Ok(())
}

/// We know no extension, so any `crit` is too much (RFC 7515 section 4.1.11).
fn check_extensions(header: &mut Object<'_>) -> Result<(), Reason> {
    if let Some(crit) = header.take("crit") {
        if let Value::Array(names) = crit
            && let Some(Value::Text(name)) = names.first()
        {
            return Err(Reason::Critical(excerpt(name)));
        }
        return Err(Reason::Malformed("crit is not a list of names".into()));
    }

    // It changes what the payload means (RFC 7797), even where its `crit` was forgotten.
    match header.has("b64") {
        true => Err(Reason::Critical("b64".into())),
        false => Ok(()),
    }
}

/// With both `x5c` and `x5u`, nothing needs fetching.
fn certificates(header: &mut Object<'_>) -> Result<Certificates, Reason> {
    let thumbprint = thumbprint(header)?;
    if let Some(x5c) = header.take("x5c") {
        let chain = chain(x5c).map_err(|cause| Reason::NoCertificate(cause.into()))?;
        return Ok(Certificates::Here { chain, thumbprint });
    }

    match header.take_text("x5u")? {
        Some(url) => Ok(Certificates::At {
            url: url.into_owned(),
            thumbprint: thumbprint.ok_or(Reason::NoThumbprint)?,
        }),
        None => Err(Reason::NoCertificate("it has neither x5c nor x5u".into())),
    }
}

fn chain(x5c: Value<'_>) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let Value::Array(items) = x5c else {
        return Err("x5c is not an array");
    };
    if items.is_empty() {
        return Err("x5c is empty");
    }

    let mut chain = Vec::new();
    for item in items {
        let Value::Text(text) = item else {
            return Err("x5c holds something other than strings");
        };

        // Some senders cut it out of a PEM file, and leave the line breaks in.
        let text: String = text.split_ascii_whitespace().collect();
        let der = BASE64
            .decode(text)
            .map_err(|_| "x5c holds text that is not base64")?;
        chain.push(der.into());
    }
    Ok(chain)
}

fn thumbprint(header: &mut Object<'_>) -> Result<Option<Vec<u8>>, Reason> {
    let mut found = None;
    for name in THUMBPRINTS {
        let Some(text) = header.take_text(name)? else {
            continue;
        };

        let digest = BASE64URL
            .decode(&*text)
            .map_err(|_| Reason::WrongThumbprint)?;
        if found.is_some_and(|other| other != digest) {
            return Err(Reason::WrongThumbprint);
        }
        found = Some(digest);
    }
    Ok(found)
}
