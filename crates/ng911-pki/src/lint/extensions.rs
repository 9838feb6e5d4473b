//! Which extensions each profile has, and their criticality (CP Tables 14 to 16).

use std::collections::HashSet;

use der::asn1::ObjectIdentifier as Oid;
use der::oid::db::rfc5280;
use x509_parser::extensions::{GeneralName, ParsedExtension};

use super::profile::{Profile, Target};
use super::report::{Findings, Rule};
use super::rules;
use crate::asn1::Element;
use crate::certificate::extensions::OCSP_NO_CHECK;

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let standard = standard_extensions(target);
    for extension in &standard {
        extension.check(target, findings);
    }

    let mut seen = HashSet::new();
    for extension in target.x509.extensions() {
        let oid = extension.oid.as_bytes();
        let known = standard.iter().find(|known| known.oid.as_bytes() == oid);
        let name = known.map_or_else(|| extension.oid.to_id_string(), |known| known.name.into());
        if !seen.insert(oid) {
            findings.add(
                &rules::EXTENSION_REPEATED,
                format!("{name} appears more than once"),
            );
        }
        let parsed = extension.parsed_extension();
        if known.is_none() && is_foreign(parsed) {
            if extension.critical {
                findings.add(
                    &rules::EXTENSION_UNKNOWN_CRITICAL,
                    format!("{name} is critical"),
                );
            }
        } else if is_damaged(parsed) || Element::parse(extension.value).is_err() {
            // The second test is for bytes after the value, which x509-parser ignores.
            findings.add(
                &rules::EXTENSION_MALFORMED,
                format!("{name} cannot be read"),
            );
        }
    }
}

/// Whether RFC 5280 leaves a verifier free not to know it.
fn is_foreign(extension: &ParsedExtension<'_>) -> bool {
    use ParsedExtension::{NSCertType, NsCertComment, SCT, UnsupportedExtension};
    matches!(
        extension,
        UnsupportedExtension { .. } | NSCertType(_) | NsCertComment(_) | SCT(_)
    )
}

fn is_damaged(extension: &ParsedExtension<'_>) -> bool {
    match extension {
        ParsedExtension::SubjectAlternativeName(names) => names
            .general_names
            .iter()
            .any(|name| matches!(name, GeneralName::Invalid(..))),
        other => other.error().is_some(),
    }
}

