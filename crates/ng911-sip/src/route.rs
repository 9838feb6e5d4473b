use std::fmt;

use percent_encoding::percent_decode_str;

use crate::message::uri::{SipUri, without_parameters};
use crate::message::{Method, Request};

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
    uris: Vec<String>,
    events: Vec<String>,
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

    /// Requests to this Request-URI, whatever its parameters.
    ///
    /// A URN also stands for its sub-services: `urn:service:sos` for `urn:service:sos.fire`. `sip:`
    /// and `sips:` are alike, and such a URI with no user, or no port, stands for all.
    ///
    /// A second call replaces the first. [`also_uri`](Self::also_uri) adds to it.
    pub fn uri(mut self, uri: impl Into<String>) -> Self {
        self.uris.clear();
        self.also_uri(uri)
    }

    /// Requests to this Request-URI, or to another that is named.
    pub fn also_uri(mut self, uri: impl Into<String>) -> Self {
        self.uris.push(uri.into());
        self
    }

    /// Requests whose `Event` header names this package.
    ///
    /// A second call replaces the first. [`also_event`](Self::also_event) adds to it.
    pub fn event(mut self, package: impl Into<String>) -> Self {
        self.events.clear();
        self.also_event(package)
    }

    /// Requests for this event package, or for another that is named.
    pub fn also_event(mut self, package: impl Into<String>) -> Self {
        self.events.push(package.into());
        self
    }

    /// Whether, placed before `later`, this takes every request that `later` is for.
    pub fn shadows(&self, later: &Self) -> bool {
        let has_methods = match &later.methods[..] {
            [] => self.methods.is_empty(),
            methods => methods.iter().all(|method| self.has_method(method)),
        };
        let has_uris = match &later.uris[..] {
            [] => self.uris.is_empty(),
            uris => uris.iter().all(|uri| self.has_uri(uri)),
        };
        let has_events = match &later.events[..] {
            [] => self.events.is_empty(),
            events => events.iter().all(|event| self.has_event(event)),
        };
        has_methods && has_uris && has_events
    }

    pub(crate) fn matches(&self, request: &Request) -> bool {
        let names_event = || {
            request
                .headers()
                .event()
                .is_some_and(|event| self.has_event(event))
        };
        self.has_method(request.method())
            && self.has_uri(request.uri())
            && (self.events.is_empty() || names_event())
    }

    pub(crate) fn matches_call_to(&self, uri: &str) -> bool {
        self.has_method(&Method::INVITE) && self.has_uri(uri) && self.events.is_empty()
    }

    pub(crate) fn names(&self, method: &Method) -> bool {
        let is_named = |own: &Method| own.as_str().eq_ignore_ascii_case(method.as_str());
        self.methods.iter().any(is_named)
    }

    /// A method that starts nothing comes under a rule only by name.
    fn has_method(&self, method: &Method) -> bool {
        (self.methods.is_empty() && !method.starts_nothing()) || self.names(method)
    }

    fn has_uri(&self, uri: &str) -> bool {
        self.uris.is_empty() || self.uris.iter().any(|own| covers(own, uri))
    }

    fn has_event(&self, event: &str) -> bool {
        self.events.is_empty()
            || self
                .events
                .iter()
                .any(|own| own.eq_ignore_ascii_case(event))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods: Vec<_> = self.methods.iter().map(Method::as_str).collect();
        match &methods[..] {
            [] => f.write_str("*")?,
            _ => f.write_str(&methods.join(","))?,
        }

        if !self.uris.is_empty() {
            write!(f, " {}", self.uris.join(" or "))?;
        }
        if !self.events.is_empty() {
            write!(f, " (event {})", self.events.join(" or "))?;
        }
        Ok(())
    }
}

fn covers(pattern: &str, uri: &str) -> bool {
    if let Some(own) = SipUri::parse(pattern) {
        return SipUri::parse(uri).is_some_and(|uri| own.covers(&uri));
    }

    let pattern = without_parameters(pattern);
    let name: Vec<u8> = percent_decode_str(without_parameters(uri)).collect();
    let Some((head, rest)) = name.split_at_checked(pattern.len()) else {
        return false;
    };
    if !head.eq_ignore_ascii_case(pattern.as_bytes()) {
        return false;
    }

    let is_urn = head
        .get(..4)
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"urn:"));
    match rest {
        // `urn:service:sos;x@host` is no service URN to a parser that looks for the `@` first.
        _ if is_urn && uri.contains('@') => false,
        [] => true,
        [b'.', labels @ ..] if is_urn => labels.split(|&byte| byte == b'.').all(is_label),
        _ => false,
    }
}

/// A sub-service (RFC 5031 section 4.1). NENA's registry also has names with `_`.
fn is_label(label: &[u8]) -> bool {
    let is_inner = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let is_end = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    is_end(label.first()) && is_end(label.last()) && label.iter().all(is_inner)
}
