use http::{Request, Uri};
use ng911_tls::{Denial, Requirement};

use super::rule::Rule;
use super::segment::PathKey;
use crate::gate::Gate;
use crate::protocol::StandardDenial;

/// The rules of a whole service, by path and method. What no rule names is denied.
///
/// The first rule that matches decides. An earlier one that a lenient server would take the request
/// for, as .NET takes `/LOGGING` for `/Logging`, must be met as well. A
/// [`RulesLayer`](crate::RulesLayer) applies them, and has an example.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Rules {
    rules: Vec<Rule>,
    /// Each rule's key and place, sorted, so that a request is compared with few of them.
    index: Vec<(PathKey, usize)>,
    most_segments: usize,
    is_report_only: bool,
    denial: StandardDenial,
}

impl Rules {
    /// A table of `rules`, in their order.
    pub fn new(rules: impl IntoIterator<Item = Rule>) -> Self {
        let rules: Vec<Rule> = rules.into_iter().collect();
        let key_of = |rule: &Rule| rule.segments().fold(PathKey::EMPTY, PathKey::join);

        let mut index: Vec<_> = rules.iter().map(key_of).zip(0..).collect();
        index.sort_unstable();
        let most_segments = rules.iter().map(|rule| rule.segments().count()).max();

        Self {
            index,
            most_segments: most_segments.unwrap_or(0),
            rules,
            ..Self::default()
        }
    }

    /// Lets all that the table would deny pass, and audits it as `would_deny`. That includes a
    /// request that no rule names. A peer that has lapsed is still denied.
    pub fn report_only(mut self, on: bool) -> Self {
        self.is_report_only = on;
        self
    }

    /// With `false`, a denial does not say why. The audit event still does.
    pub fn explain_denials(mut self, on: bool) -> Self {
        self.denial = StandardDenial::explaining(on);
        self
    }

    /// Judges a request whose path is in normal form.
    #[doc(hidden)]
    pub fn check<B>(&self, request: &Request<B>) -> Result<(), Denial> {
        self.check_as(request, request.uri())
    }

    /// How to answer what the table denies.
    pub(super) fn denial(&self) -> StandardDenial {
        self.denial
    }

    /// Judges `request` as if it were for `uri`.
    pub(super) fn check_as<B>(&self, request: &Request<B>, uri: &Uri) -> Result<(), Denial> {
        let (method, path) = (request.method(), uri.path());
        let deciding = self
            .candidates(path)
            .filter(|(_, rule)| rule.matches(method, path))
            .min_by_key(|&(place, _)| place);

        for (place, rule) in self.candidates(path) {
            let is_earlier = deciding.is_none_or(|(deciding, _)| place < deciding);
            if is_earlier && rule.resembles(method, path) {
                self.apply(rule, request)?;
            }
        }

        match deciding {
            Some((_, rule)) => self.apply(rule, request),
            None => self.gate().check(&Requirement::nobody(), request),
        }
    }

    /// For a request that comes under no rule.
    pub(super) fn gate(&self) -> Gate<'_> {
        Gate {
            route: None,
            is_report_only: self.is_report_only,
        }
    }

    /// Logs what in the table is probably not meant to stay.
    pub(super) fn warn(&self) {
        if self.is_report_only {
            ng911_tls::warn_of_report_only(&"the whole rule table");
        }
        for rule in &self.rules {
            ng911_tls::warn_of_unknown_roles(&rule.requirement);
            if rule.is_report_only {
                ng911_tls::warn_of_report_only(&format_args!("the route `{rule}`"));
            }
        }
    }

    fn apply<B>(&self, rule: &Rule, request: &Request<B>) -> Result<(), Denial> {
        let gate = Gate {
            route: Some(rule),
            is_report_only: self.is_report_only || rule.is_report_only,
        };
        gate.check(&rule.requirement, request)
    }

    /// The rules whose path may be like the beginning of `path`, each with its place.
    fn candidates(&self, path: &str) -> impl Iterator<Item = (usize, &Rule)> {
        let mut key = PathKey::EMPTY;
        let segments = path.split('/').take(self.most_segments);

        segments.flat_map(move |segment| {
            key = key.join(segment);
            self.with_key(key)
        })
    }

    fn with_key(&self, key: PathKey) -> impl Iterator<Item = (usize, &Rule)> {
        let first = self.index.partition_point(|entry| entry.0 < key);
        self.index[first..]
            .iter()
            .take_while(move |entry| entry.0 == key)
            .map(|&(_, place)| (place, &self.rules[place]))
    }
}
