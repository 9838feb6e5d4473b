//! The layer over SIP.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use ng911_tls::{Denial, Peer};
use ng911_tower::ForwardedPeer;
use ng911_tower::internal::Forwarded;
use ng911_tower::protocol::{Gated, Respond, StandardDenial};

use crate::message::{Request, Response, Sender, StatusCode};

impl Gated for Request {
    fn peer(&self) -> Option<&Peer> {
        self.peer()
    }

    fn forwarded_peer(&self) -> Option<&ForwardedPeer> {
        self.forwarded_peer()
    }

    fn remote_addr(&self) -> Option<SocketAddr> {
        self.info()?.remote_addr
    }

    fn describe(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.32} {:.256}", self.method(), self.uri())?;
        self.headers()
            .event()
            .map_or(Ok(()), |event| write!(f, " ({event:.64})"))
    }
}

/// A denial is 403 and never 401 (i3 section 3.1.4). A denied ACK is dropped.
impl Respond<Request, Option<Response>> for StandardDenial {
    type Response = Option<Response>;

    fn allowed(response: Option<Response>) -> Option<Response> {
        response
    }

    fn denied(&self, request: &Request, denial: &Denial) -> Option<Response> {
        match self.explains() {
            true => absorb_ack(request, forbid(request, denial)),
            false => self.denied_without_reason(request, denial),
        }
    }

    fn denied_without_reason(&self, request: &Request, _: &Denial) -> Option<Response> {
        absorb_ack(request, request.reply(StatusCode::FORBIDDEN))
    }
}

impl Forwarded for Request {
    fn trust_headers(&mut self) {
        if self.peer().is_some() || self.info().is_some() {
            return;
        }

        let values = |name| self.headers().get_all(name).map(|value| value.into_owned());
        self.sender =
            ForwardedPeer::from_headers(values).map(|peer| Sender::Forwarded(Arc::new(peer)));
    }
}

/// A 403 that gives its cause, unless the acceptor that the request came through forbids that.
pub(crate) fn forbid(request: &Request, cause: impl fmt::Display) -> Option<Response> {
    match request.info().is_none_or(|info| info.explains_denials) {
        true => request.reply_because(StatusCode::FORBIDDEN, cause),
        false => request.reply(StatusCode::FORBIDDEN),
    }
}

/// Gives back `refusal`, whose ACK will now end with us.
pub(crate) fn absorb_ack(request: &Request, refusal: Option<Response>) -> Option<Response> {
    if let (Some(origin), Some(refusal)) = (&request.origin, &refusal) {
        origin.absorb_ack_of(refusal);
    }
    refusal
}
