//! From the file's listeners and routes to checked rules, with a description and warnings.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::Range;

use ng911_sip::Router;
use ng911_tls::Requirement;
use ng911_tower::RequireLayer;
use toml::Spanned;

use super::file::{File, HttpRoute, Inbound, Outbound, SipRoute};
use super::values::ClientCertificate;
use crate::plan::{
    Address, Admission, ListenerKind, Plan, Remote, Rules, Socket, http_route, path,
};

/// Where in the file, and what is wrong.
pub(super) type Fault = (Range<usize>, String);

#[derive(Default)]
pub(super) struct Planner {
    pub(super) plans: Vec<Plan>,
    pub(super) description: Vec<String>,
    pub(super) warnings: Vec<Fault>,
}

impl Planner {
    pub(super) fn plan(&mut self, file: &File) -> Result<(), Fault> {
        for section in &file.http {
            let (admission, upstream) = self.inbound("http", section)?;
            let Inbound {
                whoami,
                route,
                listen,
                ..
            } = section.get_ref();
            let whoami = whoami
                .as_ref()
                .map(|p| prefix(p.get_ref(), p.span()))
                .transpose()?;
            self.description.extend(
                whoami
                    .iter()
                    .map(|path| format!("  {path} (whoami): any member")),
            );
            let routes = self.http_routes(route, admission)?;
            let rules = Rules {
                upstream: Some(upstream),
                whoami,
                http: routes,
                ..Rules::default()
            };
            self.add(
                section.span(),
                listen.0,
                ListenerKind::Http(admission),
                rules,
            )?;
        }
        for section in &file.sip {
            let (admission, upstream) = self.inbound("sip", section)?;
            let Inbound {
                whoami,
                route,
                listen,
                ..
            } = section.get_ref();
            if let Some(whoami) = whoami {
                return Err((whoami.span(), "`whoami` is only for [[http]]".into()));
            }
            let sip = self.sip_routes(route, admission.is_optional)?;
            let rules = Rules {
                upstream: Some(upstream),
                sip,
                ..Rules::default()
            };
            self.add(
                section.span(),
                listen.0,
                ListenerKind::Sip(admission),
                rules,
            )?;
        }
        for section in &file.outbound_http {
            let (remote, Outbound { listen, route, .. }) =
                (self.outbound("outbound_http", section)?, section.get_ref());
            if route.is_some() {
                return Err((section.span(), "[[outbound_http]] takes no routes".into()));
            }
            self.add(
                section.span(),
                listen.0,
                ListenerKind::OutboundHttp(remote),
                Rules::default(),
            )?;
        }
        for section in &file.outbound_sip {
            let (remote, Outbound { listen, route, .. }) =
                (self.outbound("outbound_sip", section)?, section.get_ref());
            let sip = self.sip_routes(route.as_deref().unwrap_or_default(), true)?;
            let rules = Rules {
                sip,
                ..Rules::default()
            };
            self.add(
                section.span(),
                listen.0,
                ListenerKind::OutboundSip(remote),
                rules,
            )?;
        }
        if self.plans.is_empty() {
            return Err((0..0, "there is no listener: add [[http]] or [[sip]]".into()));
        }
        if let Some(section) = &file.admin {
            let (listen, is_allowed) = (
                section.get_ref().listen.0,
                section.get_ref().allow_remote_plaintext,
            );
            plaintext(
                section.span(),
                listen,
                listen.ip().is_loopback() || is_allowed,
            )?;
            self.description.push(format!("admin {listen}"));
            self.add(
                section.span(),
                listen,
                ListenerKind::Admin,
                Rules::default(),
            )?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        at: Range<usize>,
        listen: SocketAddr,
        kind: ListenerKind,
        rules: Rules,
    ) -> Result<(), Fault> {
        let ordinal = self
            .plans
            .iter()
            .filter(|plan| plan.socket.address == listen)
            .count();
        if ordinal > 0 && listen.port() != 0 {
            return Err((at, format!("{listen} is listened on twice")));
        }
        self.plans.push(Plan {
            socket: Socket {
                address: listen,
                ordinal,
            },
            kind,
            rules,
        });
        Ok(())
    }

    fn inbound<R>(
        &mut self,
        kind: &str,
        section: &Spanned<Inbound<R>>,
    ) -> Result<(Admission, Address), Fault> {
        let inbound = section.get_ref();
        let (listen, upstream) = (inbound.listen.0, inbound.upstream.0.clone());
        plaintext(
            section.span(),
            &upstream,
            upstream.is_loopback() || inbound.allow_remote_plaintext,
        )?;
        let is_optional = inbound.client_certificate == ClientCertificate::Optional;
        let certificate = if is_optional { "optional" } else { "required" };
        self.description.push(format!(
            "{kind} {listen} -> {upstream}, certificate {certificate}"
        ));
        if inbound.route.is_empty() {
            self.warnings.push((
                section.span(),
                "with no route, no request reaches the upstream".into(),
            ));
        }
        Ok((
            Admission {
                is_optional,
                confirmed: inbound.require_confirmed,
            },
            upstream,
        ))
    }

    fn outbound(&mut self, kind: &str, section: &Spanned<Outbound>) -> Result<Remote, Fault> {
        let (outbound, at) = (section.get_ref(), section.span());
        let (listen, address) = (outbound.listen.0, outbound.remote.0.clone());
        let is_allowed = outbound.allow_remote_plaintext == Some(true);
        plaintext(at.clone(), listen, listen.ip().is_loopback() || is_allowed)?;
        let name = address.with_host(outbound.name.as_deref().unwrap_or(address.host()));
        let name = name.map_err(|_| (at.clone(), "`name` must be a host name".to_owned()))?;
        let requirement = self.requirement(at, outbound.requirement(), true)?;
        let host = name.host();
        self.description.push(format!(
            "{kind} {listen} -> {address}, as {host}: {requirement}"
        ));
        Ok(Remote {
            address,
            name,
            requirement,
        })
    }

    fn http_routes(
        &mut self,
        sections: &[Spanned<HttpRoute>],
        admission: Admission,
    ) -> Result<Vec<http_route::Route>, Fault> {
        let mut routes: Vec<http_route::Route> = Vec::new();
        for section in sections {
            let (rule, at) = (section.get_ref(), section.span());
            let requirement =
                self.requirement(at.clone(), rule.requirement(), admission.is_optional)?;
            let methods: Vec<::http::Method> =
                methods(rule.methods.iter().flat_map(|list| &list.0), &at)?;
            const COMMON: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
            for method in methods
                .iter()
                .filter(|method| !COMMON.contains(&method.as_str()))
            {
                self.warnings
                    .push((at.clone(), format!("unusual HTTP method {method}")));
            }
            let route = http_route::Route::new(
                prefix(&rule.path, at.clone())?,
                methods,
                requirement.clone(),
            );
            self.describe(
                at,
                &route,
                &requirement,
                routes.iter().find(|r| r.shadows(&route)),
            );
            routes.push(route);
        }
        Ok(routes)
    }

    fn sip_routes(
        &mut self,
        sections: &[Spanned<SipRoute>],
        is_open: bool,
    ) -> Result<Router, Fault> {
        let (mut router, mut routes) = (Router::new(), Vec::<ng911_sip::Route>::new());
        for section in sections {
            let (rule, at) = (section.get_ref(), section.span());
            let requirement = self.requirement(at.clone(), rule.requirement(), is_open)?;
            let methods: Vec<ng911_sip::Method> =
                methods(rule.methods.iter().flat_map(|l| &l.0), &at)?;
            for method in methods.iter().filter(|method| !method.is_registered()) {
                self.warnings
                    .push((at.clone(), format!("unknown SIP method {method}")));
            }
            // A route that can never match would leave its requests to a later, laxer one.
            if rule.uri.as_deref().is_some_and(|uri| !is_uri(uri)) {
                return Err((at, "`uri` must be one URI, such as urn:service:sos".into()));
            }
            if rule
                .event
                .as_ref()
                .is_some_and(|event| event.parse::<ng911_sip::Method>().is_err())
            {
                return Err((
                    at,
                    "`event` must be one package name, with no parameters".into(),
                ));
            }
            let mut route = methods
                .into_iter()
                .fold(ng911_sip::Route::new(), ng911_sip::Route::method);
            route = rule.uri.iter().fold(route, ng911_sip::Route::uri);
            route = rule.event.iter().fold(route, ng911_sip::Route::event);
            self.describe(
                at,
                &route,
                &requirement,
                routes.iter().find(|r| r.shadows(&route)),
            );
            router = router.route(route.clone(), RequireLayer::new(requirement));
            routes.push(route);
        }
        Ok(router)
    }

    fn requirement(
        &mut self,
        at: Range<usize>,
        stated: Result<Requirement, &str>,
        is_open: bool,
    ) -> Result<Requirement, Fault> {
        let requirement = stated.map_err(|cause| (at.clone(), cause.to_owned()))?;
        self.warnings
            .extend(requirement.unknown_roles().map(|note| (at.clone(), note)));
        if !is_open && requirement == Requirement::anyone() {
            let note =
                "`anyone` needs a certificate here, unless client_certificate is \"optional\"";
            self.warnings.push((at, note.into()));
        }
        Ok(requirement)
    }

    fn describe<R: Display>(
        &mut self,
        at: Range<usize>,
        route: &R,
        rule: &Requirement,
        shadow: Option<&R>,
    ) {
        self.description.push(format!("  {route}: {rule}"));
        let note = shadow.map(|earlier| format!("unreachable route: `{earlier}` comes first"));
        self.warnings.extend(note.map(|note| (at, note)));
    }
}

fn plaintext(at: Range<usize>, address: impl Display, is_allowed: bool) -> Result<(), Fault> {
    let cause = "is plain text and not loopback; set `allow_remote_plaintext = true` to allow that";
    if is_allowed {
        Ok(())
    } else {
        Err((at, format!("{address} {cause}")))
    }
}

fn is_uri(text: &str) -> bool {
    let Some((scheme, rest)) = text.split_once(':') else {
        return false;
    };
    let place = rest
        .rsplit('@')
        .next()
        .and_then(|place| place.split([';', '?']).next());
    let port = place
        .and_then(|place| place.rsplit_once(':'))
        .map(|(_, port)| port);
    let has_bad_port = scheme.to_ascii_lowercase().starts_with("sip")
        && port.is_some_and(|port| !port.ends_with(']') && port.parse::<u16>().is_err());
    scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && !text.contains([' ', '*', '>'])
        && !has_bad_port
}

fn prefix(text: &str, at: Range<usize>) -> Result<String, Fault> {
    let normal = match text.contains(['?', '*']) {
        true => Err("it is a prefix, with no query or wildcard"),
        false => path::normalise(text),
    };
    normal
        .map(Into::into)
        .map_err(|cause| (at, format!("the path {text:?} cannot be used: {cause}")))
}

fn methods<'a, M: std::str::FromStr>(
    names: impl Iterator<Item = &'a String>,
    at: &Range<usize>,
) -> Result<Vec<M>, Fault> {
    let parse = |name: &String| {
        name.to_ascii_uppercase()
            .parse()
            .ok()
            .filter(|_| name != "*")
    };
    names
        .map(|name| parse(name).ok_or_else(|| (at.clone(), format!("{name:?} is not a method"))))
        .collect()
}
