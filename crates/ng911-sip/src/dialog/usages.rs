//! What one dialog is used for: a session, subscriptions, or both. It lasts as long as any of them
//! does (RFC 5057).

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use tokio::time::Instant;

use super::party::Side;
use crate::message::syntax::{number, parameter};
use crate::message::{Headers, Method, Request, Response, StatusCode};

const MAX_SUBSCRIPTIONS: usize = 32;
/// How long after it expires a subscription waits for its last NOTIFY, or a late refresh.
const EXPIRY_GRACE: Duration = Duration::from_secs(64);
/// The answers to a NOTIFY or a refresh that end the subscription (RFC 6665 section 4.2.2).
const ENDS_SUBSCRIPTION: [u16; 13] = [
    404, 405, 410, 416, 480, 481, 482, 483, 484, 485, 489, 501, 604,
];

#[derive(Clone)]
pub(super) struct Usages {
    session: Session,
    /// Oldest first.
    subscriptions: Vec<Subscription>,
}

#[derive(Clone, Copy, PartialEq)]
enum Session {
    None,
    /// By an INVITE inside a subscription's dialog.
    Asked(Transaction),
    Live,
    Over,
}

/// The side that sent a request, and its CSeq number.
type Transaction = (Side, u32);

#[derive(Clone)]
struct Subscription {
    /// `None` stands for any.
    event: Option<Event>,
    subscriber: Side,
    is_granted: bool,
    /// The CSeq numbers of its last SUBSCRIBE or REFER, and of its last NOTIFY.
    asked: Option<u32>,
    notified: Option<u32>,
    ends_at: Option<Instant>,
}

impl Usages {
    /// What an answer to `request`, from outside any dialog, sets up.
    pub(super) fn opened_by(request: &Request, sender: Side) -> Self {
        if *request.method() == Method::INVITE {
            return Self::session();
        }
        let asked = request.headers().cseq_number();
        Self::subscription(Subscription::new(Event::of(request), sender, asked))
    }

    pub(super) fn session() -> Self {
        Self {
            session: Session::Live,
            subscriptions: Vec::new(),
        }
    }

    pub(super) fn any_subscription(subscriber: Side) -> Self {
        Self::subscription(Subscription::new(None, subscriber, None))
    }

    fn subscription(mut first: Subscription) -> Self {
        first.is_granted = true;
        Self {
            session: Session::None,
            subscriptions: vec![first],
        }
    }

    pub(super) fn has_session(&self) -> bool {
        self.session == Session::Live
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.has_session() || self.subscriptions.iter().any(Subscription::is_current)
    }

    pub(super) fn allows(&self, method: &Method) -> bool {
        // After a BYE, all that is left is to keep up its subscriptions.
        let is_for_subscription = *method == Method::NOTIFY || *method == Method::SUBSCRIBE;
        self.is_in_use() && (self.session != Session::Over || is_for_subscription)
    }

    pub(super) fn note_request(&mut self, request: &Request, sender: Side) {
        let cseq = request.headers().cseq_number();
        match (request.method().as_str(), cseq) {
            ("BYE", _) if self.has_session() => self.session = Session::Over,
            ("INVITE", Some(cseq)) if !self.has_session() => {
                self.session = Session::Asked((sender, cseq));
            }
            ("REFER" | "SUBSCRIBE", _) => self.subscribe(request, sender, cseq),
            ("NOTIFY", _) => self.notify(request, sender, cseq),
            _ => {}
        }
    }

    /// Applies a final response to the request `transaction`, whose method is `method`.
    pub(super) fn note_answer(
        &mut self,
        response: &Response,
        transaction: Transaction,
        method: &Method,
    ) {
        let status = response.status();
        match method.as_str() {
            "INVITE" if self.session == Session::Asked(transaction) => {
                self.session = match status.is_success() {
                    true => Session::Live,
                    false => Session::None,
                };
            }
            // RFC 5057 lists more answers that end a session. User agents talk on after those, and
            // a call must not be cut for that.
            "INVITE" | "UPDATE" | "INFO"
                if status == StatusCode::NO_SUCH_DIALOG && self.has_session() =>
            {
                self.session = Session::Over;
            }
            "REFER" | "SUBSCRIBE" | "NOTIFY" => {
                let is_notify = *method == Method::NOTIFY;
                self.subscriptions.retain_mut(|one| {
                    one.last_transaction(is_notify) != Some(transaction) || one.outlasts(response)
                });
            }
            _ => {}
        }
    }

