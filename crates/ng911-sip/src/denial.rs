//! The layer over SIP.

use std::fmt;
use std::net::SocketAddr;

use ng911_tls::{Denial, Peer};
use ng911_tower::protocol::{Gated, Respond, StandardDenial};

use crate::{Request, Response, StatusCode};

impl Gated for Request {
    fn peer(&self) -> Option<&Peer> {
        self.peer()
    }

    fn remote_addr(&self) -> Option<SocketAddr> {
        self.link()?.info()?.remote_addr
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
        let reply = request.reply_because(StatusCode::FORBIDDEN, denial)?;
        if let Some(link) = request.link() {
            link.absorb_ack_of(&reply);
        }
        Some(reply)
    }
}
