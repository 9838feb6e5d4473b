//! From the file's listeners to plans.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::SocketAddr;
use std::path::Path;

use ng911_sip::SipRoute;
use ng911_tls::Target;
use ng911_tower::internal::HttpRoute;
use toml::Spanned;

use super::file::{Admin, File, Inbound, Outbound};
use super::notes::{Fault, Notes, Span};
use super::values::ClientCertificate;
use super::{edge, routes};
use crate::plan::{
    Address, Admission, Edge, ListenerKind, Plan, Protocol, Remote, Rules, Socket, Upstream,
};

/// `folder` is where relative paths start.
pub(super) fn plan(file: &File, folder: &Path) -> Result<(Vec<Plan>, Notes), Fault> {
    let mut planner = Planner::default();
    for table in &file.http {
        planner.http(&table.span(), table.get_ref(), folder)?;
    }
    for table in &file.sip {
        let folders = (folder, file.revocation.cache_dir.as_deref());
        planner.sip(&table.span(), table.get_ref(), folders)?;
    }
    for table in &file.outbound_http {
        planner.outbound_http(&table.span(), table.get_ref())?;
    }
    for table in &file.outbound_sip {
        planner.outbound_sip(&table.span(), table.get_ref())?;
    }
    if planner.plans.is_empty() {
        return Err(Fault::new(
            &(0..0),
            "there is no listener: add [[http]] or [[sip]]",
        ));
    }

    if let Some(table) = &file.admin {
        planner.admin(table)?;
    }
    Ok((planner.plans, planner.notes))
}

#[derive(Default)]
struct Planner {
    plans: Vec<Plan>,
    notes: Notes,
    /// How many listeners each address has so far.
    listeners_at: HashMap<SocketAddr, usize>,
    /// With the upstream of each.
    edges: Vec<(Edge, Target)>,
}

impl Planner {
    fn http(&mut self, at: &Span, table: &Inbound<HttpRoute>, folder: &Path) -> Result<(), Fault> {
        if table.advertise.is_some() || table.has_edge_keys() {
            return Err(Fault::new(
                at,
                "`advertise`, `inside` and `flow_key_file` are only for [[sip]]",
            ));
        }
        let admission = self.inbound("http", at, table)?;

        let place = table.upstream.0.within(folder);
        let protocol = table.upstream_protocol.as_ref().map(Spanned::get_ref);
        let upstream = Upstream {
            place: place.map_err(|cause| Fault::new(at, format_args!("`upstream`: {cause}")))?,
            protocol: protocol.copied().unwrap_or_default(),
        };
        if upstream.protocol == Protocol::Http2 {
            self.notes.describe("  HTTP/2 to the upstream");
        }

        let mut whoami = None;
        if let Some(path) = &table.whoami {
            let path = routes::prefix(&path.span(), path.get_ref())?;
            self.notes
                .describe(format_args!("  {path} (whoami): any member"));
            whoami = Some(path);
        }

        let rules = Rules {
            upstream: Some(upstream),
            whoami,
            http: routes::http(&mut self.notes, &table.route, admission.is_optional)?,
            ..Rules::default()
        };
        let socket = self.socket(at, table.listen.0)?;
        self.add(socket, ListenerKind::Http(admission), rules);
        Ok(())
    }