    fn subscribe(&mut self, request: &Request, sender: Side, cseq: Option<u32>) {
        let event = Event::of(request);
        if let Some(index) = self.find(event, sender) {
            self.subscriptions[index].asked = cseq;
            return;
        }

        self.subscriptions.retain(Subscription::is_current);
        if self.subscriptions.len() == MAX_SUBSCRIPTIONS {
            self.subscriptions.remove(0);
        }
        self.subscriptions
            .push(Subscription::new(event, sender, cseq));
    }

    fn notify(&mut self, request: &Request, sender: Side, cseq: Option<u32>) {
        let Some(index) = self.find(Event::of(request), sender.other()) else {
            return;
        };

        let headers = request.headers();
        let state = headers.token("Subscription-State");
        if state.is_some_and(|state| state.eq_ignore_ascii_case("terminated")) {
            self.subscriptions.remove(index);
            return;
        }

        let subscription = &mut self.subscriptions[index];
        subscription.notified = cseq;
        let expires = headers
            .raw("Subscription-State")
            .and_then(|state| parameter(state, "expires").ok()?);
        subscription.extend(expires);
    }

    fn find(&self, event: Option<Event>, subscriber: Side) -> Option<usize> {
        self.subscriptions
            .iter()
            .position(|one| match (one.event, event) {
                (Some(own), Some(named)) => one.subscriber == subscriber && named.names(own),
                (None, Some(_)) => one.subscriber == subscriber,
                (_, None) => true,
            })
    }
}

impl Subscription {
    fn new(event: Option<Event>, subscriber: Side, asked: Option<u32>) -> Self {
        Self {
            event,
            subscriber,
            is_granted: false,
            asked,
            notified: None,
            ends_at: None,
        }
    }

    fn is_current(&self) -> bool {
        self.ends_at.is_none_or(|end| Instant::now() < end)
    }

    fn last_transaction(&self, is_notify: bool) -> Option<Transaction> {
        match is_notify {
            true => Some((self.subscriber.other(), self.notified?)),
            false => Some((self.subscriber, self.asked?)),
        }
    }

    /// Applies the final response to one of its requests, and tells whether it goes on.
    fn outlasts(&mut self, response: &Response) -> bool {
        let (status, headers) = (response.status(), response.headers());
        if !status.is_success() {
            return self.is_granted && !ENDS_SUBSCRIPTION.contains(&status.as_u16());
        }

        self.is_granted = true;
        self.extend(headers.raw("Expires"));
        !declines_subscription(headers)
    }

    fn extend(&mut self, seconds: Option<&[u8]>) {
        if let Some(seconds) = seconds.and_then(number) {
            let lifetime = Duration::from_secs(seconds as u64).saturating_add(EXPIRY_GRACE);
            self.ends_at = Instant::now().checked_add(lifetime);
        }
    }
}

/// A REFER can be accepted with no subscription (RFC 4488).
fn declines_subscription(headers: &Headers) -> bool {
    headers
        .token("Refer-Sub")
        .is_some_and(|value| value.eq_ignore_ascii_case("false"))
}

/// The hashes of what tells a dialog's subscriptions apart (RFC 6665 section 8.2.1).
#[derive(Clone, Copy, PartialEq)]
struct Event {
    package: u64,
    id: Option<u64>,
}

impl Event {
    fn of(request: &Request) -> Option<Self> {
        let headers = request.headers();
        // A transfer is known by the CSeq number of its REFER (RFC 3515 section 2.4.6).
        if *request.method() == Method::REFER {
            return Some(Self {
                package: hash(b"refer"),
                id: Some(hash(headers.cseq_number()?.to_string().as_bytes())),
            });
        }

        Some(Self {
            package: hash(headers.event()?.as_bytes()),
            id: parameter(headers.raw("Event")?, "id")
                .ok()
                .flatten()
                .map(hash),
        })
    }

    /// The first transfer of a dialog may also be named with no id.
    fn names(self, other: Self) -> bool {
        let is_any_transfer = self.id.is_none() && self.package == hash(b"refer");
        self == other || (is_any_transfer && self.package == other.package)
    }
}

fn hash(text: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    text.to_ascii_lowercase().hash(&mut hasher);
    hasher.finish()
}
