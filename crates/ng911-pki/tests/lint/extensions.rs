//! Rows for the extensions, other than what `subjectAltName` holds.

use der::Encode;
use der::asn1::{Any, Ia5StringRef};
use der::oid::db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_CODE_SIGNING, ID_KP_SERVER_AUTH, ID_QT_CPS};
use ng911_testkit::Flaw;
use ng911_testkit::KeyUsage::*;
use x509_cert::ext::pkix::CertificatePolicies;
use x509_cert::ext::pkix::certpolicy::{PolicyInformation, PolicyQualifierInfo};

use crate::fixture::*;

pub(crate) fn rows() -> Vec<Row> {
    [presence(), criticality(), usage(), pointers()].concat()
}

fn presence() -> Vec<Row> {
    let required = [
        ("aia_missing", AIA, vec![ica(), element()]),
        (
            "aki_missing",
            AKI,
            vec![rollover(), ica(), agent(), responder()],
        ),
        (
            "basic_constraints_missing",
            BASIC_CONSTRAINTS,
            vec![root(), ica()],
        ),
        ("crl_points_missing", CRL_POINTS, vec![ica(), signing()]),
        ("eku_missing", EKU, vec![element(), responder()]),
        (
            "key_usage_missing",
            KEY_USAGE,
            vec![root(), ica(), agency()],
        ),
        ("policies_missing", POLICIES, vec![service()]),
        ("san_missing", SAN, vec![element()]),
        ("sia_missing", SIA, vec![ica()]),
        ("ski_missing", SKI, vec![root(), ica(), element()]),
        ("disputed_omission", POLICIES, vec![ica(), responder()]),
        ("disputed_omission", SAN, vec![root(), ica()]),
        ("disputed_omission", SIA, vec![ica().under("county")]),
    ];
    let mut rows = vec![
        element().edited("extension_repeated", |c| {
            c.extensions.as_mut().unwrap().extend_from_within(..1);
        }),
        element().flawed("extension_malformed", |s| s.extension(AIA, false, [5, 0])),
        element().flawed("extension_malformed", |s| {
            s.extension(SKI, false, [4, 1, 7, 7])
        }),
        element().flawed("extension_malformed", |s| {
            s.extension(SAN, false, [0x30, 3, 0x82, 1, 0xff])
        }),
        element().flawed("extension_unknown_critical", |s| {
            s.flaw(Flaw::UnknownCriticalExtension)
        }),
        agency().flawed("eku_forbidden", |s| purposes(s, &[ID_KP_SERVER_AUTH])),
        agent().flawed("eku_forbidden", |s| purposes(s, &[ID_KP_CLIENT_AUTH])),
        responder().flawed("ocsp_no_check_missing", |s| s.flaw(Flaw::NoOcspNoCheck)),
    ];
    for (rule, oid, drafts) in required {
        rows.extend(
            drafts
                .into_iter()
                .map(|d| d.flawed(rule, |s| s.without_extension(oid))),
        );
    }
    rows
}

fn criticality() -> Vec<Row> {
    let wrong_flags = [
        ("aia_criticality", element(), AIA, true),
        ("aki_criticality", element(), AKI, true),
        (
            "basic_constraints_criticality",
            ica(),
            BASIC_CONSTRAINTS,
            false,
        ),
        ("crl_points_criticality", element(), CRL_POINTS, true),
        ("eku_criticality", element(), EKU, false),
        ("eku_criticality", signing(), EKU, false),
        ("key_usage_criticality", root(), KEY_USAGE, false),
        ("key_usage_criticality", agent(), KEY_USAGE, false),
        ("policies_criticality", ica(), POLICIES, true),
        ("san_criticality", element(), SAN, true),
        ("sia_criticality", ica(), SIA, true),
        ("ski_criticality", element(), SKI, true),
    ];
    wrong_flags
        .map(|(rule, draft, oid, flag)| draft.flawed(rule, |s| s.critical(oid, flag)))
        .into()
}

fn usage() -> Vec<Row> {
    let lacks = "key_usage_bit_missing";
    let forbidden = "key_usage_bit_forbidden";
    vec![
        ica().flawed(lacks, |s| s.flaw(Flaw::NoKeyCertSign)),
        root().flawed(lacks, |s| s.flaw(Flaw::NoCrlSign)),
        agency().flawed(lacks, |s| s.key_usage([DigitalSignature])),
        element().flawed(lacks, |s| s.key_usage([DigitalSignature])),
        service().flawed(lacks, |s| s.flaw(Flaw::NoDigitalSignature)),
        signing().flawed(lacks, |s| s.key_usage([NonRepudiation])),
        ica().flawed(forbidden, |s| {
            s.key_usage([KeyCertSign, CrlSign, KeyEncipherment])
        }),
        root().flawed(forbidden, |s| {
            s.key_usage([KeyCertSign, CrlSign, DecipherOnly])
        }),
        service().flawed(forbidden, |s| s.key_usage([DigitalSignature, KeyCertSign])),
        element().flawed("eku_purpose_missing", |s| purposes(s, &[ID_KP_SERVER_AUTH])),
        service().flawed("eku_purpose_missing", |s| purposes(s, &[ID_KP_CLIENT_AUTH])),
        element().flawed("eku_purpose_extra", |s| {
            purposes(
                s,
                &[ID_KP_SERVER_AUTH, ID_KP_CLIENT_AUTH, ID_KP_CODE_SIGNING],
            )
        }),
        element().flawed("policy_oid", |s| s.flaw(Flaw::OtherPolicy)),
        ica().flawed("policy_oid", |s| s.flaw(Flaw::OtherPolicy)),
        element().flawed("policy_qualifier", |s| {
            s.extension(POLICIES, false, qualified_policy())
        }),
    ]
}

fn qualified_policy() -> Vec<u8> {
    let url = Any::from(Ia5StringRef::new("http://ca.test/cps").unwrap());
    let qualifier = PolicyQualifierInfo {
        policy_qualifier_id: ID_QT_CPS,
        qualifier: Some(url),
    };
    let policy = PolicyInformation {
        policy_identifier: "1.3.6.1.4.1.55670.1".parse().unwrap(),
        policy_qualifiers: Some(vec![qualifier]),
    };
    CertificatePolicies(vec![policy]).to_der().unwrap()
}

fn pointers() -> Vec<Row> {
    vec![
        element().flawed("ocsp_url", |s| s.flaw(Flaw::NoOcspUrl)),
        ica().flawed("ocsp_url", |s| s.ocsp_urls(["ocsp.test"])),
        element().flawed("ca_issuers_url", |s| s.ca_issuers_urls(NONE)),
        element().flawed("crl_url", |s| s.crl_urls(["/state.crl"])),
        ica().flawed("repository_url", |s| s.extension(SIA, false, [0x30, 0])),
    ]
}
