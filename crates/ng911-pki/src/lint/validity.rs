//! Lifetimes and their nesting (CP 6.3.2).

use super::profile::{Profile, Target};
use super::report::{Findings, Rule};
use super::rules;

/// A period of the CP, as the most days that the calendar can put in it.
struct Limit {
    days: i64,
    name: &'static str,
    rule: &'static Rule,
}

const TEN_YEARS: Limit = Limit {
    days: 3653,
    name: "ten years",
    rule: &rules::LIFETIME,
};
const THREE_YEARS: Limit = Limit {
    days: 1096,
    name: "three years",
    rule: &rules::LIFETIME,
};
const ONE_YEAR: Limit = Limit {
    days: 366,
    name: "a year",
    rule: &rules::LIFETIME_OVER_ONE_YEAR,
};
const THREE_MONTHS: Limit = Limit {
    days: 92,
    name: "three months",
    rule: &rules::LIFETIME_OVER_THREE_MONTHS,
};

pub(super) fn check(target: &Target<'_>, findings: &mut Findings) {
    let (start, end) = (
        target.certificate.not_before(),
        target.certificate.not_after(),
    );
    if end < start {
        findings.add(
            &rules::VALIDITY_REVERSED,
            format!("it starts {start} and ends {end}"),
        );
    }

    // Longest first: only the gravest excess is reported.
    let limits: &[Limit] = match target.profile {
        Profile::Root | Profile::Rollover => &[TEN_YEARS],
        Profile::Ica => &[THREE_YEARS],
        Profile::Responder => &[],
        _ => &[THREE_YEARS, ONE_YEAR, THREE_MONTHS],
    };
    let days = end.days_after(start);
    if let Some(limit) = limits.iter().find(|limit| days > limit.days) {
        findings.add(
            limit.rule,
            format!("it lasts {days} days, which is over {}", limit.name),
        );
    }

    let Some(issuer) = target.issuer else { return };
    if end > issuer.not_after() {
        let (own, issuers) = (end.to_rfc3339(), issuer.not_after().to_rfc3339());
        findings.add(
            &rules::ENDS_AFTER_ISSUER,
            format!("it ends {own}, and {issuer} {issuers}"),
        );
    }
    if start < issuer.not_before() {
        let (own, issuers) = (start.to_rfc3339(), issuer.not_before().to_rfc3339());
        let message = format!("it starts {own}, and {issuer} {issuers}");
        findings.add(&rules::STARTS_BEFORE_ISSUER, message);
    }
}
