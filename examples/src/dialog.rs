//! Just enough of a user agent (RFC 3261 section 12) to place and take one kind of call. It keeps
//! to the link that the dialog began on. A real element has a SIP stack here.

use std::fmt::Display;

use anyhow::{Context, Result};
use ng911_sip::{Builder, Headers, Method, Request, Response};

pub(crate) struct Dialog {
    host: String,
    call_id: String,
    from: String,
    to: String,
    target: String,
    routes: Vec<String>,
    sequence: u32,
}

impl Dialog {
    pub(crate) fn calling(host: String, uri: &str) -> Self {
        Self {
            call_id: format!("{}@{host}", token()),
            from: format!("<sip:{host}>;tag={}", token()),
            to: format!("<{uri}>"),
            target: uri.into(),
            routes: Vec::new(),
            sequence: 0,
            host,
        }
    }

    /// The caller's side takes in the answer.
    pub(crate) fn confirm(&mut self, answer: &Response) -> Result<()> {
        self.to = value(answer.headers(), "To")?;
        self.target = target(answer.headers())?;
        self.routes = routes(answer.headers());
        self.routes.reverse();
        Ok(())
    }

    /// The callee's side.
    pub(crate) fn answering(
        host: impl Display,
        request: &Request,
        answer: &Response,
    ) -> Result<Self> {
        let headers = request.headers();
        Ok(Self {
            host: host.to_string(),
            call_id: value(headers, "Call-ID")?,
            from: value(answer.headers(), "To")?,
            to: value(headers, "From")?,
            target: target(headers)?,
            routes: routes(headers),
            sequence: 0,
        })
    }

    pub(crate) fn call_id(&self) -> &str {
        &self.call_id
    }

    pub(crate) fn request(&mut self, method: Method) -> Builder<Request> {
        self.sequence += u32::from(method != Method::ACK);
        let via = format!("SIP/2.0/TLS {};branch=z9hG4bK{};alias", self.host, token());
        let request = Request::builder(method.clone(), &self.target).header("Via", via);
        (self
            .routes
            .iter()
            .fold(request, |request, route| request.header("Route", route)))
        .header("Max-Forwards", 70)
        .header("From", &self.from)
        .header("To", &self.to)
        .header("Call-ID", &self.call_id)
        .header("CSeq", format!("{} {method}", self.sequence))
        .header("Contact", contact(&self.host))
    }
}

pub(crate) fn contact(host: impl Display) -> String {
    format!("<sip:{host};transport=tls>")
}

/// No media flows: the port is the discard service's.
pub(crate) const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\n\
                              t=0 0\r\nm=audio 9 RTP/AVP 0\r\na=inactive\r\n";

fn token() -> String {
    format!("{:016x}", fastrand::u64(..))
}

fn value(headers: &Headers, name: &str) -> Result<String> {
    Ok(headers
        .get(name)
        .with_context(|| format!("there is no {name}"))?
        .into())
}

fn target(headers: &Headers) -> Result<String> {
    let contact = value(headers, "Contact")?;
    Ok(contact.split(['<', '>']).nth(1).unwrap_or(&contact).into())
}

fn routes(headers: &Headers) -> Vec<String> {
    let split = |line: &str| {
        line.split(',')
            .map(|route| route.trim().into())
            .collect::<Vec<_>>()
    };
    headers
        .get_all("Record-Route")
        .flat_map(|line| split(&line))
        .collect()
}
