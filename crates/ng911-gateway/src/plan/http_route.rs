use std::fmt;

use http::{Method, Request};
use ng911_tls::{Denial, Requirement};
use ng911_tower::RequireLayer;
use percent_encoding::percent_decode_str;

pub(crate) struct Route {
    /// In normal form.
    prefix: String,
    /// Empty for all.
    methods: Vec<Method>,
    layer: RequireLayer,
}

impl Route {
    pub(crate) fn new(prefix: String, methods: Vec<Method>, requirement: Requirement) -> Self {
        Self {
            prefix,
            methods,
            layer: RequireLayer::new(requirement),
        }
    }

    pub(crate) fn shadows(&self, later: &Self) -> bool {
        let has_methods = !later.methods.is_empty() && later.methods.iter().all(|m| self.has(m));
        (self.methods.is_empty() || has_methods) && self.covers(&later.prefix, str::eq)
    }

    fn has(&self, method: &Method) -> bool {
        self.methods.is_empty() || self.methods.contains(method)
    }

    fn resembles(&self, method: &Method) -> bool {
        let is_alike = |own: &Method| own.as_str().eq_ignore_ascii_case(method.as_str());
        self.methods.is_empty()
            || self.methods.iter().any(is_alike)
            || (method == Method::HEAD && self.has(&Method::GET))
    }

    fn covers(&self, path: &str, is_same: impl Fn(&str, &str) -> bool) -> bool {
        let mut segments = path.split('/');
        let mut own = self.prefix.trim_end_matches('/').split('/');
        own.all(|own| segments.next().is_some_and(|segment| is_same(own, segment)))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods: Vec<_> = self.methods.iter().map(Method::as_str).collect();
        write!(
            f,
            "{} {}",
            if methods.is_empty() {
                "*".into()
            } else {
                methods.join(",")
            },
            self.prefix
        )
    }
}

/// The first route that matches decides. An earlier one that a lenient upstream would take the
/// request for, as .NET does with `/LOGGING`, must be met as well.
pub(crate) fn check<B>(routes: &[Route], request: &Request<B>) -> Result<(), Denial> {
    let (method, path) = (request.method(), request.uri().path());
    for route in routes {
        if route.has(method) && route.covers(path, str::eq) {
            return route.layer.check(request);
        }
        if route.resembles(method) && route.covers(path, is_alike) {
            route.layer.check(request)?;
        }
    }
    RequireLayer::new(Requirement::nobody()).check(request)
}

/// Windows ignores letter case, and dots and spaces at the end of a name.
fn is_alike(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|text| percent_decode_str(text).decode_utf8_lossy());
    let [one, other] = [&one, &other].map(|text| {
        text.trim_end_matches(['.', ' '])
            .chars()
            .flat_map(char::to_uppercase)
            .flat_map(char::to_lowercase)
    });
    one.eq(other)
}
