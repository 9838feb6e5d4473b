//! What an edge proxy changes in a message, once both of its links are known (RFC 3261 section 16.6).

use std::net::SocketAddr;

use ng911_tls::pki::Timestamp;

use super::links::{LocalEnd, PeerEnd};
use super::routing::{Findings, Passed};
use super::state::Edge;
use crate::dialog::{Digest, Opening, Party, Side, Standing};
use crate::message::uri::{SipUri, uri_in};
use crate::message::{Builder, Entry, Method, Request, Response, Via};
use crate::proxy::flow::{DialogToken, Flow, MAX_ID_BYTES, PathSeal, ViaToken, branch};
use crate::proxy::hop::{Outgoing, unstamp};
use crate::proxy::pending::Debt;
use crate::proxy::steering::{Path, confine};

/// The two links that a message is about to cross.
#[derive(Clone, Copy)]
pub(super) struct Crossing<'a> {
    pub(super) edge: &'a Edge,
    pub(super) peer: &'a PeerEnd,
    pub(super) local: &'a LocalEnd,
    pub(super) sender: Side,
}

impl Crossing<'_> {
    pub(super) fn rewrite(self, passed: &Passed) -> Option<Outgoing> {
        match passed {
            Passed::Request(request, findings) => self.request(request, findings),
            Passed::Response(response, token) => Some(Outgoing {
                message: self.response(response, token)?.into(),
                debt: None,
            }),
        }
    }

    fn request(self, request: &Request, findings: &Findings) -> Option<Outgoing> {
        let holder = findings
            .token
            .as_ref()
            .map_or(self.peer.party, |token| token.flow.party);
        let dialogs = self.edge.dialogs(holder, self.peer);

        let opening = findings
            .opening
            .or_else(|| match dialogs.standing(request, self.sender) {
                Standing::Inside(opening) => Some(opening),
                Standing::Closed | Standing::Unknown => None,
            });
        dialogs.observe_request(request, self.sender);

        let mut edited = self.screen(request.edit());
        edited = self.consume_routes(edited, request, findings);
        edited = edited
            .remove("Max-Forwards")
            .push_entry("Max-Forwards", findings.max_forwards);
        if let Some(token) = self.dialog_token(request, findings, opening) {
            edited = self.record_route(edited, request, &token);
        }
        edited = self.add_via(edited, request, holder)?;

        let origin = match self.sender {
            Side::Peer => &self.peer.hop.link,
            Side::Us => &self.local.hop.link,
        };
        let debt =
            Debt::of(request, origin).map(|debt| debt.noted_in(dialogs, self.sender.other()));
        let message = edited.build().ok()?.into();
        Some(Outgoing { message, debt })
    }

    fn response(self, response: &Response, token: &ViaToken) -> Option<Response> {
        let mut edited = self
            .screen(response.edit())
            .edit_entries("Via", remove_first(1));
        if !self.peer.party.is_member() {
            match self.sender {
                Side::Peer => self.edge.base.paths.note_peers_response(response),
                Side::Us => edited = self.give_path(edited, response, token),
            }
        }
        let edited = edited.build().ok()?;

        // Without our Via, so that it has the branch by which its request was noted.
        let dialogs = self.edge.dialogs(token.dialog_party(), self.peer);
        dialogs.observe_response(&edited, self.sender);
        Some(edited)
    }

    fn screen<M>(self, message: Builder<M>) -> Builder<M> {
        match self.sender {
            Side::Peer => self.peer.hop.stamp(message),
            Side::Us => unstamp(message),
        }
    }

    fn consume_routes(
        self,
        edited: Builder<Request>,
        request: &Request,
        findings: &Findings,
    ) -> Builder<Request> {
        let paths = &self.edge.base.paths;
        match (self.sender, self.peer.party.is_member()) {
            (Side::Peer, false) => {
                // The seal outlasts a restart, and what we remember follows a change of target.
                let asked = Path::asked_by(request, findings.own_routes);
                let sealed = match findings.token.as_ref().and_then(|token| token.path) {
                    Some(seal) => seal.vouch(&self.edge.key, asked, request.headers().to_tag()),
                    None => Path::default(),
                };
                return confine(
                    edited,
                    request,
                    sealed.or(paths.of(request)),
                    &self.edge.router(self.peer),
                );
            }
            (Side::Us, false) => paths.note_request(request),
            (_, true) => {}
        }

        match findings.own_routes {
            0 => edited,
            count => edited.edit_entries("Route", remove_first(count)),
        }
    }

    /// The token for our `Record-Route`, if the request needs one. A subscriber may take its routes
    /// from any NOTIFY (RFC 6665 section 4.3).
    fn dialog_token(
        self,
        request: &Request,
        findings: &Findings,
        opening: Option<Opening>,
    ) -> Option<DialogToken> {
        let own_opening = Opening {
            caller: self.sender,
            is_invite: *request.method() == Method::INVITE,
        };
        let lifetime = self.edge.base.limits.dialog_timeout.as_secs();
        let expires =
            Timestamp::from_unix(self.edge.now().unix().saturating_add_unsigned(lifetime));

        let mut token = match (&findings.token, opening) {
            _ if request.opens_dialog() => self.new_token(own_opening, expires, findings),
            _ if *request.method() != Method::NOTIFY => return None,
            (Some(token), _) => token.clone(),
            (None, Some(opening)) => self.new_token(opening, expires, findings),
            // It is in no dialog, so its token must open none.
            (None, None) => self.new_token(own_opening, Timestamp::from_unix(0), findings),
        };

        if self.sender == Side::Us && !self.peer.party.is_member() {
            let local_tag = request.headers().from_tag();
            token.path = Some(PathSeal::new(
                &self.edge.key,
                &Path::of_request(request),
                local_tag,
            ));
        }
        Some(token)
    }

    fn new_token(self, opening: Opening, expires: Timestamp, findings: &Findings) -> DialogToken {
        let gate = match opening.caller {
            Side::Peer => findings.route,
            Side::Us => self.peer.port.as_ref().map(|port| port.remote.id),
        };
        DialogToken {
            flow: self.flow(),
            opening,
            expires,
            owner: self.peer.hop.link.peer().and_then(Digest::of_owner),
            gate,
            path: None,
        }
    }

    /// One entry for each side, with the next hop's on top (RFC 5658 section 3.2).
    fn record_route(
        self,
        edited: Builder<Request>,
        request: &Request,
        token: &DialogToken,
    ) -> Builder<Request> {
        let text = token.write(&self.edge.key, request.headers(), self.sender);
        let names = &self.edge.names;

        // Even in a `sips:` call, since software that has no TLS gives up on such a route.
        let inner = format!("<sip:{text}@{};transport=tcp;lr>", names.inside);
        let outer = match is_sips_call(request) {
            true => format!("<sips:{text}@{};lr>", names.advertise),
            false => format!("<sip:{text}@{};transport=tls;lr>", names.advertise),
        };

        let (below, above) = match self.sender {
            Side::Peer => (outer, inner),
            Side::Us => (inner, outer),
        };
        edited
            .push_entry("Record-Route", below)
            .push_entry("Record-Route", above)
    }

    fn add_via(
        self,
        edited: Builder<Request>,
        request: &Request,
        holder: Party,
    ) -> Option<Builder<Request>> {
        let (key, names, headers) = (&self.edge.key, &self.edge.names, request.headers());

        let mut vias = headers.entries("Via").map(Via);
        let theirs = vias.next()?;
        let mut theirs = self
            .source()
            .map_or_else(|| theirs.0.to_vec(), |source| theirs.received_from(source));

        let token = ViaToken {
            flow: self.flow(),
            holder: Some(holder.digest).filter(|_| holder != self.peer.party),
            opens_dialog: request.opens_dialog(),
        };
        let token = token.write(
            key,
            headers,
            self.sender,
            [Via(&theirs)].into_iter().chain(vias.map(|via| Via(via.0))),
        );

        let edited = edited.edit_entries("Via", |index| match index {
            0 => Entry::Replace(std::mem::take(&mut theirs)),
            _ => Entry::Keep,
        });
        let (transport, sent_by): (_, &dyn std::fmt::Display) = match self.sender {
            Side::Peer => ("TCP", &names.inside),
            Side::Us => ("TLS", &names.advertise),
        };
        let (branch, parameter) = (branch(key, request, self.sender), ViaToken::PARAMETER);
        Some(edited.prepend(
            "Via",
            format_args!("SIP/2.0/{transport} {sent_by};branch={branch};{parameter}={token}"),
        ))
    }

    /// Remembers the path that a response gives a non-member, and seals it into that peer's copy of
    /// our token (RFC 3261 section 16.7, step 4).
    fn give_path(
        self,
        edited: Builder<Response>,
        response: &Response,
        via: &ViaToken,
    ) -> Builder<Response> {
        let (key, headers) = (&self.edge.key, response.headers());

        // We added ours on top, so the first is not one that the peer made up.
        let routes: Vec<_> = headers.entries("Record-Route").collect();
        let ours = routes
            .iter()
            .enumerate()
            .filter(|_| via.opens_dialog)
            .find_map(|(index, route)| {
                let text = SipUri::parse(uri_in(route)?)?.user?;
                Some((
                    index,
                    text,
                    DialogToken::read(text, key, headers, Side::Peer)?,
                ))
            });

        let local_entries = via
            .opens_dialog
            .then(|| ours.as_ref().map_or(0, |(index, ..)| *index));
        self.edge.base.paths.note_response(response, local_entries);
        let Some((first, old_text, mut token)) = ours else {
            return edited;
        };

        token.path = Some(PathSeal::new(
            key,
            &Path::of_response(response, local_entries),
            headers.to_tag(),
        ));
        let new_text = token.write(key, headers, Side::Peer);
        edited.edit_entries("Record-Route", |index| match routes.get(index) {
            Some(route) if index == first || index == first + 1 => Entry::Replace(
                String::from_utf8_lossy(route)
                    .replace(old_text, &new_text)
                    .into(),
            ),
            _ => Entry::Keep,
        })
    }

    fn flow(self) -> Flow {
        let id = self
            .peer
            .hop
            .link
            .peer()
            .and_then(|peer| peer.quad_id())
            .map(|quad_id| quad_id.id());
        Flow {
            peer_link: self.peer.hop.id,
            local_link: self.local.hop.id,
            party: self.peer.party,
            id: id.filter(|id| id.len() <= MAX_ID_BYTES).map(str::to_owned),
        }
    }

    fn source(self) -> Option<SocketAddr> {
        match self.sender {
            Side::Peer => self.peer.hop.link.info()?.remote_addr,
            Side::Us => self.local.remote_address,
        }
    }
}

fn remove_first(count: usize) -> impl Fn(usize) -> Entry {
    move |index| match index < count {
        true => Entry::Remove,
        false => Entry::Keep,
    }
}

/// RFC 3261 section 16.6, step 4.
fn is_sips_call(request: &Request) -> bool {
    let top_route = request.headers().entries("Route").next().and_then(uri_in);
    let mut uris = [Some(request.uri()), top_route].into_iter().flatten();
    uris.any(|uri| SipUri::parse(uri).is_some_and(|uri| uri.is_sips))
}
