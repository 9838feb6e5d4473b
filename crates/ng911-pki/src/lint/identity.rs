//! The Quad ID and the host names beside it (CP 7.1.2.11, VP 8.4 and 8.6).

use std::net::Ipv4Addr;

use der::oid::db::rfc5280::ID_CE_SUBJECT_ALT_NAME;
use ng911_identity::{IdType, QuadId, Registry, Role};
use x509_parser::extensions::{GeneralName, ParsedExtension};

use super::attributes::Tier;
use super::profile::{Profile, Target};
use super::report::Findings;
use super::rules;
use crate::asn1::Element;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let Target {
        certificate,
        profile,
        ..
    } = *target;
    // An absent extension has a rule of its own.
    let Some(ParsedExtension::SubjectAlternativeName(names)) =
        target.parsed(ID_CE_SUBJECT_ALT_NAME)
    else {
        return;
    };
    check_dns_names(target, findings);

    let Some(quad_id) = certificate.quad_id() else {
        if let Some(error) = certificate.quad_id_error() {
            findings.add(
                &rules::QUAD_ID_MALFORMED,
                format!("the Quad ID is unreadable: {error}"),
            );
        } else if profile != Profile::Responder {
            findings.add(&rules::QUAD_ID_MISSING, "subjectAltName holds no Quad ID");
        }
        return;
    };
    check_spelling(quad_id, &names.general_names, findings);
    // The CP gives a responder no idType, role or owner.
    if profile == Profile::Responder {
        return;
    }

    if profile.is_ca() != (quad_id.id_type() == IdType::Ca) {
        let holder = if profile.is_ca() {
            "a CA"
        } else {
            "a subscriber"
        };
        findings.add(
            &rules::ID_TYPE,
            format!("{holder} has the idType {}", quad_id.id_type()),
        );
        return;
    }
    check_id(quad_id, findings);
    match profile.tier() {
        Some(tier) => check_ca_role(quad_id, tier, findings),
        None => check_roles(quad_id, findings),
    }
    check_owner(quad_id, profile, findings);
}

fn check_spelling(quad_id: &QuadId, names: &[GeneralName<'_>], findings: &mut Findings) {
    let mut texts = names.iter().filter_map(|name| {
        let GeneralName::OtherName(_, value) = name else {
            return None;
        };
        str::from_utf8(
            Element::parse(value)
                .ok()?
                .children()
                .required()
                .ok()?
                .value,
        )
        .ok()
    });
    if let Some(written) = texts.find(|text| text.parse().as_ref() == Ok(quad_id))
        && written != quad_id.to_string()
    {
        findings.add(
            &rules::QUAD_ID_SPELLING,
            format!("\"{written}\" is read as \"{quad_id}\""),
        );
    }
}

fn check_id(quad_id: &QuadId, findings: &mut Findings) {
    let id = quad_id.id();
    match quad_id.id_type() {
        IdType::Agent => {
            if !id
                .rsplit_once('@')
                .is_some_and(|(user, host)| !user.is_empty() && is_fqdn(host))
            {
                findings.add(&rules::ID_FORM, format!("the iD {id} is not user@domain"));
            }
        }
        _ if is_fqdn(id) => {}
        id_type => {
            let rule = if id_type == IdType::Ca {
                &rules::CA_ID
            } else {
                &rules::ID_FORM
            };
            findings.add(
                rule,
                format!("the iD {id} is not a fully qualified domain name"),
            );
        }
    }
}

fn check_ca_role(quad_id: &QuadId, tier: Tier, findings: &mut Findings) {
    let wanted = match tier {
        Tier::Pca => Role::PCA,
        Tier::Ica => Role::ICA,
    };
    if !matches!(quad_id.roles(), [role] if *role == wanted) {
        findings.add(
            &rules::CA_ROLE,
            format!("the role in {quad_id} is not {wanted} alone"),
        );
    }
}

fn check_roles(quad_id: &QuadId, findings: &mut Findings) {
    if quad_id.roles().is_empty() {
        findings.add(&rules::ROLE_MISSING, format!("{quad_id} has no role"));
    }
    let id_type = quad_id.id_type();
    let registry = Registry::of(id_type);
    for role in quad_id
        .roles()
        .iter()
        .filter(|role| !registry.contains(role))
    {
        let rule = match Registry::ALL.contains(role) {
            true => &rules::ROLE_WRONG_REGISTRY,
            false => &rules::ROLE_UNKNOWN,
        };
        let hint = registry
            .suggest(role)
            .map(|near| format!("; did you mean \"{near}\"?"));
        let hint = hint.unwrap_or_default();
        findings.add(
            rule,
            format!("\"{role}\" is not a known {id_type} role{hint}"),
        );
    }
}

fn check_owner(quad_id: &QuadId, profile: Profile, findings: &mut Findings) {
    let needs_owner = quad_id.id_type() != IdType::Agency && profile.tier() != Some(Tier::Pca);
    match quad_id.owner() {
        None if needs_owner => {
            findings.add(&rules::OWNER_MISSING, format!("{quad_id} has no owner"));
        }
        Some(owner) if !is_fqdn(owner) => {
            let message = format!("the owner {owner} is not a fully qualified domain name");
            findings.add(&rules::OWNER_FORM, message);
        }
        _ => {}
    }
}

/// Table 30.
fn check_dns_names(target: &Target<'_>, findings: &mut Findings) {
    let (names, quad_id) = (target.certificate.dns_names(), target.certificate.quad_id());
    match (names.first(), quad_id, target.profile) {
        (None, _, Profile::Agency | Profile::Element) => {
            findings.add(&rules::DNS_NAME_MISSING, "subjectAltName holds no dNSName");
        }
        (None, _, Profile::Service) => {
            let message = "subjectAltName holds no dNSName, which Table 30 may ask of a Service";
            findings.add(&rules::DISPUTED_OMISSION, message);
        }
        // An agent may have host names, though its iD cannot be one.
        (Some(first), Some(quad_id), profile)
            if profile.is_subscriber()
                && quad_id.id_type() != IdType::Agent
                && !quad_id.has_id(first) =>
        {
            let message = format!("the first dNSName {first} is not the iD {}", quad_id.id());
            findings.add(&rules::DNS_NAME_NOT_ID, message);
        }
        _ => {}
    }

    for name in names {
        if name.contains('*') {
            findings.add(
                &rules::DNS_NAME_WILDCARD,
                format!("the dNSName {name} is a wildcard"),
            );
        } else if !is_host_name(name) && quad_id.is_none_or(|quad_id| quad_id.id() != name) {
            let message = format!("the dNSName \"{name}\" is not a host name");
            findings.add(&rules::DNS_NAME_SYNTAX, message);
        }
    }
}

fn is_fqdn(name: &str) -> bool {
    let name = name.strip_suffix('.').unwrap_or(name);
    name.contains('.') && is_host_name(name)
}

/// RFC 1123 section 2.1.
fn is_host_name(name: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.trim_matches('-') == label
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    name.len() <= 253 && name.split('.').all(is_label) && name.parse::<Ipv4Addr>().is_err()
}
