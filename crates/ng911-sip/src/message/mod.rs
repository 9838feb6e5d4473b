use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use ng911_tls::{ConnectionInfo, Peer};
use ng911_tower::ForwardedPeer;

mod builder;
mod headers;
mod method;
mod origin;
pub(crate) mod reply;
mod shape;
mod start_line;
mod status;
pub(crate) mod syntax;
pub(crate) mod uri;
mod via;

pub use builder::Builder;
pub(crate) use builder::Entry;
pub use headers::Headers;
pub(crate) use headers::Layout;
pub use method::Method;
pub(crate) use origin::{Origin, Sender};
use start_line::StartLine;
pub use status::StatusCode;
pub(crate) use via::Via;

/// A request or a response. It keeps its bytes, so what is sent on is what arrived.
#[derive(Clone, Debug)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

impl Message {
    /// Reads exactly one message. [`Codec`](crate::Codec) reads a stream of them.
    pub fn parse(bytes: impl Into<Bytes>) -> Result<Self, Malformed> {
        let bytes = bytes.into();
        let (layout, fault) = Layout::scan(&bytes);
        fault.map_or(Ok(()), Err)?;
        let (head, body) = bytes.split_at(layout.body);
        match head.ends_with(b"\r\n\r\n") && layout.content_length(&bytes)? == body.len() {
            true => Self::new(bytes, layout),
            false => Err(Malformed::Length),
        }
    }

    pub(crate) fn new(bytes: Bytes, layout: Layout) -> Result<Self, Malformed> {
        let start = StartLine::parse(&bytes[..layout.start_line]).ok_or(Malformed::StartLine)?;
        let layout = Arc::new(layout);
        let (headers, origin) = (Headers { bytes, layout }, None);
        Ok(match start {
            StartLine::Request(method, uri) => Request {
                method,
                uri,
                headers,
                origin,
                sender: None,
                is_in_dialog: false,
            }
            .into(),
            StartLine::Response(status) => Response {
                status,
                headers,
                origin,
            }
            .into(),
        })
    }

    /// The headers.
    pub fn headers(&self) -> &Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    /// The whole message, as it is on the wire.
    pub fn as_bytes(&self) -> &Bytes {
        &self.headers().bytes
    }
}

impl From<Request> for Message {
    fn from(request: Request) -> Self {
        Self::Request(request)
    }
}

impl From<Response> for Message {
    fn from(response: Response) -> Self {
        Self::Response(response)
    }
}

/// A SIP request.
#[derive(Clone)]
pub struct Request {
    method: Method,
    uri: Range<usize>,
    headers: Headers,
    pub(crate) origin: Option<Arc<dyn Origin>>,
    pub(crate) sender: Option<Sender>,
    pub(crate) is_in_dialog: bool,
}

impl Request {
    /// The method.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The Request-URI, as it was written.
    pub fn uri(&self) -> &str {
        str::from_utf8(&self.headers.bytes[self.uri.clone()]).unwrap_or_default()
    }

    /// Who sent it, if that was verified.
    pub fn peer(&self) -> Option<&Peer> {
        match &self.sender {
            Some(Sender::Verified(peer)) => Some(peer),
            _ => self.origin.as_ref()?.peer(),
        }
    }

    /// The same request, as sent by `peer`: for a unit test, or a transport of your own.
    #[must_use]
    pub fn with_peer(mut self, peer: Peer) -> Self {
        self.sender = Some(Sender::Verified(peer));
        self
    }

    /// Who the gateway says sent it, under a [`TrustGatewayHeadersLayer`](crate::TrustGatewayHeadersLayer).
    pub fn forwarded_peer(&self) -> Option<&ForwardedPeer> {
        match &self.sender {
            Some(Sender::Forwarded(peer)) => Some(peer),
            _ => None,
        }
    }

    /// Whether it arrived inside a dialog that is known with its peer. A To tag alone is not enough.
    pub fn is_in_dialog(&self) -> bool {
        self.is_in_dialog
    }

    /// What its connection negotiated, if it came over TLS.
    pub(crate) fn info(&self) -> Option<ConnectionInfo> {
        self.origin.as_ref()?.info()
    }

    /// Whether it is outside any dialog, and an answer to it would begin one.
    pub(crate) fn opens_dialog(&self) -> bool {
        self.method.starts_dialog() && self.headers.to_tag().is_none()
    }

    pub(crate) fn check(&self) -> Result<(), Malformed> {
        self.headers.check(&self.method)
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Request")
            .field(&self.method.as_str())
            .field(&self.uri())
            .finish()
    }
}

/// A SIP response.
#[derive(Clone)]
pub struct Response {
    status: StatusCode,
    headers: Headers,
    pub(crate) origin: Option<Arc<dyn Origin>>,
}

impl Response {
    /// The status code.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Who sent it, if that was verified.
    pub fn peer(&self) -> Option<&Peer> {
        self.origin.as_ref()?.peer()
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Response")
            .field(&self.status.as_u16())
            .finish()
    }
}

macro_rules! common_parts {
    ($($type:ty),*) => {$(
        impl $type {
            /// The headers.
            pub fn headers(&self) -> &Headers {
                &self.headers
            }

            /// The body, which may be binary or multipart.
            pub fn body(&self) -> &[u8] {
                &self.headers.bytes[self.headers.layout.body..]
            }

            /// The whole message, as it is on the wire.
            pub fn as_bytes(&self) -> &Bytes {
                &self.headers.bytes
            }
        }
    )*};
}

common_parts!(Request, Response);

/// What is wrong with a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// The first line is neither a SIP/2.0 request line nor a status line.
    #[error("the first line is not that of a SIP/2.0 request or response")]
    StartLine,
    /// A method is not a token.
    #[error("a method is not a token")]
    Method,
    /// A CR or an LF stands alone, or is part of a value that was to be written.
    #[error("a CR or LF stands outside a line end")]
    LineEnd,
    /// A line is not a name, a colon and a value.
    #[error("a header line has no valid name and colon")]
    HeaderLine,
    /// This header is needed.
    #[error("{0} is missing")]
    Missing(&'static str),
    /// This header or parameter appears again, and could be read in two ways.
    #[error("{0} is given twice")]
    Repeated(&'static str),
    /// This header's value cannot be used.
    #[error("{0} is not valid")]
    Value(&'static str),
    /// The bytes are more or less than one message.
    #[error("the message is not as long as its Content-Length says")]
    Length,
}
