use der::asn1::{Any, Ia5StringRef, PrintableStringRef, SetOfVec};
use der::{Tag, Tagged};
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::name::{Name, RdnSequence, RelativeDistinguishedName};

use crate::Error;

const WARNING: &str = "not for production";
const COMMON_NAME: der::oid::ObjectIdentifier = der::oid::db::rfc4519::CN;

/// Reads `C=US, O=Example, CN=Name`, in the certificate's own order. `\,` is a comma in a value.
pub(crate) fn parse(text: &str, is_root: bool) -> Result<Name, Error> {
    let invalid =
        |part: &str| Error::Invalid(format!("subject: {part:?} is not of the form CN=Name"));
    let mut attributes = Vec::new();
    for part in text
        .replace("\\,", "\\2C")
        .split(',')
        .map(str::trim)
        .filter(|part| !part.is_empty())
    {
        let (name, value) = part.split_once('=').ok_or_else(|| invalid(part))?;
        let pair = format!("{}={}", name.trim(), value.trim());
        attributes.push(
            pair.parse::<AttributeTypeAndValue>()
                .map_err(|_| invalid(part))?,
        );
    }

    if is_root && !text.contains(WARNING) {
        let own = attributes
            .iter()
            .position(|a| a.oid == COMMON_NAME)
            .map(|i| attributes.remove(i));
        let own = own.map_or("Root".into(), |a| {
            String::from_utf8_lossy(a.value.value()).into_owned()
        });
        let value = Any::new(Tag::Utf8String, format!("{own} ({WARNING})").into_bytes())?;
        attributes.push(AttributeTypeAndValue {
            oid: COMMON_NAME,
            value,
        });
    }

    let names = attributes.into_iter().map(|mut attribute| {
        // CP 3.1.1: PrintableString wherever the text fits it. An address must be IA5String.
        let text = attribute.value.value();
        let tag = match attribute.value.tag() {
            _ if attribute.oid == der::oid::db::rfc3280::EMAIL_ADDRESS
                && Ia5StringRef::new(text).is_ok() =>
            {
                Tag::Ia5String
            }
            Tag::Utf8String if PrintableStringRef::new(text).is_ok() => Tag::PrintableString,
            tag => tag,
        };
        attribute.value = Any::new(tag, text)?;
        Ok(RelativeDistinguishedName(SetOfVec::try_from([attribute])?))
    });
    Ok(RdnSequence(names.collect::<Result<_, Error>>()?))
}

/// Makes `value` safe to stand in the text that [`parse`] reads.
pub(crate) fn escape(value: &str) -> String {
    value
        .bytes()
        .map(|b| {
            if b.is_ascii_alphanumeric() {
                char::from(b).to_string()
            } else {
                format!("\\{b:02X}")
            }
        })
        .collect()
}