    fn sip(
        &mut self,
        at: &Span,
        table: &Inbound<SipRoute>,
        folders: (&Path, Option<&Path>),
    ) -> Result<(), Fault> {
        let admission = self.inbound("sip", at, table)?;
        if let Some(whoami) = &table.whoami {
            return Err(Fault::new(&whoami.span(), "`whoami` is only for [[http]]"));
        }
        if let Some(protocol) = &table.upstream_protocol {
            let cause = "`upstream_protocol` is only for [[http]]";
            return Err(Fault::new(&protocol.span(), cause));
        }
        let Some(upstream) = table.upstream.0.tcp() else {
            return Err(Fault::new(
                at,
                "a Unix socket upstream is only for [[http]]",
            ));
        };
        let upstream: Target = (upstream.as_str().parse())
            .map_err(|cause| Fault::new(at, format_args!("`upstream`: {cause}")))?;

        let socket = self.socket(at, table.listen.0)?;
        let mut edge = None;
        if let Some(keys) = edge::keys(&mut self.notes, at, table, folders)? {
            check_plaintext(
                at,
                keys.inside,
                keys.inside.ip().is_loopback() || table.allow_remote_plaintext,
            )?;
            self.notes.describe(format_args!(
                "  edge proxy, as {} outside and {} inside",
                keys.advertise, keys.inside
            ));
            edge = Some(Edge {
                advertise: keys.advertise,
                listen: socket,
                inside: self.socket(at, keys.inside)?,
                key_file: keys.key_file,
                confirmed: admission.confirmed,
            });
        }

        let rules = Rules {
            sip_upstream: Some(upstream.clone()),
            sip: routes::sip(&mut self.notes, &table.route, admission.is_optional)?,
            ..Rules::default()
        };
        self.add(socket, ListenerKind::Sip(admission, edge.clone()), rules);
        if let Some(edge) = edge {
            self.add(
                edge.inside,
                ListenerKind::SipInside(edge.clone()),
                Rules::default(),
            );
            self.add_edge(at, edge, upstream);
        }
        Ok(())
    }

    fn add_edge(&mut self, at: &Span, edge: Edge, upstream: Target) {
        let shares_key = |(other, its_upstream): &(Edge, Target)| {
            edge.key_file.is_some() && other.key_file == edge.key_file && *its_upstream != upstream
        };
        if self.edges.iter().any(shares_key) {
            let cause = "a [[sip]] with another upstream has this flow key, so a caller of either can get past the routes of both; give each its own `flow_key_file`";
            self.notes.warn(at, cause);
        }
        self.edges.push((edge, upstream));
    }

    fn outbound_http(&mut self, at: &Span, table: &Outbound) -> Result<(), Fault> {
        let remote = self.outbound("outbound_http", at, table)?;
        if table.route.is_some() || table.advertise.is_some() {
            return Err(Fault::new(
                at,
                "[[outbound_http]] takes no routes or `advertise`",
            ));
        }
        if remote.targets.iter().any(|target| target.port().is_none()) {
            return Err(Fault::new(
                at,
                "`remote`: write it as HOST:PORT, with no scheme",
            ));
        }
        if remote.targets.len() > 1 && table.name.is_none() {
            return Err(Fault::new(
                at,
                "a list of HTTP remotes needs `name`, for the Host header",
            ));
        }

        let authority = remote.targets.first().and_then(Address::named_by);
        let authority = authority.ok_or_else(|| Fault::new(at, "`name` must be a host name"))?;
        let socket = self.socket(at, table.listen.0)?;
        self.add(
            socket,
            ListenerKind::OutboundHttp(remote, authority),
            Rules::default(),
        );
        Ok(())
    }

    fn outbound_sip(&mut self, at: &Span, table: &Outbound) -> Result<(), Fault> {
        let remote = self.outbound("outbound_sip", at, table)?;
        let edge = match &table.advertise {
            Some(advertise) => Some(self.edge_at(at, &advertise.0)?),
            None => {
                let cause = "with no `advertise`, the remote is shown our plain-text address, and may send its BYE there; add the `advertise` of a [[sip]]";
                self.notes.suggest(at, cause);
                None
            }
        };

        let rules = Rules {
            sip: routes::sip(
                &mut self.notes,
                table.route.as_deref().unwrap_or_default(),
                true,
            )?,
            ..Rules::default()
        };
        let socket = self.socket(at, table.listen.0)?;
        self.add(socket, ListenerKind::OutboundSip(remote, edge), rules);
        Ok(())
    }

