//! Dialling a member whose link is gone.
//!
//! A message says where to dial, and the token says who must answer there.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ng911_tls::pki::Escaped;
use ng911_tls::{HandshakeError, Peer, Requirement, Target, TlsStream};
use tokio::time::timeout;

use super::links::OutboundPort;
use super::state::Edge;
use crate::dialog::Party;
use crate::message::uri::{SipUri, uri_in};
use crate::message::{Request, Response, Via};
use crate::proxy::base::SIPS_PORT;
use crate::proxy::ends::List;
use crate::proxy::flow::{DialogToken, Flow};

/// Well within the 32 s after which the sender would give up.
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct DialBack {
    pub(super) flow: Flow,
    pub(super) targets: Vec<Target>,
    pub(super) port: Option<Arc<OutboundPort>>,
    /// For a request, which a standby may take.
    token: Option<DialogToken>,
}

impl DialBack {
    /// To the remote of the `port` that opened the dialog, or else to the request's next hop.
    pub(super) fn for_request(
        token: &DialogToken,
        port: Option<Arc<OutboundPort>>,
        request: &Request,
        own_routes: usize,
    ) -> Option<Self> {
        let mut targets = port
            .as_ref()
            .map(|port| port.remote.targets.to_vec())
            .unwrap_or_default();

        let next_hop = match request.headers().entries("Route").nth(own_routes) {
            Some(route) => uri_in(route),
            None => Some(request.uri()),
        };
        if let Some(uri) = next_hop.and_then(SipUri::parse) {
            let place = uri
                .port
                .map_or(uri.host.to_owned(), |port| format!("{}:{port}", uri.host));
            add_targets(&mut targets, place.parse().ok(), &token.flow);
        }

        Self::new(&token.flow, targets, port, Some(token.clone()))
    }

    /// To the `Via` below ours: first at the address that its request came from, and then at the
    /// one that it names (RFC 3261 section 18.2.2).
    pub(super) fn for_response(flow: &Flow, response: &Response) -> Option<Self> {
        let via = Via(response.headers().entries("Via").nth(1)?);
        let sent_by: Target = via.sent_by().parse().ok()?;
        let received = via
            .parameter("received")
            .and_then(|ip| str::from_utf8(ip).ok()?.parse::<IpAddr>().ok());

        let mut targets = Vec::new();
        if let Some(ip) = received {
            let source = Target::from(SocketAddr::new(ip, sent_by.port().unwrap_or(SIPS_PORT)));
            match is_ip(&sent_by) {
                true => add_targets(&mut targets, Some(source), flow),
                false => add_targets(&mut targets, source.named(sent_by.host()).ok(), flow),
            }
        }
        add_targets(&mut targets, Some(sent_by), flow);

        Self::new(flow, targets, None, None)
    }

    fn new(
        flow: &Flow,
        targets: Vec<Target>,
        port: Option<Arc<OutboundPort>>,
        token: Option<DialogToken>,
    ) -> Option<Self> {
        (flow.party.is_member() && !targets.is_empty()).then(|| Self {
            flow: flow.clone(),
            targets,
            port,
            token,
        })
    }

    /// Whether the message may go to the peer of `party`.
    pub(super) fn accepts(&self, edge: &Edge, party: Party, peer: Option<&Peer>) -> bool {
        match &self.token {
            Some(token) => edge.serves(token, party, peer),
            None => party == self.flow.party,
        }
    }

    /// The error is for the local element, which may learn why.
    pub(super) async fn dial(&self, edge: &Edge) -> Result<TlsStream, String> {
        let cause = match timeout(TIMEOUT, self.connect(edge)).await {
            Ok(Ok(stream)) if self.accepts(edge, Party::of(stream.peer()), stream.peer()) => {
                return Ok(stream);
            }
            Ok(Ok(_)) => WRONG_PEER.to_owned(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer within {TIMEOUT:?}"),
        };

        let address = List(&self.targets);
        tracing::warn!(target: "ng911::sip", %address, "cannot dial back: {}", Escaped(&cause));
        Err(format!(
            "the peer's link is gone, and dialling it failed: {cause}"
        ))
    }

    async fn connect(&self, edge: &Edge) -> Result<TlsStream, HandshakeError> {
        let connector = self
            .port
            .as_ref()
            .map_or(&edge.connector, |port| &port.remote.connector);
        let Some(id) = &self.flow.id else {
            return connector.connect_any(&self.targets).await;
        };

        // The peer itself comes before a standby that is listed above it.
        let itself = connector.clone().also_require(Requirement::any_id([id]));
        let may_have_standby = self
            .token
            .as_ref()
            .is_some_and(|token| token.owner.is_some());
        match itself.connect_any(&self.targets).await {
            Err(HandshakeError::Refused(_)) if may_have_standby => {
                connector.connect_any(&self.targets).await
            }
            outcome => outcome,
        }
    }
}

pub(super) const WRONG_PEER: &str =
    "the element there is not this call's peer, or a standby for it";

/// Certificates seldom hold the IP address that SIP software writes, but they do hold the iD.
fn add_targets(targets: &mut Vec<Target>, target: Option<Target>, flow: &Flow) {
    let Some(target) = target else {
        return;
    };

    let is_unnamed = is_ip(&target) && target.name() == target.host();
    let by_id = flow
        .id
        .as_ref()
        .filter(|_| is_unnamed)
        .and_then(|id| target.clone().named(id).ok());
    for target in by_id.into_iter().chain([target]) {
        if !targets.contains(&target) {
            targets.push(target);
        }
    }
}

fn is_ip(target: &Target) -> bool {
    target.host().parse::<IpAddr>().is_ok()
}