/// What one profile asks of one extension.
struct Standard {
    name: &'static str,
    oid: Oid,
    presence: Presence,
    criticality: Option<(bool, &'static Rule)>,
}

enum Presence {
    Required(&'static Rule),
    /// Required by one passage of the CP and optional by another.
    Disputed,
    Optional,
    Forbidden(&'static Rule),
}

impl Standard {
    fn check(&self, target: &Target<'_>, findings: &mut Findings) {
        let name = self.name;
        match (target.extension(self.oid), &self.presence) {
            (None, Presence::Required(rule)) => findings.add(rule, format!("{name} is absent")),
            (None, Presence::Disputed) => {
                let message = format!("{name} is absent, which only some passages of the CP allow");
                findings.add(&rules::DISPUTED_OMISSION, message);
            }
            (None, _) => {}
            (Some(_), Presence::Forbidden(rule)) => {
                findings.add(rule, format!("{name} is present"));
            }
            (Some(extension), _) => {
                if let Some((critical, rule)) = self.criticality
                    && extension.critical != critical
                {
                    let actual = if extension.critical {
                        "critical"
                    } else {
                        "not critical"
                    };
                    findings.add(rule, format!("{name} is {actual}"));
                }
            }
        }
    }
}

fn standard_extensions(target: &Target<'_>) -> [Standard; 11] {
    use Presence::{Disputed, Forbidden, Optional, Required};
    use Profile::{Agency, Agent, Element, Ica, Responder, Root};

    let profile = target.profile;
    let is_subscriber = profile.is_subscriber();
    let has_pointers = is_subscriber || profile == Ica;
    let required_if = |condition, rule| if condition { Required(rule) } else { Optional };
    [
        Standard {
            name: "authorityInfoAccess",
            oid: rfc5280::ID_PE_AUTHORITY_INFO_ACCESS,
            presence: required_if(has_pointers, &rules::AIA_MISSING),
            criticality: Some((false, &rules::AIA_CRITICALITY)),
        },
        Standard {
            name: "authorityKeyIdentifier",
            oid: rfc5280::ID_CE_AUTHORITY_KEY_IDENTIFIER,
            presence: required_if(profile != Root, &rules::AKI_MISSING),
            criticality: Some((false, &rules::AKI_CRITICALITY)),
        },
        Standard {
            name: "basicConstraints",
            oid: rfc5280::ID_CE_BASIC_CONSTRAINTS,
            presence: required_if(profile.is_ca(), &rules::BASIC_CONSTRAINTS_MISSING),
            criticality: profile
                .is_ca()
                .then_some((true, &rules::BASIC_CONSTRAINTS_CRITICALITY)),
        },
        Standard {
            name: "certificatePolicies",
            oid: rfc5280::ID_CE_CERTIFICATE_POLICIES,
            presence: match profile {
                Ica | Responder => Disputed,
                _ => required_if(is_subscriber, &rules::POLICIES_MISSING),
            },
            criticality: Some((false, &rules::POLICIES_CRITICALITY)),
        },
        Standard {
            name: "cRLDistributionPoints",
            oid: rfc5280::ID_CE_CRL_DISTRIBUTION_POINTS,
            presence: required_if(has_pointers, &rules::CRL_POINTS_MISSING),
            criticality: Some((false, &rules::CRL_POINTS_CRITICALITY)),
        },
        Standard {
            name: "extKeyUsage",
            oid: rfc5280::ID_CE_EXT_KEY_USAGE,
            presence: match profile {
                Agency | Agent => Forbidden(&rules::EKU_FORBIDDEN),
                // A Signing certificate is known by this extension, so it cannot lack it.
                _ => required_if(matches!(profile, Element | Responder), &rules::EKU_MISSING),
            },
            criticality: is_subscriber.then_some((true, &rules::EKU_CRITICALITY)),
        },
        Standard {
            name: "keyUsage",
            oid: rfc5280::ID_CE_KEY_USAGE,
            presence: required_if(profile != Responder, &rules::KEY_USAGE_MISSING),
            criticality: (profile != Responder).then_some((true, &rules::KEY_USAGE_CRITICALITY)),
        },
        Standard {
            name: "subjectAltName",
            oid: rfc5280::ID_CE_SUBJECT_ALT_NAME,
            presence: if is_subscriber {
                Required(&rules::SAN_MISSING)
            } else {
                Disputed
            },
            criticality: Some((false, &rules::SAN_CRITICALITY)),
        },
        Standard {
            name: "subjectInfoAccess",
            oid: rfc5280::ID_PE_SUBJECT_INFO_ACCESS,
            presence: match (profile, target.certificate.extensions().path_len) {
                (Ica, Some(0)) => Disputed,
                _ => required_if(profile == Ica, &rules::SIA_MISSING),
            },
            criticality: Some((false, &rules::SIA_CRITICALITY)),
        },
        Standard {
            name: "subjectKeyIdentifier",
            oid: rfc5280::ID_CE_SUBJECT_KEY_IDENTIFIER,
            presence: required_if(profile != Responder, &rules::SKI_MISSING),
            criticality: Some((false, &rules::SKI_CRITICALITY)),
        },
        Standard {
            name: "id-pkix-ocsp-nocheck",
            oid: OCSP_NO_CHECK,
            presence: required_if(profile == Responder, &rules::OCSP_NO_CHECK_MISSING),
            criticality: None,
        },
    ]
}
