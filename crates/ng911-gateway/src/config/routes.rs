//! From the file's routes to checked rules.

use std::fmt::Display;

use ng911_sip::{Method, Router, SipRoute};
use ng911_tls::Requirement;
use ng911_tower::internal::{HttpRoute, methods};
use ng911_tower::{Rule, Rules};
use toml::Spanned;

use super::notes::{Fault, Notes, Span};

/// A route is compared with this many of its listener's first routes, to see if it can be reached.
/// Comparing it with all would take time in the square of their number.
const COMPARED_ROUTES: usize = 250;

const COMMON_HTTP_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

pub(super) fn http(
    notes: &mut Notes,
    tables: &[Spanned<HttpRoute>],
    admits_anonymous: bool,
) -> Result<Rules, Fault> {
    let mut rules = Vec::new();
    for table in tables {
        let (at, table) = (&table.span(), table.get_ref());
        let requirement = notes.requirement(at, table.requirement(), admits_anonymous)?;
        let rule = table.rule().map_err(|cause| Fault::new(at, cause))?;

        if let Err(cause) = table.check_path() {
            notes.warn(at, cause);
        }
        for method in rule.methods() {
            if !COMMON_HTTP_METHODS.contains(&method.as_str()) {
                notes.warn(at, format_args!("unusual HTTP method {method}"));
            }
        }
        describe(notes, at, &rule, &requirement, table.report_only);
        check_reachable(notes, at, &rule, &rules, Rule::shadows);
        rules.push(rule);
    }
    Ok(Rules::new(rules))
}

pub(super) fn sip(
    notes: &mut Notes,
    tables: &[Spanned<SipRoute>],
    admits_anonymous: bool,
) -> Result<Router, Fault> {
    let (mut router, mut routes) = (Router::new(), Vec::new());
    for table in tables {
        let (at, table) = (&table.span(), table.get_ref());
        let invalid = |cause| Fault::new(at, cause);
        let requirement = notes.requirement(at, table.requirement(), admits_anonymous)?;
        let route = table.route().map_err(invalid)?;

        for method in methods::<Method>(&table.methods).map_err(invalid)? {
            if !method.is_registered() {
                notes.warn(at, format_args!("unknown SIP method {method}"));
            }
        }
        describe(notes, at, &route, &requirement, table.report_only);
        check_reachable(notes, at, &route, &routes, ng911_sip::Route::shadows);
        router = table.add_to(router).map_err(invalid)?;
        routes.push(route);
    }
    Ok(router)
}

/// A path in the normal form that requests are judged in.
pub(super) fn prefix(at: &Span, text: &str) -> Result<String, Fault> {
    match Rule::literal(text, Requirement::member()) {
        Ok(rule) => Ok(rule.path().into()),
        Err(cause) => Err(Fault::new(at, cause)),
    }
}

fn describe(
    notes: &mut Notes,
    at: &Span,
    route: &dyn Display,
    requirement: &Requirement,
    report_only: Option<bool>,
) {
    if report_only != Some(true) {
        return notes.describe(format_args!("  {route}: {requirement}"));
    }

    notes.describe(format_args!("  {route}: {requirement} (report only)"));
    let cause = format_args!("the route `{route}` is report-only: what it would deny passes");
    notes.warn(at, cause);
}

fn check_reachable<R: Display>(
    notes: &mut Notes,
    at: &Span,
    route: &R,
    earlier: &[R],
    shadows: fn(&R, &R) -> bool,
) {
    let mut compared = earlier.iter().take(COMPARED_ROUTES);
    if let Some(first) = compared.find(|other| shadows(other, route)) {
        notes.warn(at, format_args!("unreachable route: `{first}` comes first"));
    }

    if earlier.len() == COMPARED_ROUTES + 1 {
        let cause = format_args!(
            "from here on, a route is checked only against the first {COMPARED_ROUTES} for being unreachable"
        );
        notes.warn(at, cause);
    }
}
