//! Lint, through its public interface.

#![allow(
    clippy::unwrap_used,
    reason = "helpers fail a test as the test itself would"
)]

use std::collections::BTreeSet;

use ng911_pki::lint;

mod certificates;
mod conformant;
mod corpus;
mod crls;
mod extensions;
mod fixture;
mod identity;
mod reports;

#[test]
fn each_rule_tells_a_flawed_twin_from_a_good_one() {
    let rows = [
        certificates::rows(),
        extensions::rows(),
        identity::rows(),
        crls::rows(),
    ]
    .concat();
    for (index, row) in rows.iter().enumerate() {
        let (rule, good, flawed) = (row.rule, &row.good, &row.flawed);
        assert_eq!(
            good.findings,
            [],
            "row {index}, {rule}: the good twin has findings"
        );
        assert!(
            fixture::ids(flawed).contains(&rule),
            "row {index}, {rule}: {flawed:#?}"
        );
    }

    let tested: BTreeSet<_> = rows.iter().map(|row| row.rule).collect();
    let untested: Vec<_> = lint::rules()
        .iter()
        .filter(|rule| !tested.contains(rule.id))
        .collect();
    assert!(untested.is_empty(), "rules without a row: {untested:#?}");
}

#[test]
fn the_manual_lists_each_rule() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/lint.md");
    let manual = std::fs::read_to_string(path).unwrap();
    for lint::Rule {
        id,
        severity,
        section,
        summary,
        ..
    } in lint::rules()
    {
        let line = format!("| `{id}` | {severity} | {section} | {summary} |");
        assert!(
            manual.contains(&line),
            "docs/lint.md lacks the line\n{line}"
        );
    }
}

#[test]
fn ids_are_unique_and_in_snake_case() {
    let mut seen = BTreeSet::new();
    for id in lint::rules().iter().map(|rule| rule.id) {
        assert!(seen.insert(id), "{id} is repeated");
        assert!(
            id.bytes()
                .all(|byte| byte.is_ascii_lowercase() || byte == b'_'),
            "{id}"
        );
    }
}
