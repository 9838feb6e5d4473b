//! A router from the gateway's TOML.

use std::sync::Arc;

use ng911_tls::identity::reading::List;
use ng911_tower::internal::{methods, read};
use ng911_tower::protocol::StandardDenial;
use ng911_tower::{InvalidRule, Requirement};

use super::Router;
use super::rule::Rule;
use crate::message::Method;
use crate::route::Route;

impl Router {
    /// Reads the `[[sip.route]]` tables of a gateway's configuration, and its `explain_denials`.
    ///
    /// `text` is the whole file of a gateway with one `[[sip]]` listener, or only the routes. Each
    /// report-only route, and each role that looks misspelt, is logged.
    ///
    /// ```
    /// use ng911_sip::{Method, Request, Router};
    ///
    /// let router = Router::from_toml(r#"
    /// [[sip.route]]
    /// methods = ["INVITE"]
    /// uri = "urn:service:sos"
    /// allow = "anyone"
    /// "#)?;
    ///
    /// let call = |uri| Request::builder(Method::INVITE, uri).build();
    /// assert!(router.check(&call("urn:service:sos.fire")?).is_ok());
    /// assert_eq!(router.check(&call("sip:admin@psap.example")?).unwrap_err().code(), "no_route");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn from_toml(text: &str) -> Result<Self, InvalidRule> {
        let (rules, explains) = read(text, "sip", SipRoute::rule)?;

        let mut router = Self::new().explain_denials(explains);
        for rule in rules {
            ng911_tls::warn_of_unknown_roles(&rule.requirement);
            if rule.is_report_only {
                ng911_tls::warn_of_report_only(&format_args!("the route `{}`", rule.route));
            }
            router = router.with_rule(rule);
        }
        Ok(router)
    }
}

ng911_tls::identity::with_requirement! {
    /// One `[[sip.route]]`.
    pub struct SipRoute {
        methods: Option<List<String>>,
        uri: Option<String>,
        event: Option<String>,
        report_only: Option<bool>,
    }
}

impl SipRoute {
    /// Adds this to `router`, and logs nothing.
    pub fn add_to(&self, router: Router) -> Result<Router, InvalidRule> {
        Ok(router.with_rule(self.rule()?))
    }

    /// Which requests it is for.
    pub fn route(&self) -> Result<Route, InvalidRule> {
        let mut route = methods(&self.methods)?
            .into_iter()
            .fold(Route::new(), Route::method);

        // A route that can never match would leave its requests to a later, laxer one.
        if let Some(uri) = &self.uri {
            if !is_uri(uri) {
                return Err(InvalidRule::new(
                    "`uri` must be one URI, such as urn:service:sos",
                ));
            }
            route = route.uri(uri);
        }
        if let Some(event) = &self.event {
            // A package's name is a token, as a method is.
            if event.parse::<Method>().is_err() {
                return Err(InvalidRule::new(
                    "`event` must be one package name, with no parameters",
                ));
            }
            route = route.event(event);
        }
        Ok(route)
    }

    fn rule(&self) -> Result<Rule, InvalidRule> {
        let requirement: Requirement = self.requirement().map_err(InvalidRule::new)?;
        Ok(Rule::new(
            self.route()?,
            Arc::new(requirement),
            self.report_only == Some(true),
            StandardDenial::default(),
        ))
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
