//! Which critical extensions are understood, and the copies of a certificate that rustls-webpki is
//! shown so that it does not refuse those.

use der::Tag;

use crate::asn1::{Element, Extension, context, dotted, id_ce, range_of};
use crate::signature::Signed;

/// RFC 5280 sections 4.2.2.1 and 4.2.2.2.
const AUTHORITY_INFO_ACCESS: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 1, 1];
const SUBJECT_INFO_ACCESS: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 1, 11];

/// A copy in which the extensions that we process are not critical, if any of them is. A wrong
/// flag is a lint finding, and no reason to turn a call away.
pub(super) fn relax(der: &[u8]) -> der::Result<Option<Vec<u8>>> {
    let mut relaxed: Option<Vec<u8>> = None;
    for extension in extensions(der)? {
        if let Some(flag) = extension.critical
            && is_processed_here(&extension)
        {
            relaxed.get_or_insert_with(|| der.to_vec())[range_of(der, flag)].fill(0);
        }
    }
    Ok(relaxed)
}

/// A copy whose `basicConstraints` says that it is not a CA.
pub(super) fn clear_ca_flag(der: &[u8]) -> der::Result<Vec<u8>> {
    let mut copy = der.to_vec();
    for extension in extensions(der)? {
        if extension.id_ce() != Some(id_ce::BASIC_CONSTRAINTS) {
            continue;
        }

        let mut fields = Element::parse(extension.value)?.children();
        if let Some(flag) = fields.optional(Tag::Boolean)? {
            copy[range_of(der, flag.value)].fill(0);
        }
    }
    Ok(copy)
}

/// The name of the first critical extension that neither we nor webpki process.
pub(super) fn first_unsupported(der: &[u8]) -> Option<String> {
    let unsupported = extensions(der).ok()?.into_iter().find(|extension| {
        extension.critical.is_some()
            && !is_processed_here(extension)
            && !is_processed_by_webpki(extension)
    })?;

    let oid = dotted(unsupported.oid);
    let name = match unsupported.id_ce() {
        Some(id_ce::SUBJECT_DIRECTORY_ATTRIBUTES) => "subjectDirectoryAttributes",
        Some(id_ce::ISSUER_ALT_NAME) => "issuerAltName",
        Some(id_ce::POLICY_MAPPINGS) => "policyMappings",
        Some(id_ce::POLICY_CONSTRAINTS) => "policyConstraints",
        Some(id_ce::INHIBIT_ANY_POLICY) => "inhibitAnyPolicy",
        _ => return Some(oid),
    };
    Some(format!("{name} ({oid})"))
}

fn is_processed_here(extension: &Extension<'_>) -> bool {
    matches!(extension.oid, AUTHORITY_INFO_ACCESS | SUBJECT_INFO_ACCESS)
        || matches!(
            extension.id_ce(),
            Some(
                id_ce::SUBJECT_KEY_IDENTIFIER
                    | id_ce::CERTIFICATE_POLICIES
                    | id_ce::AUTHORITY_KEY_IDENTIFIER
                    | id_ce::FRESHEST_CRL
            )
        )
}

fn is_processed_by_webpki(extension: &Extension<'_>) -> bool {
    matches!(
        extension.id_ce(),
        Some(
            id_ce::KEY_USAGE
                | id_ce::SUBJECT_ALT_NAME
                | id_ce::BASIC_CONSTRAINTS
                | id_ce::NAME_CONSTRAINTS
                | id_ce::CRL_DISTRIBUTION_POINTS
                | id_ce::EXT_KEY_USAGE
        )
    )
}

fn extensions(der: &[u8]) -> der::Result<Vec<Extension<'_>>> {
    let mut fields = Signed::parse(der)?.body.children().flatten();
    match fields.find(|field| field.tag == context(3)) {
        Some(list) => Extension::list(list.children().required()?).collect(),
        None => Ok(Vec::new()),
    }
}
