//! Reading the attributes of a distinguished name.

use std::borrow::Cow;

use der::asn1::ObjectIdentifier as Oid;
use der::oid::db::rfc4519::{CN, OU};
use x509_parser::prelude::{AttributeTypeAndValue, FromDer, X509Name};

/// The two kinds of CA.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tier {
    Pca,
    Ica,
}

/// The kind of CA that a DER name claims to be: in its OU, or else in its CN.
pub(super) fn tier_of(der: &[u8]) -> Option<Tier> {
    let (_, name) = X509Name::from_der(der).ok()?;
    let says = |oid, words| values(&name, oid).any(|value| has_word(&value, words));
    // An ICA may be named after the PCA that it serves, so its own words come first.
    if says(OU, &["ICA", "Intermediate", "I"]) || says(CN, &["ICA", "Intermediate"]) {
        Some(Tier::Ica)
    } else if says(OU, &["PCA", "Root"]) || says(CN, &["Root"]) {
        Some(Tier::Pca)
    } else {
        None
    }
}

pub(super) fn has_word(text: &str, words: &[&str]) -> bool {
    text.split(|c: char| !c.is_alphabetic())
        .any(|word| words.iter().any(|known| known.eq_ignore_ascii_case(word)))
}

pub(super) fn has(name: &X509Name<'_>, oid: Oid) -> bool {
    values(name, oid).any(|value| !value.trim().is_empty())
}

pub(super) fn values<'a>(name: &'a X509Name<'_>, oid: Oid) -> impl Iterator<Item = Cow<'a, str>> {
    name.iter_attributes()
        .filter(move |attribute| is(attribute, oid))
        .map(text)
}

pub(super) fn is(attribute: &AttributeTypeAndValue<'_>, oid: Oid) -> bool {
    attribute.attr_type().as_bytes() == oid.as_bytes()
}

pub(super) fn text<'a>(attribute: &'a AttributeTypeAndValue<'_>) -> Cow<'a, str> {
    String::from_utf8_lossy(attribute.as_slice())
}
