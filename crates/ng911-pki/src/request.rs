//! Certificate signing requests (RFC 2986) that carry a Quad ID.

use std::str::FromStr;

use base64::Engine;
use der::asn1::{
    Any, BitString, Ia5String, Null, ObjectIdentifier as Oid, OctetString, PrintableStringRef,
    SetOfVec,
};
use der::oid::db::{rfc3280, rfc4519, rfc5280, rfc5912, rfc8410};
use der::{Decode, Encode, Tag, Tagged};
use ng911_identity::{IdType, QuadId};
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::{GeneralName, OtherName};
use x509_cert::name::{Name, RdnSequence, RelativeDistinguishedName};
use x509_cert::request::{CertReq, CertReqInfo, ExtensionReq};
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use x509_cert::time::{Time, Validity};
use x509_cert::{TbsCertificate, Version};

use crate::certificate::extensions::QUAD_ID;
use crate::{Certificate, FormatError, lint};

/// The bytes that fill one line of PEM (RFC 7468 section 2).
const BYTES_IN_LINE: usize = 48;

/// What a subscriber asks its CA for: a subject, a Quad ID and host names.
pub struct Request {
    subject: Name,
    names: Extension,
}

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("the subject's {0:?} is not of the form CN=Name (RFC 4514)")]
    Subject(String),
    #[error("the host name {0:?} is not ASCII; write it in its xn-- form")]
    HostName(String),
    #[error("the request cannot be encoded: {0}")]
    Encoding(#[from] der::Error),
    #[error(transparent)]
    Certificate(#[from] FormatError),
}

/// How a request is signed.
#[derive(Clone, Copy)]
pub enum Signature {
    RsaWithSha256,
    EcdsaWithSha256,
    EcdsaWithSha384,
    EcdsaWithSha512,
    Ed25519,
}

impl Request {
    /// With no `dns_names`, an iD that names a host is the one host name (CP Table 30).
    pub fn new(subject: &str, quad_id: &str, dns_names: &[String]) -> Result<Self, RequestError> {
        // One that is malformed is kept as it is, for lint to say what is wrong.
        let parsed = quad_id.parse::<QuadId>().ok();
        let text = parsed.as_ref().map_or(quad_id.into(), QuadId::to_string);
        let mut names = vec![GeneralName::OtherName(OtherName {
            type_id: QUAD_ID,
            value: Any::new(Tag::Utf8String, text.into_bytes())?,
        })];

        let mut hosts: Vec<&str> = dns_names.iter().map(String::as_str).collect();
        if let Some(quad_id) = &parsed
            && hosts.is_empty()
            && quad_id.id_type() != IdType::Agent
        {
            hosts.push(quad_id.id());
        }
        for host in hosts {
            let name = Ia5String::new(host).map_err(|_| RequestError::HostName(host.into()))?;
            names.push(GeneralName::DnsName(name));
        }

        Ok(Self {
            subject: distinguished_name(subject)?,
            names: Extension {
                extn_id: rfc5280::ID_CE_SUBJECT_ALT_NAME,
                critical: false,
                extn_value: OctetString::new(SubjectAltName(names).to_der()?)?,
            },
        })
    }

    /// Whether the country comes after the other attributes, as when the subject was written in
    /// the order that certificates are shown in, and not in that of RFC 4514.
    pub fn seems_reversed(&self) -> bool {
        match &self.subject.0[..] {
            [_, .., last] => last.0.iter().any(|attribute| attribute.oid == rfc4519::C),
            _ => false,
        }
    }

    /// Applies the rules on names, on the Quad ID and, if there is one yet, on the public key.
    pub fn lint(&self, public_key: Option<&[u8]>) -> Result<lint::Report, RequestError> {
        let algorithm = Signature::Ed25519.identifier();
        let empty = BitString::from_bytes(&[])?;
        let key = match public_key {
            Some(der) => SubjectPublicKeyInfoOwned::from_der(der)?,
            None => SubjectPublicKeyInfoOwned {
                algorithm: algorithm.clone(),
                subject_public_key: empty.clone(),
            },
        };

        // The rules read certificates, so they get one that says only what the request says.
        let stand_in = x509_cert::Certificate {
            tbs_certificate: TbsCertificate {
                version: Version::V3,
                serial_number: 1u8.into(),
                signature: algorithm.clone(),
                issuer: self.subject.clone(),
                validity: Validity {
                    not_before: Time::INFINITY,
                    not_after: Time::INFINITY,
                },
                subject: self.subject.clone(),
                subject_public_key_info: key,
                issuer_unique_id: None,
                subject_unique_id: None,
                extensions: Some(vec![self.names.clone(), end_entity()?]),
            },
            signature_algorithm: algorithm,
            signature: empty,
        };
        let stand_in = Certificate::from_der(&stand_in.to_der()?)?;
        Ok(lint::request(&stand_in, public_key.is_some()))
    }

    /// The bytes to sign.
    pub fn body(&self, public_key: &[u8]) -> Result<Vec<u8>, RequestError> {
        let extensions = ExtensionReq(vec![self.names.clone()]);
        let body = CertReqInfo {
            version: x509_cert::request::Version::V1,
            subject: self.subject.clone(),
            public_key: SubjectPublicKeyInfoOwned::from_der(public_key)?,
            attributes: SetOfVec::try_from([extensions.try_into()?])?,
        };
        Ok(body.to_der()?)
    }
}

impl Signature {
    /// The whole request, as PEM.
    pub fn attach(self, body: &[u8], signature: &[u8]) -> Result<String, RequestError> {
        let request = CertReq {
            info: CertReqInfo::from_der(body)?,
            algorithm: self.identifier(),
            signature: BitString::from_bytes(signature)?,
        };
        Ok(pem("CERTIFICATE REQUEST", &request.to_der()?))
    }

    fn identifier(self) -> AlgorithmIdentifierOwned {
        let (oid, parameters) = match self {
            Self::RsaWithSha256 => (rfc5912::SHA_256_WITH_RSA_ENCRYPTION, Some(Null.into())),
            Self::EcdsaWithSha256 => (rfc5912::ECDSA_WITH_SHA_256, None),
            Self::EcdsaWithSha384 => (rfc5912::ECDSA_WITH_SHA_384, None),
            Self::EcdsaWithSha512 => (rfc5912::ECDSA_WITH_SHA_512, None),
            Self::Ed25519 => (rfc8410::ID_ED_25519, None),
        };
        AlgorithmIdentifierOwned { oid, parameters }
    }
}

/// `der` in the strict form of RFC 7468.
pub fn pem(label: &str, der: &[u8]) -> String {
    let mut text = format!("-----BEGIN {label}-----\n");
    for line in der.chunks(BYTES_IN_LINE) {
        base64::engine::general_purpose::STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    text + &format!("-----END {label}-----\n")
}

/// Without it, lint takes a self-issued certificate for a root.
fn end_entity() -> der::Result<Extension> {
    let constraints = x509_cert::ext::pkix::BasicConstraints {
        ca: false,
        path_len_constraint: None,
    };
    Ok(Extension {
        extn_id: rfc5280::ID_CE_BASIC_CONSTRAINTS,
        critical: true,
        extn_value: OctetString::new(constraints.to_der()?)?,
    })
}

/// RFC 4514, which lists the last attribute first. Spaces may stand around the separators.
fn distinguished_name(text: &str) -> Result<Name, RequestError> {
    let mut names = Vec::new();
    for name in split_unescaped(text, ',').into_iter().rev() {
        let mut attributes = Vec::new();
        for part in split_unescaped(name, '+') {
            attributes.push(attribute(part).ok_or_else(|| RequestError::Subject(part.into()))?);
        }
        names.push(RelativeDistinguishedName(attributes.try_into()?));
    }
    Ok(RdnSequence(names))
}

fn attribute(text: &str) -> Option<AttributeTypeAndValue> {
    let (name, value) = text.split_once('=')?;
    let (name, value) = (name.trim(), value.trim_start());
    if value.is_empty() {
        return None;
    }

    // An escaped space at the end is part of the value.
    let trimmed = value.trim_end();
    let value = match trimmed.ends_with('\\') && !trimmed.ends_with("\\\\") {
        true => value.get(..=trimmed.len())?,
        false => trimmed,
    };
    let mut attribute = AttributeTypeAndValue::from_str(&format!("{name}={value}")).ok()?;

    // CP 3.1.1 wants PrintableString wherever the text fits it. An address is always IA5String.
    if attribute.value.tag() == Tag::Utf8String && !value.starts_with('#') {
        let bytes = attribute.value.value();
        attribute.value = Any::new(string_type(attribute.oid, bytes), bytes).ok()?;
    }
    Some(attribute)
}

fn string_type(attribute: Oid, value: &[u8]) -> Tag {
    if attribute == rfc3280::EMAIL_ADDRESS && value.is_ascii() {
        Tag::Ia5String
    } else if PrintableStringRef::new(value).is_ok() {
        Tag::PrintableString
    } else {
        Tag::Utf8String
    }
}

fn split_unescaped(text: &str, separator: char) -> Vec<&str> {
    let mut is_escaped = false;
    let is_separator = |c: char| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = c == '\\' && !was_escaped;
        c == separator && !was_escaped
    };
    text.split(is_separator).collect()
}
