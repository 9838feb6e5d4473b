use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::error::ConfigError;

/// Names a private key in a token, as RFC 7512 does. It must have a `module-path`, and no PIN.
///
/// ```
/// use ng911_tls::Pkcs11Uri;
///
/// let uri = "pkcs11:token=psap;object=tls?module-path=/usr/lib/softhsm/libsofthsm2.so";
/// assert_eq!(uri.parse::<Pkcs11Uri>()?.to_string(), uri);
/// assert!(format!("{uri}&pin-value=1234").parse::<Pkcs11Uri>().is_err());
/// # Ok::<(), ng911_tls::ConfigError>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Pkcs11Uri {
    text: String,
    pub(super) module: PathBuf,
    pub(super) token: Vec<(TokenField, String)>,
    pub(super) label: Option<Vec<u8>>,
    pub(super) id: Option<Vec<u8>>,
}

/// What a URI may say of a token and its slot (RFC 7512 section 2.3).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TokenField {
    Label,
    Manufacturer,
    Model,
    Serial,
    SlotId,
    SlotDescription,
    SlotManufacturer,
}

impl FromStr for Pkcs11Uri {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        Self::parse(text).map_err(|cause| ConfigError::setting("PKCS#11 URI", cause))
    }
}

impl Pkcs11Uri {
    /// An error quotes no value, since a mistyped attribute may hold the PIN.
    fn parse(text: &str) -> Result<Self, String> {
        let rest = match text.split_once(':') {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("pkcs11") => rest,
            _ => return Err("it does not begin with pkcs11:".into()),
        };
        if text.contains("pin-value") || text.contains("pin-source") {
            return Err("give the PIN as a password is given, and not in the URI".into());
        }

        let mut uri = Self {
            text: text.into(),
            module: PathBuf::new(),
            token: Vec::new(),
            label: None,
            id: None,
        };
        let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
        for (name, value) in attributes(path, ';')? {
            uri.set(name, value)?;
        }
        for (name, value) in attributes(query, '&')? {
            match name {
                "module-path" => uri.module = utf8(name, value)?.into(),
                "module-name" => {}
                _ => return Err(format!("{name:?} is not known after the '?'")),
            }
        }

        match uri.module.as_os_str().is_empty() {
            true => Err("end it with ?module-path= and the token's library".into()),
            false => Ok(uri),
        }
    }

    fn set(&mut self, name: &str, value: Vec<u8>) -> Result<(), String> {
        let field = match name {
            "token" => TokenField::Label,
            "manufacturer" => TokenField::Manufacturer,
            "model" => TokenField::Model,
            "serial" => TokenField::Serial,
            "slot-id" => TokenField::SlotId,
            "slot-description" => TokenField::SlotDescription,
            "slot-manufacturer" => TokenField::SlotManufacturer,
            "object" => {
                self.label = Some(value);
                return Ok(());
            }
            "id" => {
                self.id = Some(value);
                return Ok(());
            }
            // Tools print the URI of either half of a pair.
            "type" if value == b"private" || value == b"public" => return Ok(()),
            "type" => return Err("its type must be private".into()),
            // `module-path` has already chosen the library.
            "library-manufacturer" | "library-description" | "library-version" => return Ok(()),
            _ => return Err(format!("{name:?} is not known before the '?'")),
        };

        self.token.push((field, utf8(name, value)?));
        Ok(())
    }
}

fn attributes(text: &str, separator: char) -> Result<Vec<(&str, Vec<u8>)>, String> {
    let mut attributes: Vec<(&str, Vec<u8>)> = Vec::new();
    for attribute in text.split(separator).filter(|part| !part.is_empty()) {
        let Some((name, value)) = attribute.split_once('=') else {
            return Err("an attribute has no '='".into());
        };
        if attributes.iter().any(|(earlier, _)| *earlier == name) {
            return Err(format!("{name:?} is given twice"));
        }
        attributes.push((name, percent_decode_str(value).collect()));
    }
    Ok(attributes)
}

fn utf8(name: &str, value: Vec<u8>) -> Result<String, String> {
    String::from_utf8(value).map_err(|_| format!("{name:?} is not UTF-8"))
}

impl fmt::Display for Pkcs11Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Pkcs11Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_percent_decoded() {
        let text = "pkcs11:token=County%20PSAP;id=%00%ff;type=private?module-path=/a%26b.so";
        let uri = Pkcs11Uri::parse(text).unwrap();
        assert!(uri.token == [(TokenField::Label, "County PSAP".into())]);
        assert_eq!(uri.id, Some(vec![0, 0xff]));
        assert_eq!(uri.module, PathBuf::from("/a&b.so"));
    }

    #[test]
    fn a_fault_is_named_and_no_value_is_quoted() {
        for (text, cause) in [
            ("pkcs11:object=1234", "module-path"),
            ("pkcs11:?module-path=m&pin-value=1234", "not in the URI"),
            ("pkcs11:?module-path=m&pin=1234", "\"pin\" is not known"),
            ("pkcs11:label=1234?module-path=m", "\"label\" is not known"),
            ("pkcs11:id=1;id=1234?module-path=m", "given twice"),
            ("pkcs11:1234?module-path=m", "no '='"),
            ("pkcs11:type=cert?module-path=m", "must be private"),
            ("1234", "does not begin"),
        ] {
            let error = Pkcs11Uri::parse(text).unwrap_err();
            assert!(error.contains(cause) && !error.contains("1234"), "{error}");
        }
    }
}
