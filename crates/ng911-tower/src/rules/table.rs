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
    /// For each number of segments, the sorted keys and places of the rules that have so many. With
    /// this, a request is compared with few rules.
    index: Vec<Vec<(PathKey, usize)>>,
    is_report_only: bool,
    denial: StandardDenial,
}

impl Rules {
    /// A table of `rules`, in their order.
    pub fn new(rules: impl IntoIterator<Item = Rule>) -> Self {
        let rules: Vec<Rule> = rules.into_iter().collect();

        let mut index = Vec::<Vec<_>>::new();
        for (place, rule) in rules.iter().enumerate() {
            let count = rule.segments().count();
            let key = rule
                .segments()
                .map(str::as_bytes)
                .fold(PathKey::EMPTY, PathKey::join);
            index.resize_with(count.max(index.len()), Vec::new);
            index[count - 1].push((key, place));
        }
        index.iter_mut().for_each(|keys| keys.sort_unstable());

        Self {
            index,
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

        // A place past the last rule stands for none.
        let none = self.rules.len();
        let (mut deciding, mut first_alike) = (none, none);
        _ = self.each_candidate(path, |place, rule| {
            if rule.matches(method, path) {
                deciding = deciding.min(place);
            } else if rule.resembles(method, path) {
                first_alike = first_alike.min(place);
            }
            Ok(())
        });

        if first_alike < deciding {
            self.each_candidate(path, |place, rule| {
                match place < deciding && rule.resembles(method, path) {
                    true => self.apply(rule, request),
                    false => Ok(()),
                }
            })?;
        }

        match self.rules.get(deciding) {
            Some(rule) => self.apply(rule, request),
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

    /// Visits each rule whose path may be like the beginning of `path`, with its place.
    fn each_candidate(
        &self,
        path: &str,
        mut visit: impl FnMut(usize, &Rule) -> Result<(), Denial>,
    ) -> Result<(), Denial> {
        let segments = path.as_bytes().split(|&byte| byte == b'/');
        let mut key = PathKey::EMPTY;

        for (keys, segment) in self.index.iter().zip(segments) {
            key = key.join(segment);
            let first = keys.partition_point(|entry| entry.0 < key);
            for &(_, place) in keys[first..].iter().take_while(|entry| entry.0 == key) {
                visit(place, &self.rules[place])?;
            }
        }
        Ok(())
    }
}
