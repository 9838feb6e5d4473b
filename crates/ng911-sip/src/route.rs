use std::fmt;

use percent_encoding::percent_decode_str;

use crate::{Method, Request};

/// Which requests a rule is for. What is not named matches everything.
///
/// Letter case never counts, since the element behind the gate may ignore it too.
///
/// ```
/// use ng911_sip::{Method, Route};
///
/// Route::new().method(Method::INVITE).method(Method::MESSAGE).uri("urn:service:sos");
/// Route::new().method(Method::SUBSCRIBE).event("emergency-ElementState");
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Route {
    methods: Vec<Method>,
    uri: Option<String>,
    event: Option<String>,
}

impl Route {
    /// Every request.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requests with this method, or with another that is named.
    pub fn method(mut self, method: Method) -> Self {
        self.methods.push(method);
        self
    }

    /// Requests to this Request-URI, whatever its parameters. A route has one.
    ///
    /// A URN also stands for its sub-services: `urn:service:sos` for `urn:service:sos.fire`. `sip:`
    /// and `sips:` are alike, and such a URI with no user, or no port, stands for all.
    pub fn uri(self, uri: impl Into<String>) -> Self {
        Self {
            uri: Some(uri.into()),
            ..self
        }
    }

    /// Requests whose `Event` header names this package. A route has one.
    pub fn event(self, package: impl Into<String>) -> Self {
        Self {
            event: Some(package.into()),
            ..self
        }
    }

    /// Whether, placed before `later`, this takes every request that `later` is for.
    pub fn shadows(&self, later: &Self) -> bool {
        let has_methods = match &later.methods[..] {
            [] => self.methods.is_empty(),
            methods => methods.iter().all(|method| self.has_method(method)),
        };
        has_methods && self.has_target(later.uri.as_deref(), || later.event.as_deref())
    }

    pub(crate) fn matches(&self, request: &Request) -> bool {
        self.has_method(request.method())
            && self.has_target(Some(request.uri()), || request.headers().event())
    }

    /// A method that starts nothing comes under a rule only by name.
    fn has_method(&self, method: &Method) -> bool {
        let is_named = |own: &Method| own.as_str().eq_ignore_ascii_case(method.as_str());
        (self.methods.is_empty() && !method.starts_nothing()) || self.methods.iter().any(is_named)
    }

    fn has_target<'a>(&self, uri: Option<&str>, event: impl FnOnce() -> Option<&'a str>) -> bool {
        let has_event = |own: &str| event().is_some_and(|event| own.eq_ignore_ascii_case(event));
        self.uri
            .as_deref()
            .is_none_or(|own| uri.is_some_and(|uri| covers(own, uri)))
            && self.event.as_deref().is_none_or(has_event)
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods: Vec<_> = self.methods.iter().map(Method::as_str).collect();
        f.write_str(&if methods.is_empty() {
            "*".into()
        } else {
            methods.join(",")
        })?;
        self.uri.iter().try_for_each(|uri| write!(f, " {uri}"))?;
        self.event
            .iter()
            .try_for_each(|event| write!(f, " (event {event})"))
    }
}

fn covers(pattern: &str, uri: &str) -> bool {
    if let Some(own) = SipUri::parse(pattern) {
        return SipUri::parse(uri).is_some_and(|uri| own.covers(&uri));
    }
    // `urn:service:sos;x@host` is no service URN to a parser that looks for the `@` first.
    let (pattern, name) = (without_parameters(pattern), without_parameters(uri));
    let name: Vec<u8> = percent_decode_str(name).collect();
    let Some((head, rest)) = name.split_at_checked(pattern.len()) else {
        return false;
    };
    let is_label = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._".contains(byte);
    let is_urn = pattern
        .get(..4)
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case("urn:"));
    head.eq_ignore_ascii_case(pattern.as_bytes())
        && !(is_urn && uri.contains('@'))
        && (rest.is_empty() || (is_urn && rest[0] == b'.' && rest.iter().all(is_label)))
}

fn without_parameters(text: &str) -> &str {
    text.split([';', '?']).next().unwrap_or(text)
}

struct SipUri<'a> {
    user: Option<&'a str>,
    host: &'a str,
    port: Option<u16>,
}

impl<'a> SipUri<'a> {
    fn parse(uri: &'a str) -> Option<Self> {
        let (scheme, rest) = uri.split_once(':')?;
        ["sip", "sips"]
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(scheme))?;
        let (user, place) = match rest.split_once('@') {
            Some((user, place)) => (user.split([':', ';']).next(), without_parameters(place)),
            None => (None, without_parameters(rest)),
        };
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok()),
            None => (place, None),
        };
        Some(Self {
            user,
            host: host.trim_end_matches('.'),
            port,
        })
    }

    fn covers(&self, other: &Self) -> bool {
        let folded = |user| percent_decode_str(user).map(|byte| byte.to_ascii_lowercase());
        self.host.eq_ignore_ascii_case(other.host)
            && self.port.is_none_or(|port| other.port == Some(port))
            && self
                .user
                .is_none_or(|own| other.user.is_some_and(|u| folded(own).eq(folded(u))))
    }
}
