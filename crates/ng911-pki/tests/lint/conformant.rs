//! What must pass.

use ng911_pki::lint::{self, Severity};
use ng911_testkit::KeyKind;
use ng911_testkit::KeyUsage::*;

use crate::fixture::*;

#[test]
fn the_standard_manifest_is_clean() {
    for (name, issuer, profile) in GOOD {
        for shown in [Some(&certificate(issuer)), None] {
            let report = lint::certificate(&certificate(name), shown);
            assert_eq!(
                (report.profile, report.findings),
                (profile, vec![]),
                "{name}"
            );
        }
        let report = lint::crl(&PKI.crl(issuer).unwrap());
        assert_eq!(
            (report.profile, report.findings),
            ("CRL", vec![]),
            "the CRL of {issuer}"
        );
    }
}

#[test]
fn a_root_is_not_below_its_own_rollover_certificate() {
    let report = lint::certificate(
        &certificate("root"),
        Some(&certificate("root-old-with-new")),
    );
    assert_eq!((report.profile, report.findings), ("root", vec![]));
}

#[test]
fn both_readings_of_the_policy_are_accepted() {
    let unit = |draft: Draft, unit| draft.with(|s| s.subject(format!("O=T, OU={unit}, CN=T CA")));
    let drafts = [
        element().with(|s| constraints(s, false, None)),
        element().with(|s| constraints(s, false, None).critical(BASIC_CONSTRAINTS, false)),
        element().with(|s| s.key_kind(KeyKind::P256).key_usage([DigitalSignature])),
        element().with(|s| s.key_kind(KeyKind::Ed25519)),
        element().with(|s| s.key_usage([DigitalSignature, KeyEncipherment, NonRepudiation])),
        element().with(|s| s.subject("C=US, O=Test")),
        element().with(|s| s.subject("DC=test, C=CA, O=Québec 9-1-1, CN=Router (ESRP.test)")),
        element().with(|s| s.crl_urls(["ldap://ca.test/cn=State"])),
        service().with(|s| {
            s.without_extension(EKU)
                .key_usage([DigitalSignature, NonRepudiation])
        }),
        service().with(|s| s.names(NONE)),
        agent().with(|s| s.names(["desk-1.county.test"])),
        agent().with(|s| s.names(["taker@county.test"])),
        agency().with(|s| s.quad_id("agencyID/county.test/urn:nena:service:responder.psap")),
        signing().with(|s| s.quad_id("agencyId/esrp.test/PSAP/")),
        signing().with(|s| s.key(&key("city"))),
        responder().under("root"),
        responder().with(|s| s.critical(EKU, false).without_extension(SAN)),
        responder().with(|s| s.without_extension(AIA).without_extension(CRL_POINTS)),
        root().with(|s| s.without_extension(SAN).key_usage([KeyCertSign, CrlSign])),
        root().with(|s| s.key_kind(KeyKind::P384)),
        unit(root(), "PCA – 1"),
        unit(root(), "Root CA-1"),
        rollover().with(|s| s.without_extension(SAN).without_extension(AIA)),
        ica().with(|s| s.without_extension(SAN).without_extension(POLICIES)),
        ica().with(|s| s.ca_issuers_urls(NONE).owner("state.test")),
        ica().under("county").with(|s| s.without_extension(SIA)),
        unit(ica(), "CA-1"),
        unit(ica(), "I CA-1"),
        unit(ica(), "Intermediate CA- 2"),
    ];
    for (index, report) in drafts.iter().map(Draft::report).enumerate() {
        let is_accepted = report
            .findings
            .iter()
            .all(|f| f.rule.severity == Severity::Note);
        assert!(is_accepted, "draft {index}: {report:#?}");
    }
}
