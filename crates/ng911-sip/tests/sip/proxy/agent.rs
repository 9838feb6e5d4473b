//! A user agent that a test drives message by message. It obeys `Record-Route` and `Contact`, and
//! builds its dialogs with none of the product's code. `interop-tests` uses it too.
#![allow(dead_code)]

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};

use ng911_sip::{
    Builder, Endpoint, Headers, Incoming, Link, Message, Ng911Tls, Request, Response, StatusCode,
};
use ng911_testkit::soon;
use tokio::net::{TcpListener, TcpStream};

/// One connection.
pub(crate) struct Agent {
    pub(crate) link: Link,
    pub(crate) incoming: Incoming,
    /// Where it says that it can be reached, as `host:port`.
    pub(crate) place: String,
}

impl Agent {
    pub(crate) fn new((link, incoming): (Link, Incoming)) -> Self {
        // Nothing listens there.
        let place = "localhost:1".into();
        Self {
            link,
            incoming,
            place,
        }
    }

    pub(crate) async fn dial(tls: &Ng911Tls, address: SocketAddr) -> Self {
        let (endpoint, connector) = (Endpoint::new(), tls.connector());
        Self::new(
            soon(endpoint.dial(&connector, "localhost", address))
                .await
                .unwrap(),
        )
    }

    pub(crate) async fn connect(address: SocketAddr) -> Self {
        Self::new(Endpoint::new().plain_link(TcpStream::connect(address).await.unwrap()))
    }

    pub(crate) async fn accept(listener: &TcpListener) -> Self {
        let (tcp, _) = soon(listener.accept()).await.unwrap();
        Self::new(Endpoint::new().plain_link(tcp)).at(listener.local_addr().unwrap())
    }

    pub(crate) async fn accept_tls(listener: &mut ng911_sip::tls::Listener) -> Self {
        let place = format!("localhost:{}", listener.local_addr().unwrap().port());
        Self::new(Endpoint::new().link(soon(listener.accept()).await)).at(place)
    }

    pub(crate) fn at(self, place: impl ToString) -> Self {
        let place = place.to_string();
        Self { place, ..self }
    }

    pub(crate) fn contact(&self) -> String {
        format!(
            "sip:agent@{};transport={}",
            self.place,
            self.transport().to_lowercase()
        )
    }

    /// A request outside any dialog.
    pub(crate) fn open(&self, method: &str, uri: &str) -> Builder<Request> {
        let dialog = Dialog {
            call_id: format!("call-{}", unique()),
            local: format!("<sip:caller@localhost>;tag=t{}", unique()),
            remote: format!("<{uri}>"),
            target: uri.into(),
            routes: Vec::new(),
        };
        self.within(&dialog, method)
    }

    pub(crate) fn within(&self, dialog: &Dialog, method: &str) -> Builder<Request> {
        let mut request =
            Request::builder(method.parse().unwrap(), &dialog.target).header("Via", self.via());
        for route in &dialog.routes {
            request = request.header("Route", route);
        }
        request
            .header("Max-Forwards", 70)
            .header("From", &dialog.local)
            .header("To", &dialog.remote)
            .header("Call-ID", &dialog.call_id)
            .header("CSeq", format!("{} {method}", unique()))
            .header("Contact", format!("<{}>", self.contact()))
    }

    /// The ACK for a 2xx to `invite`.
    pub(crate) fn ack(&self, dialog: &Dialog, invite: &Request) -> Request {
        let cseq = format!("{} ACK", invite.headers().cseq().unwrap().0);
        self.send(
            self.within(dialog, "ACK")
                .remove("CSeq")
                .header("CSeq", cseq),
        )
    }

    pub(crate) fn send(&self, request: Builder<Request>) -> Request {
        let request = request.build().unwrap();
        self.link.try_send(request.clone()).unwrap();
        request
    }

    pub(crate) fn draft_reply(&self, request: &Request, status: u16) -> Builder<Response> {
        let reply = request.reply(StatusCode::new(status).unwrap()).unwrap();
        reply
            .edit()
            .header("Contact", format!("<{}>", self.contact()))
    }

