//! Whether a message passes an edge proxy, and where it goes. Nothing here sends or waits.

use std::fmt::Display;
use std::sync::Arc;

use ng911_tls::pki::Escaped;

use super::dial_back::DialBack;
use super::links::{LocalEnd, LocalKind, OutboundPort, PeerEnd};
use super::names::{OwnRoutes, Presented};
use super::state::Edge;
use crate::dialog::{Dialogs, Digest, Opening, Side, Standing};
use crate::link::Link;
use crate::message::syntax::number;
use crate::message::{Malformed, Message, Method, Request, Response, StatusCode};
use crate::proxy::flow::{DialogToken, Flow, ViaToken};
use crate::proxy::hop::GONE;

/// RFC 3261 section 16.6, step 3.
const DEFAULT_MAX_FORWARDS: usize = 70;
/// RFC 3261 section 20.22.
const MOST_MAX_FORWARDS: usize = 255;

/// A message that has passed, with what was found out about it.
#[derive(Clone)]
pub(super) enum Passed {
    Request(Request, Findings),
    Response(Response, ViaToken),
}

#[derive(Clone)]
pub(super) struct Findings {
    pub(super) max_forwards: usize,
    /// How many of its first `Route` entries are ours.
    pub(super) own_routes: usize,
    /// The token that it came with, if that holds.
    pub(super) token: Option<DialogToken>,
    /// How its dialog began, if it is inside one.
    pub(super) opening: Option<Opening>,
    /// The route that let it in.
    pub(super) route: Option<Digest>,
}

impl Passed {
    pub(super) fn message(&self) -> Message {
        match self {
            Self::Request(request, _) => request.clone().into(),
            Self::Response(response, _) => response.clone().into(),
        }
    }
}

/// The answer to a request that goes no further. An ACK has none.
pub(super) struct Refusal(Option<Response>);

impl Refusal {
    /// A denial by a route has an audit event. This logs the other refusals.
    fn new(request: &Request, status: StatusCode, cause: impl Display) -> Self {
        let peer = request.peer().map(ToString::to_string);
        let method = Escaped(format_args!("{:.32}", request.method())).to_string();
        tracing::warn!(target: "ng911::sip", peer, method, %status, "{cause}");
        Self(request.reply_because(status, cause))
    }

    pub(super) fn send(self, link: &Link) {
        if let Some(answer) = self.0 {
            link.refuse(answer);
        }
    }
}

/// How a message reaches a peer.
pub(super) enum Way {
    Link(Arc<PeerEnd>),
    Port(Arc<OutboundPort>),
    DialBack(DialBack),
}

pub(super) fn peers_request(
    edge: &Edge,
    peer: &PeerEnd,
    mut request: Request,
) -> Result<Passed, Refusal> {
    let max_forwards = max_forwards(&request)?;
    let OwnRoutes { count, token } = edge.names.own_routes(&request, None, |text| {
        DialogToken::read(text, &edge.key, request.headers(), Side::Peer)
    });

    let has_to_tag = request.headers().to_tag().is_some();
    let (token, opening) = match token {
        _ if !has_to_tag => (None, None),
        Presented::Valid(token) if edge.serves(&token, peer.party, request.peer()) => {
            let dialogs = edge.dialogs(token.flow.party, peer);
            let opening = enter_dialog(edge, &dialogs, &request, Side::Peer, &token);
            (opening.and(Some(token)), opening)
        }
        Presented::Valid(_) | Presented::Invalid => (None, None),
        Presented::Nothing => match peer.dialogs.standing(&request, Side::Peer) {
            Standing::Inside(opening) => (None, Some(opening)),
            Standing::Closed | Standing::Unknown => (None, None),
        },
    };
    if has_to_tag && opening.is_none() && !request.method().starts_nothing() {
        let cause = "no such dialog is known with you, and no valid flow token names it";
        return Err(Refusal::new(&request, StatusCode::NO_SUCH_DIALOG, cause));
    }
    request.is_in_dialog = opening.is_some();

    let route = meet_routes(edge, peer, &request)?;
    if let Some(token) = &token {
        edge.links
            .lock()
            .note_link(&token.flow, request.headers(), peer.hop.id);
    }

    let findings = Findings {
        max_forwards,
        own_routes: count,
        token,
        opening,
        route,
    };
    Ok(Passed::Request(request, findings))
}

