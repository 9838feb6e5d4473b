//! Responses that a user agent matches to its transaction (RFC 3261 section 8.2.6).

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use bytes::Bytes;

use super::{Builder, Headers, Layout, Message, Method, Request, Response, StatusCode};

/// All of a request that its refusal needs, and none of the buffer that it was read into.
pub(crate) struct Stub(Box<[u8]>);

impl Stub {
    pub(crate) fn of(request: &Request) -> Self {
        let Headers { bytes, layout } = &request.headers;
        let mut text = Vec::with_capacity(layout.body);
        text.extend_from_slice(request.method.as_str().as_bytes());
        text.extend_from_slice(b" sip:invalid SIP/2.0\r\n");

        for field in &layout.fields {
            let name = field.raw_name(bytes);
            if REPLY_HEADERS
                .iter()
                .any(|wanted| name.eq_ignore_ascii_case(wanted.as_bytes()))
            {
                text.extend_from_slice(&bytes[field.line.clone()]);
            }
        }
        Self(text.into())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn refusal(self, status: StatusCode, cause: impl Display) -> Option<Response> {
        refusal(self.0.into(), status, cause)
    }
}

/// The headers that a response copies from its request.
pub(crate) const REPLY_HEADERS: [&str; 5] = ["Via", "From", "To", "Call-ID", "CSeq"];

/// The answer to a request of which there is only a start line and some headers.
pub(crate) fn refusal(head: Bytes, status: StatusCode, cause: impl Display) -> Option<Response> {
    let (layout, _) = Layout::scan(&head);
    match Message::new(head, layout).ok()? {
        Message::Request(request) => request.reply_because(status, cause),
        Message::Response(_) => None,
    }
}

impl Request {
    /// A response with this request's `Via` headers, `From`, `To`, `Call-ID` and `CSeq`, and its
    /// `Record-Route` headers if it may start a dialog. [`Response::edit`] adds more.
    ///
    /// `To` gets a tag if it has none, the same in each response to one request. There is no
    /// response to an ACK, or to a request that lacks one of those headers.
    pub fn reply(&self, status: StatusCode) -> Option<Response> {
        self.start_reply(status)?.build().ok()
    }

    /// As [`reply`](Self::reply), with the cause in a `Warning` header.
    pub fn reply_because(&self, status: StatusCode, cause: impl Display) -> Option<Response> {
        let is_safe = |c: &char| !c.is_control() && !matches!(c, '"' | '\\');
        let cause: String = cause
            .to_string()
            .chars()
            .filter(is_safe)
            .take(400)
            .collect();
        let warning = format_args!("399 ng911 \"{cause}\"");
        self.start_reply(status)?
            .header("Warning", warning)
            .build()
            .ok()
    }

    fn start_reply(&self, status: StatusCode) -> Option<Builder<Response>> {
        let Headers { bytes, layout } = &self.headers;
        let lines = |name| {
            layout
                .named(bytes, name)
                .map(|field| &bytes[field.line.clone()])
        };
        lines("Via").next().filter(|_| self.method != Method::ACK)?;

        let mut reply = Builder::new(format_args!("SIP/2.0 {status} {}", status.phrase()));
        lines("Via").for_each(|line| reply.line(&[line]));
        if self.method.starts_dialog() && (101..300).contains(&status.as_u16()) {
            lines("Record-Route").for_each(|line| reply.line(&[line]));
        }
        for name in ["From", "To", "Call-ID", "CSeq"] {
            let line = lines(name).next()?;
            if name == "To" && status != StatusCode::TRYING && self.headers.to_tag().is_none() {
                reply.line(&[line.trim_ascii_end(), self.new_tag().as_bytes(), b"\r\n"]);
            } else {
                reply.line(&[line]);
            }
        }
        Some(reply)
    }

    /// Needs no state, and cannot be guessed (RFC 3261 sections 8.2.7 and 19.3).
    fn new_tag(&self) -> String {
        static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let headers = &self.headers;
        let request = (headers.raw("Call-ID"), headers.from_tag(), headers.branch());
        format!(";tag={:016x}", SECRET.hash_one(request))
    }
}
