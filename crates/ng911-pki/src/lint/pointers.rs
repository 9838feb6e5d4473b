//! The URLs of status and of CA certificates (CP Tables 17, 18, 24, 25 and 31).

use der::oid::db::rfc5280::{
    ID_AD_CA_REPOSITORY, ID_CE_CRL_DISTRIBUTION_POINTS, ID_PE_AUTHORITY_INFO_ACCESS,
    ID_PE_SUBJECT_INFO_ACCESS,
};
use x509_parser::extensions::{GeneralName, ParsedExtension};

use super::profile::{Profile, Target};
use super::report::Findings;
use super::rules;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let Target {
        certificate,
        profile,
        ..
    } = *target;
    let mut require = |extension, rule, kind: &str, urls: &[String]| {
        // An absent extension has a rule of its own.
        if target.extension(extension).is_none() || urls.iter().any(|url| is_url(url)) {
            return;
        }
        match urls.first() {
            Some(text) => findings.add(rule, format!("the {kind} address \"{text}\" is not a URL")),
            None => findings.add(rule, format!("it names no {kind} URL")),
        }
    };

    if profile.is_subscriber() || profile == Profile::Ica {
        require(
            ID_PE_AUTHORITY_INFO_ACCESS,
            &rules::OCSP_URL,
            "OCSP",
            certificate.ocsp_urls(),
        );
        require(
            ID_CE_CRL_DISTRIBUTION_POINTS,
            &rules::CRL_URL,
            "CRL",
            certificate.crl_urls(),
        );
    }
    if profile.is_subscriber() {
        let urls = certificate.ca_issuers_urls();
        require(
            ID_PE_AUTHORITY_INFO_ACCESS,
            &rules::CA_ISSUERS_URL,
            "caIssuers",
            urls,
        );
    }
    if profile == Profile::Ica {
        let urls = repository_urls(target);
        require(
            ID_PE_SUBJECT_INFO_ACCESS,
            &rules::REPOSITORY_URL,
            "caRepository",
            &urls,
        );
    }
}

fn repository_urls(target: &Target<'_>) -> Vec<String> {
    let Some(ParsedExtension::SubjectInfoAccess(access)) = target.parsed(ID_PE_SUBJECT_INFO_ACCESS)
    else {
        return Vec::new();
    };
    access
        .iter()
        .filter(|entry| entry.access_method.as_bytes() == ID_AD_CA_REPOSITORY.as_bytes())
        .filter_map(|entry| match entry.access_location {
            GeneralName::URI(url) => Some(url.to_owned()),
            _ => None,
        })
        .collect()
}

/// The CP names no scheme, so any will do.
fn is_url(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && !rest.is_empty()
            && text.bytes().all(|byte| byte.is_ascii_graphic())
    })
}
