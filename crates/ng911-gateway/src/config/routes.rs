//! From the file's routes to checked rules.

use std::fmt::Display;
use std::str::FromStr;

use ng911_sip::Router;
use ng911_tls::Requirement;
use ng911_tower::RequireLayer;
use toml::Spanned;

use super::file::{HttpRoute, SipRoute};
use super::notes::{Fault, Notes, Span};
use super::values::List;
use crate::plan::{http_route, path};

/// A route is compared with this many of its listener's first routes, to see if it can be reached.
/// Comparing it with all would take time in the square of their number.
const COMPARED_ROUTES: usize = 250;

const COMMON_HTTP_METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

pub(super) fn http(
    notes: &mut Notes,
    tables: &[Spanned<HttpRoute>],
    admits_anonymous: bool,
) -> Result<Vec<http_route::Route>, Fault> {
    let mut routes = Vec::new();
    for table in tables {
        let (at, table) = (&table.span(), table.get_ref());
        let requirement = notes.requirement(at, table.requirement(), admits_anonymous)?;

        let methods: Vec<http::Method> = methods(at, &table.methods)?;
        for method in &methods {
            if !COMMON_HTTP_METHODS.contains(&method.as_str()) {
                notes.warn(at, format_args!("unusual HTTP method {method}"));
            }
        }

        let route = http_route::Route::new(prefix(at, &table.path)?, methods, requirement.clone());
        describe(
            notes,
            at,
            (&route, &requirement),
            &routes,
            http_route::Route::shadows,
        );
        routes.push(route);
    }
    Ok(routes)
}

pub(super) fn sip(
    notes: &mut Notes,
    tables: &[Spanned<SipRoute>],
    admits_anonymous: bool,
) -> Result<Router, Fault> {
    let (mut router, mut routes) = (Router::new(), Vec::new());
    for table in tables {
        let (at, table) = (&table.span(), table.get_ref());
        let requirement = notes.requirement(at, table.requirement(), admits_anonymous)?;
        let route = sip_route(notes, at, table)?;

        describe(
            notes,
            at,
            (&route, &requirement),
            &routes,
            ng911_sip::Route::shadows,
        );
        router = router.route(route.clone(), RequireLayer::new(requirement));
        routes.push(route);
    }
    Ok(router)
}

/// A path in the normal form that requests are judged in.
pub(super) fn prefix(at: &Span, text: &str) -> Result<String, Fault> {
    let normal = match text.contains(['?', '*']) {
        true => Err("it is a prefix, with no query or wildcard"),
        false => path::normalise(text),
    };
    match normal {
        Ok(normal) => Ok(normal.into()),
        Err(cause) => Err(Fault::new(
            at,
            format_args!("the path {text:?} cannot be used: {cause}"),
        )),
    }
}

fn sip_route(notes: &mut Notes, at: &Span, table: &SipRoute) -> Result<ng911_sip::Route, Fault> {
    let mut route = ng911_sip::Route::new();
    for method in methods::<ng911_sip::Method>(at, &table.methods)? {
        if !method.is_registered() {
            notes.warn(at, format_args!("unknown SIP method {method}"));
        }
        route = route.method(method);
    }

    // A route that can never match would leave its requests to a later, laxer one.
    if let Some(uri) = &table.uri {
        if !is_uri(uri) {
            return Err(Fault::new(
                at,
                "`uri` must be one URI, such as urn:service:sos",
            ));
        }
        route = route.uri(uri);
    }
    if let Some(event) = &table.event {
        // A package's name is a token, as a method is.
        if event.parse::<ng911_sip::Method>().is_err() {
            return Err(Fault::new(
                at,
                "`event` must be one package name, with no parameters",
            ));
        }
        route = route.event(event);
    }
    Ok(route)
}

fn describe<R: Display>(
    notes: &mut Notes,
    at: &Span,
    (route, requirement): (&R, &Requirement),
    earlier: &[R],
    shadows: fn(&R, &R) -> bool,
) {
    notes.describe(format_args!("  {route}: {requirement}"));

    if let Some(first) = earlier
        .iter()
        .take(COMPARED_ROUTES)
        .find(|other| shadows(other, route))
    {
        notes.warn(at, format_args!("unreachable route: `{first}` comes first"));
    }
    if earlier.len() == COMPARED_ROUTES + 1 {
        let cause = format_args!(
            "from here on, a route is checked only against the first {COMPARED_ROUTES} for being unreachable"
        );
        notes.warn(at, cause);
    }
}

fn is_uri(text: &str) -> bool {
    let Some((scheme, rest)) = text.split_once(':') else {
        return false;
    };
    if !scheme.starts_with(|c: char| c.is_ascii_alphabetic()) || text.contains([' ', '*', '>']) {
        return false;
    }
    if !scheme.to_ascii_lowercase().starts_with("sip") {
        return true;
    }

    let after_user = rest.rsplit('@').next().unwrap_or_default();
    let place = after_user.split([';', '?']).next().unwrap_or_default();
    match place.rsplit_once(':') {
        Some((_, port)) => port.ends_with(']') || port.parse::<u16>().is_ok(),
        None => true,
    }
}

fn methods<M: FromStr>(at: &Span, names: &Option<List<String>>) -> Result<Vec<M>, Fault> {
    let mut methods = Vec::new();
    for name in names.iter().flat_map(|list| &list.0) {
        match name.to_ascii_uppercase().parse() {
            Ok(method) if name != "*" => methods.push(method),
            _ => return Err(Fault::new(at, format_args!("{name:?} is not a method"))),
        }
    }
    Ok(methods)
}
