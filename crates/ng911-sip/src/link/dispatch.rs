//! Handing a link's requests to a service, many at a time.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use ng911_tls::pki::Escaped;
use tokio::sync::Semaphore;
use tokio::task::unconstrained;
use tower::{BoxError, Service, ServiceExt};

use super::{Ended, Incoming, Link};
use crate::{Message, Request, Response, StatusCode};

impl Incoming {
    /// Gives each request to a clone of `service` until the link ends, and sends what that returns.
    ///
    /// The service can also send through [`Request::link`], then or later. An error or a panic in
    /// it gives 500. Requests begin in the order of their arrival and then run side by side.
    pub async fn serve<S>(mut self, service: S) -> Ended
    where
        S: Service<Request, Response = Option<Response>> + Clone + Send + 'static,
        S::Future: Send,
        S::Error: Into<BoxError>,
    {
        let link = self.link.clone();
        let endpoint = &link.0.endpoint;
        let limit = endpoint.limits.requests.clamp(1, 1 << 28);
        let (slots, spare_slots) = (
            Arc::new(Semaphore::new(limit)),
            Arc::new(Semaphore::new(limit)),
        );
        loop {
            let request = match self.next().await {
                Ok(Message::Request(request)) => request,
                Ok(Message::Response(response)) => {
                    endpoint
                        .on_response
                        .iter()
                        .for_each(|handle| handle(response.clone()));
                    continue;
                }
                Err(end) => return end,
            };
            // What ends a call must get through to a service that is full of calls.
            let slots = if request.method().starts_nothing() {
                &spare_slots
            } else {
                &slots
            };
            let weight = (1 + request.as_bytes().len() / (16 << 10)).min(limit) as u32;
            let Ok(slot) = slots.clone().try_acquire_many_owned(weight) else {
                let cause = "too many requests are under way (limit: requests)";
                if let Some(reply) = request.reply_because(StatusCode::SERVICE_UNAVAILABLE, cause) {
                    link.refuse(reply);
                }
                continue;
            };
            let answer = answer(link.clone(), service.clone(), request);
            let mut task = Box::pin(answer.map(|()| drop(slot)));
            // Begun here, so that a CANCEL cannot overtake its INVITE on another thread.
            if unconstrained(&mut task).now_or_never().is_none() {
                tokio::spawn(task);
            }
        }
    }
}

async fn answer<S>(link: Link, service: S, request: Request)
where
    S: Service<Request, Response = Option<Response>>,
    S::Error: Into<BoxError>,
{
    let call = service
        .oneshot(request.clone())
        .map(|outcome| outcome.map_err(Into::into));
    let outcome = AssertUnwindSafe(call).catch_unwind().await;
    let response = outcome
        .unwrap_or_else(|_| Err("it panicked".into()))
        .unwrap_or_else(|error| {
            tracing::error!(target: "ng911::sip", "the service failed: {}", Escaped(error));
            request.reply(StatusCode::SERVER_ERROR)
        });
    if let Some(response) = response {
        // The link's end is logged where it happens.
        _ = link.send(response).await;
    }
}