/// A response passes only if its request went to this peer through a proxy with our key.
pub(super) fn peers_response(edge: &Edge, peer: &PeerEnd, response: Response) -> Option<Passed> {
    let token = ViaToken::read(&edge.key, response.headers(), Side::Us);
    let Some(token) = token.filter(|token| peer.party.is_like(token.flow.party)) else {
        return drop_stray(&response);
    };

    let asked_on = edge.links.lock().peer(token.flow.peer_link);
    if let Some(asked_on) = asked_on {
        asked_on.hop.settle(&response);
    }
    Some(Passed::Response(response, token))
}

/// The local link for what a peer sent. With none, that goes to the upstream.
pub(super) fn local_link(edge: &Edge, peer: &PeerEnd, passed: &Passed) -> Option<Arc<LocalEnd>> {
    let id = match passed {
        Passed::Request(_, Findings { token: None, .. }) => {
            (*peer.port.as_ref()?.newest_local.lock())?
        }
        Passed::Request(
            _,
            Findings {
                token: Some(token), ..
            },
        ) => match token.opening.caller {
            Side::Us => token.flow.local_link,
            Side::Peer => return None,
        },
        Passed::Response(_, token) => {
            // A sender that has hung up may still wait for its answer.
            let local = edge.links.lock().local(token.flow.local_link);
            return local.filter(|local| !local.hop.link.is_closed());
        }
    };

    let local = edge.links.lock().local(id);
    local.filter(|local| local.hop.link.is_up())
}

pub(super) fn local_request(
    edge: &Edge,
    local: &LocalEnd,
    request: Request,
) -> Result<(Passed, Way), Refusal> {
    let max_forwards = max_forwards(&request)?;
    let OwnRoutes { count, token } = edge.names.own_routes(&request, local.own_address, |text| {
        DialogToken::read(text, &edge.key, request.headers(), Side::Us)
    });

    let forbid = |cause| Refusal::new(&request, StatusCode::FORBIDDEN, cause);
    let (way, token) = match (token, &local.kind) {
        (Presented::Valid(token), _) => (follow_token(edge, &request, count, &token)?, Some(token)),
        (Presented::Invalid, _) => return Err(forbid("the flow token is not valid for this call")),
        (Presented::Nothing, LocalKind::Inside) => {
            return Err(forbid("this port takes only requests with a flow token"));
        }
        (Presented::Nothing, LocalKind::Outbound(port)) => (Way::Port(port.clone()), None),
        (Presented::Nothing, LocalKind::Upstream(id)) => {
            let peer = edge
                .links
                .lock()
                .peer(*id)
                .filter(|peer| peer.hop.link.is_up());
            let peer =
                peer.ok_or_else(|| Refusal::new(&request, StatusCode::SERVICE_UNAVAILABLE, GONE))?;
            (Way::Link(peer), None)
        }
    };

    let findings = Findings {
        max_forwards,
        own_routes: count,
        opening: token.as_ref().map(|token| token.opening),
        token,
        route: None,
    };
    Ok((Passed::Request(request, findings), way))
}

/// Gives up to two ways: a peer that has hung up may still be reading, or may be long gone.
pub(super) fn local_response(
    edge: &Edge,
    response: Response,
) -> Option<(Passed, [Option<Way>; 2])> {
    let Some(token) = ViaToken::read(&edge.key, response.headers(), Side::Peer) else {
        return drop_stray(&response);
    };

    let (asked_on, came_on, link) = {
        let (flow, mut links) = (&token.flow, edge.links.lock());
        let link = links.for_response(flow, token.dialog_party(), response.headers());
        (
            links.local(flow.local_link),
            links.peer(flow.peer_link),
            link,
        )
    };
    if let Some(asked_on) = asked_on {
        asked_on.hop.settle(&response);
    }

    let hung_up = came_on.filter(|peer| !peer.hop.link.is_up()).map(Way::Link);
    let way = match link {
        Some(link) => Some(Way::Link(link)),
        None if response.status() == StatusCode::TRYING => None,
        None => DialBack::for_response(&token.flow, &response).map(Way::DialBack),
    };
    Some((Passed::Response(response, token), [hung_up, way]))
}

