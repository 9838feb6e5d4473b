use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ng911_tower::protocol::Respond;
use ng911_tower::{Denial, Requirement};

use crate::denial::absorb_ack;
use crate::dialog::Digest;
use crate::message::{Request, Response};
use crate::route::Route;

/// The last argument says whether the router explains its denials.
type Answer = dyn Fn(&Request, &Denial, bool) -> Option<Response> + Send + Sync;

/// One route of a [`Router`](super::Router), with what it demands and how it denies.
#[derive(Clone)]
pub(super) struct Rule {
    pub(super) route: Route,
    pub(super) requirement: Arc<Requirement>,
    pub(super) is_report_only: bool,
    /// Of what the route matches, so that it holds across reloads and between processes.
    pub(super) id: Digest,
    // A router is unwind safe, and may not stop being so.
    answer: Arc<AssertUnwindSafe<Box<Answer>>>,
}

impl Rule {
    pub(super) fn new(
        route: Route,
        requirement: Arc<Requirement>,
        is_report_only: bool,
        responder: impl Respond<Request, Option<Response>, Response = Option<Response>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        let answer = move |request: &Request, denial: &Denial, explains| match explains {
            true => responder.denied(request, denial),
            false => responder.denied_without_reason(request, denial),
        };

        Self {
            id: Digest::of([route.to_string().to_ascii_lowercase().as_bytes()]),
            route,
            requirement,
            is_report_only,
            answer: Arc::new(AssertUnwindSafe(Box::new(answer))),
        }
    }

    pub(super) fn answer(
        &self,
        request: &Request,
        denial: &Denial,
        explains: bool,
    ) -> Option<Response> {
        absorb_ack(request, (self.answer.0)(request, denial, explains))
    }
}

impl fmt::Debug for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rule({}: {})", self.route, self.requirement)
    }
}