    pub(crate) fn send_reply(&self, reply: Builder<Response>) -> Response {
        let reply = reply.build().unwrap();
        self.link.try_send(reply.clone()).unwrap();
        reply
    }

    pub(crate) fn reply(&self, request: &Request, status: u16) -> Response {
        self.send_reply(self.draft_reply(request, status))
    }

    /// The next message but for 100 Trying.
    pub(crate) async fn next(&mut self) -> Message {
        loop {
            match soon(self.incoming.next()).await.unwrap() {
                Message::Response(response) if response.status() == StatusCode::TRYING => {}
                message => return message,
            }
        }
    }

    pub(crate) async fn request(&mut self, method: &str) -> Request {
        match self.next().await {
            Message::Request(request) if request.method().as_str() == method => request,
            other => panic!("expected {method}:\n{}", text(&other)),
        }
    }

    pub(crate) async fn response(&mut self, status: u16) -> Response {
        match self.next().await {
            Message::Response(response) if response.status().as_u16() == status => response,
            other => panic!("expected {status}:\n{}", text(&other)),
        }
    }

    /// Expects a refusal whose `Warning` holds `cause`.
    pub(crate) async fn refusal(&mut self, status: u16, cause: &str) -> Response {
        let response = self.response(status).await;
        let warning = response.headers().get("Warning").unwrap();
        assert!(warning.contains(cause), "{warning}");
        response
    }

    fn via(&self) -> String {
        format!(
            "SIP/2.0/{} {};branch=z9hG4bK{}",
            self.transport(),
            self.place,
            unique()
        )
    }

    fn transport(&self) -> &'static str {
        if self.link.info().is_some() {
            "TLS"
        } else {
            "TCP"
        }
    }
}

/// One side's view of a dialog (RFC 3261 section 12).
#[derive(Clone, Debug)]
pub(crate) struct Dialog {
    pub(crate) call_id: String,
    pub(crate) local: String,
    pub(crate) remote: String,
    pub(crate) target: String,
    pub(crate) routes: Vec<String>,
}

impl Dialog {
    pub(crate) fn of_caller(answer: &Response) -> Self {
        let headers = answer.headers();
        let mut dialog = Self::new(headers, value(headers, "From"), value(headers, "To"));
        dialog.routes.reverse();
        dialog
    }

    pub(crate) fn of_callee(request: &Request, answer: &Response) -> Self {
        let headers = request.headers();
        Self::new(
            headers,
            value(answer.headers(), "To"),
            value(headers, "From"),
        )
    }

    fn new(headers: &Headers, local: String, remote: String) -> Self {
        let contact = value(headers, "Contact");
        let target = contact
            .split(['<', '>'])
            .nth(1)
            .unwrap_or(&contact)
            .to_owned();
        Self {
            call_id: value(headers, "Call-ID"),
            local,
            remote,
            target,
            routes: list(headers, "Record-Route"),
        }
    }
}

/// The CANCEL of `invite`, or with `refusal`, the ACK for that.
pub(crate) fn same_transaction(invite: &Request, refusal: Option<&Response>) -> Builder<Request> {
    let (headers, method) = (
        invite.headers(),
        if refusal.is_some() { "ACK" } else { "CANCEL" },
    );
    let mut request = Request::builder(method.parse().unwrap(), invite.uri());
    for name in ["Via", "Route", "Max-Forwards", "From", "Call-ID"] {
        for value in headers.get_all(name) {
            request = request.header(name, value);
        }
    }
    request
        .header(
            "To",
            value(refusal.map_or(headers, Response::headers), "To"),
        )
        .header("CSeq", format!("{} {method}", headers.cseq().unwrap().0))
}

pub(crate) fn value(headers: &Headers, name: &str) -> String {
    headers
        .get(name)
        .unwrap_or_else(|| panic!("no {name} in {headers:?}"))
        .into()
}

pub(crate) fn list(headers: &Headers, name: &str) -> Vec<String> {
    let lines: Vec<_> = headers.get_all(name).collect();
    lines
        .iter()
        .flat_map(|line| line.split(','))
        .map(|entry| entry.trim().to_owned())
        .collect()
}

pub(crate) fn text(message: &Message) -> String {
    String::from_utf8_lossy(message.as_bytes()).into()
}

fn unique() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
