use std::fmt;

use http::Method;
use ng911_tls::Requirement;

use super::{path, segment};

/// What the requests under one path must meet. See [`Rules`](crate::Rules).
#[derive(Clone, Debug)]
#[must_use]
pub struct Rule {
    /// In normal form.
    path: String,
    /// Empty for all.
    methods: Vec<Method>,
    pub(super) requirement: Requirement,
    pub(super) is_report_only: bool,
}

impl Rule {
    /// A rule for `path` and all that lies below it, by whole segments, with any method.
    ///
    /// The path has no wildcard, and no parameter such as `{id}`.
    pub fn new(path: &str, requirement: Requirement) -> Result<Self, InvalidRule> {
        check_no_parameter(path)?;
        Self::literal(path, requirement)
    }

    /// As [`new`](Self::new), and braces stand for themselves, as they do in the gateway's file.
    #[doc(hidden)]
    pub fn literal(path: &str, requirement: Requirement) -> Result<Self, InvalidRule> {
        let normal = match path.contains(['?', '*']) {
            true => Err("it is a prefix, with no query or wildcard"),
            false => path::normalise(path),
        };
        let normal = normal.map_err(|cause| {
            InvalidRule::new(format_args!("the path {path:?} cannot be used: {cause}"))
        })?;

        Ok(Self {
            path: normal.into(),
            methods: Vec::new(),
            requirement,
            is_report_only: false,
        })
    }

    /// Keeps the rule to this method, and to any other that is named. `GET` does not include `HEAD`.
    pub fn method(mut self, method: Method) -> Self {
        self.methods.push(method);
        self
    }

    /// Lets what this rule would deny pass, and audits it as `would_deny`.
    pub fn report_only(mut self, on: bool) -> Self {
        self.is_report_only = on;
        self
    }

    #[doc(hidden)]
    pub fn path(&self) -> &str {
        &self.path
    }

    #[doc(hidden)]
    pub fn methods(&self) -> &[Method] {
        &self.methods
    }

    /// Whether, placed before `later`, this takes every request that `later` is for.
    #[doc(hidden)]
    pub fn shadows(&self, later: &Self) -> bool {
        let has_methods = match &later.methods[..] {
            [] => self.methods.is_empty(),
            methods => methods.iter().all(|method| self.has(method)),
        };
        has_methods && self.covers(&later.path)
    }

    pub(super) fn matches(&self, method: &Method, path: &str) -> bool {
        self.has(method) && self.covers(path)
    }

    /// Whether a lenient server would take the request for one that this rule matches.
    pub(super) fn resembles(&self, method: &Method, path: &str) -> bool {
        let is_alike = |own: &Method| own.as_str().eq_ignore_ascii_case(method.as_str());
        let has_method = self.methods.is_empty()
            || self.methods.iter().any(is_alike)
            || (method == Method::HEAD && self.has(&Method::GET));

        let mut theirs = path.split('/');
        let is_next = |own| {
            theirs
                .next()
                .is_some_and(|next| segment::is_alike(own, next))
        };
        has_method && self.segments().all(is_next)
    }

    /// The first is empty, and stands for the root.
    pub(super) fn segments(&self) -> impl Iterator<Item = &str> {
        self.prefix().split('/')
    }

    fn has(&self, method: &Method) -> bool {
        self.methods.is_empty() || self.methods.contains(method)
    }

    fn covers(&self, path: &str) -> bool {
        let rest = path.strip_prefix(self.prefix());
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    fn prefix(&self) -> &str {
        self.path.strip_suffix('/').unwrap_or(&self.path)
    }
}

/// Its methods and its path, as in `GET,POST /Logging`.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let methods: Vec<_> = self.methods.iter().map(Method::as_str).collect();
        match &methods[..] {
            [] => write!(f, "* {}", self.path),
            _ => write!(f, "{} {}", methods.join(","), self.path),
        }
    }
}

/// A rule for `/calls/{id}` would match no call, and leave them all to a later, laxer rule.
pub(super) fn check_no_parameter(path: &str) -> Result<(), InvalidRule> {
    match path.contains(['{', '}']) {
        true => Err(InvalidRule::new(format_args!(
            "the path {path:?} cannot have a parameter: end it before the braces, or write %7B \
             and %7D to match them as they are"
        ))),
        false => Ok(()),
    }
}

/// Why a rule cannot be used. One that was read from TOML names its line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InvalidRule(String);

impl InvalidRule {
    #[doc(hidden)]
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

impl fmt::Display for InvalidRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for InvalidRule {}
