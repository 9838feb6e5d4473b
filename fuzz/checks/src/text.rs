use std::fmt::Display;

use ng911_pki::lint::Report;

/// For what is logged or shown without further escaping.
#[track_caller]
pub(crate) fn assert_one_line(text: impl Display) {
    let text = text.to_string();
    let is_unsafe = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}');
    assert!(!text.contains(is_unsafe), "not safe for a log: {text:?}");
}

pub(crate) fn assert_printable(report: &Report) {
    assert!(
        report
            .findings
            .is_sorted_by_key(|finding| finding.rule.severity)
    );
    report
        .findings
        .iter()
        .for_each(|finding| assert_one_line(&finding.message));
}

/// Replaces each `from` with `to`, which is as long.
pub(crate) fn replace(bytes: &[u8], from: &[u8], to: &[u8]) -> Vec<u8> {
    let mut replaced = bytes.to_vec();
    for (at, _) in bytes
        .windows(from.len())
        .enumerate()
        .filter(|(_, found)| *found == from)
    {
        replaced[at..at + from.len()].copy_from_slice(to);
    }
    replaced
}
