//! What [`RequireLayer`](crate::RequireLayer) needs to know of a protocol. This crate implements
//! it for HTTP and gRPC, and `ng911-sip` for SIP.

use std::fmt;
use std::net::SocketAddr;

use ng911_tls::{Denial, Peer};

use crate::forwarded::ForwardedPeer;

/// A request that can be gated.
pub trait Gated {
    /// Who sent it, if that was verified.
    fn peer(&self) -> Option<&Peer>;

    /// Who a gateway says sent it, if its headers are trusted.
    #[doc(hidden)]
    fn forwarded_peer(&self) -> Option<&ForwardedPeer> {
        None
    }

    /// Where it came from, for the audit log.
    fn remote_addr(&self) -> Option<SocketAddr>;

    /// Writes what it asks for, such as a method and a path, for the audit log.
    fn describe(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result;
}

/// Makes the response to a denied `Req`, in a type that can also hold the inner service's `Res`.
pub trait Respond<Req, Res> {
    /// The gated service's response.
    type Response;

    /// Passes on the inner service's response.
    fn allowed(response: Res) -> Self::Response;

    /// Answers a request that did not meet the requirement.
    fn denied(&self, request: &Req, denial: &Denial) -> Self::Response;

    /// As [`denied`](Self::denied), under a table that does not explain its denials. What a user's
    /// own function says is left to it.
    #[doc(hidden)]
    fn denied_without_reason(&self, request: &Req, denial: &Denial) -> Self::Response {
        self.denied(request, denial)
    }
}

/// Denies as the protocol would: 403 with `application/problem+json` on HTTP,
/// `PERMISSION_DENIED` on gRPC, and 403 on SIP.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct StandardDenial {
    hides_reason: bool,
}

#[doc(hidden)]
impl StandardDenial {
    pub fn explaining(explains: bool) -> Self {
        let hides_reason = !explains;
        Self { hides_reason }
    }

    pub fn explains(self) -> bool {
        !self.hides_reason
    }
}

/// Denies with a function. See [`RequireLayer::on_denial`](crate::RequireLayer::on_denial).
#[derive(Clone, Copy, Debug)]
pub struct CustomDenial<F>(pub(crate) F);

impl<F: Fn(&Req, &Denial) -> Res, Req, Res> Respond<Req, Res> for CustomDenial<F> {
    type Response = Res;

    fn allowed(response: Res) -> Res {
        response
    }

    fn denied(&self, request: &Req, denial: &Denial) -> Res {
        (self.0)(request, denial)
    }
}