/// The value to send on (RFC 3261 section 16.3, step 3).
fn max_forwards(request: &Request) -> Result<usize, Refusal> {
    let Some(value) = request.headers().raw("Max-Forwards") else {
        return Ok(DEFAULT_MAX_FORWARDS);
    };
    let (status, cause): (_, &dyn Display) = match number(value) {
        Some(hops @ 1..) => return Ok(hops.min(MOST_MAX_FORWARDS) - 1),
        Some(0) => (StatusCode::TOO_MANY_HOPS, &"Max-Forwards has run out"),
        None => (StatusCode::BAD_REQUEST, &Malformed::Value("Max-Forwards")),
    };
    Err(Refusal::new(request, status, cause))
}

/// What we have seen of a dialog counts before its token does. So a call that lasts outlives its
/// token, and one that has ended is not opened again by it.
fn enter_dialog(
    edge: &Edge,
    dialogs: &Dialogs,
    request: &Request,
    sender: Side,
    token: &DialogToken,
) -> Option<Opening> {
    match dialogs.standing(request, sender) {
        Standing::Inside(opening) => Some(opening),
        Standing::Unknown if edge.now() < token.expires => {
            dialogs.adopt(request, sender, token.opening);
            Some(token.opening)
        }
        Standing::Unknown | Standing::Closed => None,
    }
}

fn meet_routes(edge: &Edge, peer: &PeerEnd, request: &Request) -> Result<Option<Digest>, Refusal> {
    let router = edge.router(peer);

    // i3 elements ping each other so, and take a refusal to mean that the far end is down.
    let is_ping = *request.method() == Method::OPTIONS && peer.party.is_member();
    if is_ping && !router.names(&Method::OPTIONS) {
        return Ok(None);
    }
    router.decide(request).map_err(Refusal)
}

fn follow_token(
    edge: &Edge,
    request: &Request,
    own_routes: usize,
    token: &DialogToken,
) -> Result<Way, Refusal> {
    // Whether a dialog has ended is the local side's to say, so only expiry stops it here.
    let dialogs = edge.table.dialogs_of(token.flow.party);
    let is_inside = enter_dialog(edge, &dialogs, request, Side::Us, token).is_some();
    if !is_inside && edge.now() >= token.expires {
        let cause = "the flow token has expired";
        return Err(Refusal::new(request, StatusCode::NO_SUCH_DIALOG, cause));
    }

    let link = edge
        .links
        .lock()
        .for_request(&token.flow, request.headers());
    if let Some(link) = link {
        return Ok(Way::Link(link));
    }
    let dial_back = DialBack::for_request(token, edge.port_of(token), request, own_routes);
    dial_back
        .map(Way::DialBack)
        .ok_or_else(|| unreachable_peer(request, &token.flow))
}

fn unreachable_peer(request: &Request, flow: &Flow) -> Refusal {
    match flow.party.is_member() {
        true => Refusal::new(
            request,
            StatusCode::SERVICE_UNAVAILABLE,
            "the peer's link is gone, and the request names no address at which to dial it",
        ),
        false => Refusal::new(
            request,
            StatusCode::TEMPORARILY_UNAVAILABLE,
            "the caller's link is gone, and only members are dialled",
        ),
    }
}

fn drop_stray<T>(response: &Response) -> Option<T> {
    let peer = response.peer().map(ToString::to_string);
    let status = response.status();
    tracing::debug!(target: "ng911::sip", peer, %status, "dropped a response that has no Via of ours");
    None
}
