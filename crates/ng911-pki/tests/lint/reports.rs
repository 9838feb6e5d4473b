//! What a report says, whatever it is given.

use der::Encode;
use ng911_pki::Certificate;
use ng911_pki::lint::{self, Report};
use ng911_testkit::Flaw;

use crate::fixture::*;

#[test]
fn findings_name_the_value_and_come_gravest_first() {
    let report = element()
        .with(|s| s.roles(["ESPR"]).lifetime(100 * DAY).owner(""))
        .report();
    let lines = report
        .findings
        .iter()
        .map(|f| format!("{}: {}", f.rule.severity, f.message));
    assert_eq!(
        lines.collect::<Vec<_>>(),
        [
            "error: elementId/esrp.test/ESPR/ has no owner",
            "warning: it lasts 100 days, which is over three months",
            "note: \"ESPR\" is not a known elementId role; did you mean \"ESRP\"?",
        ]
    );
}

#[test]
fn text_from_the_certificate_is_escaped() {
    let report = element()
        .with(|s| s.subject("C=US, O=Test, CN=a\u{1b}[2J\nb"))
        .report();
    assert_eq!(
        report.findings[0].message,
        r"CN=a\u{1b}[2J\nb is not the iD esrp.test"
    );
}

#[test]
fn version_1_is_told_apart_by_its_issuer() {
    assert_eq!(
        root().with(|s| s.flaw(Flaw::Version1)).report().profile,
        "root"
    );
    assert_eq!(
        element().with(|s| s.flaw(Flaw::Version1)).report().profile,
        "end entity"
    );
}

#[test]
fn damage_to_any_byte_gives_a_printable_report() {
    let issuer = certificate("root");
    for name in ["state", "agency"] {
        for der in damaged(certificate(name).der()) {
            let Ok(certificate) = Certificate::from_der(&der) else {
                continue;
            };
            assert_printable(&lint::certificate(&certificate, Some(&issuer)));
            assert_printable(&lint::certificate(&issuer, Some(&certificate)));
        }
    }
    for der in damaged(&crate::crls::good().to_der().unwrap()) {
        assert_printable(&lint::crl(&der));
    }
}

fn damaged(der: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0..der.len()).flat_map(move |at| {
        [0, 0xff, der[at] ^ 1].map(|byte| [&der[..at], &[byte], &der[at + 1..]].concat())
    })
}

pub(crate) fn assert_printable(report: &Report) {
    for finding in &report.findings {
        assert!(!finding.message.contains(char::is_control), "{finding:?}");
    }
}