    fn edge_at(&mut self, at: &Span, advertise: &Target) -> Result<Edge, Fault> {
        let Some((edge, _)) = self
            .edges
            .iter()
            .find(|(edge, _)| edge.advertise == *advertise)
        else {
            let cause = format_args!("no [[sip]] in this file has `advertise = \"{advertise}\"`");
            return Err(Fault::new(at, cause));
        };
        self.notes
            .describe(format_args!("  edge proxy, as {advertise}"));
        Ok(edge.clone())
    }

    fn admin(&mut self, table: &Spanned<Admin>) -> Result<(), Fault> {
        let (at, table) = (&table.span(), table.get_ref());
        let listen = table.listen.0;
        check_plaintext(
            at,
            listen,
            listen.ip().is_loopback() || table.allow_remote_plaintext,
        )?;
        self.notes.describe(format_args!("admin {listen}"));

        let socket = self.socket(at, listen)?;
        self.add(socket, ListenerKind::Admin, Rules::default());
        Ok(())
    }

    fn inbound<R>(
        &mut self,
        section: &str,
        at: &Span,
        table: &Inbound<R>,
    ) -> Result<Admission, Fault> {
        let (listen, upstream) = (table.listen.0, &table.upstream.0);
        check_plaintext(
            at,
            upstream,
            upstream.is_local() || table.allow_remote_plaintext,
        )?;

        let certificate = match table.client_certificate {
            ClientCertificate::Required => "required",
            ClientCertificate::Optional => "optional",
            ClientCertificate::Lenient => "lenient (a bad one counts as none)",
        };
        self.notes.describe(format_args!(
            "{section} {listen} -> {upstream}, certificate {certificate}"
        ));
        if table.route.is_empty() {
            self.notes
                .warn(at, "with no route, no request reaches the upstream");
        }

        let mut proxies = Vec::new();
        for network in &table.proxy_protocol_from {
            self.notes
                .describe(format_args!("  PROXY protocol from {}", network.0));
            proxies.push(network.0);
        }

        Ok(Admission {
            is_optional: table.client_certificate != ClientCertificate::Required,
            is_lenient: table.client_certificate == ClientCertificate::Lenient,
            proxies,
            confirmed: table.require_confirmed,
            explains_denials: table.explain_denials != Some(false),
        })
    }

    fn outbound(&mut self, section: &str, at: &Span, table: &Outbound) -> Result<Remote, Fault> {
        let listen = table.listen.0;
        check_plaintext(
            at,
            listen,
            listen.ip().is_loopback() || table.allow_remote_plaintext == Some(true),
        )?;

        let mut targets = Vec::new();
        for target in &table.remote.0 {
            let named = target
                .0
                .clone()
                .named(table.name.as_deref().unwrap_or(target.0.host()));
            targets.push(named.map_err(|_| Fault::new(at, "`name` must be a host name"))?);
        }
        let requirement = self.notes.requirement(at, table.requirement(), true)?;

        let places: Vec<_> = targets
            .iter()
            .map(|target| format!("{target}, as {}", target.name()))
            .collect();
        self.notes.describe(format_args!(
            "{section} {listen} -> {}: {requirement}",
            places.join("; ")
        ));
        Ok(Remote {
            targets,
            requirement,
        })
    }

    fn socket(&mut self, at: &Span, address: SocketAddr) -> Result<Socket, Fault> {
        let count = self.listeners_at.entry(address).or_default();
        let ordinal = std::mem::replace(count, *count + 1);
        if ordinal > 0 && address.port() != 0 {
            return Err(Fault::new(
                at,
                format_args!("{address} is listened on twice"),
            ));
        }
        Ok(Socket { address, ordinal })
    }

    fn add(&mut self, socket: Socket, kind: ListenerKind, rules: Rules) {
        self.plans.push(Plan {
            socket,
            kind,
            rules,
        });
    }
}

fn check_plaintext(at: &Span, address: impl Display, is_allowed: bool) -> Result<(), Fault> {
    if is_allowed {
        return Ok(());
    }
    let cause = "is plain text and not loopback; set `allow_remote_plaintext = true` to allow that";
    Err(Fault::new(at, format_args!("{address} {cause}")))
}
