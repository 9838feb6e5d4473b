//! The i3 logging route. It keeps the latest events in memory, each with what its signature showed.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use ng911_jws::{Record, Refusal, Verifier};
use ng911_tower::{Peer, Requirement};
use parking_lot::Mutex;
use serde_json::{Value, json};

const KEPT: usize = 1000;

struct Logger {
    verifier: Verifier,
    events: Mutex<VecDeque<Value>>,
}

pub(crate) fn route(verifier: Verifier) -> MethodRouter {
    let logger = Logger {
        verifier,
        events: Mutex::default(),
    };
    get(list).post(log).with_state(Arc::new(logger))
}

async fn list(State(logger): State<Arc<Logger>>) -> Json<Value> {
    Json(json!(*logger.events.lock()))
}

/// An event is recorded even if its signature is refused, so this does not take a `SignedBody`.
async fn log(State(logger): State<Arc<Logger>>, peer: Peer, body: Bytes) -> Response {
    let (event, outcome) = match bare_event(&body) {
        Some(event) => (event, Ok(None)),
        None => {
            let payload = ng911_jws::unverified_payload(&body);
            let event = as_json(payload.as_deref().unwrap_or(&body));
            let outcome = verify(&logger.verifier, &body, &event).await;
            (event, outcome)
        }
    };

    let (signature, signer) = match &outcome {
        Ok(Some(record)) => ("verified", record.quad_id().map(ToString::to_string)),
        Ok(None) => ("unsigned", None),
        Err(refusal) => (refusal.reason().code(), None),
    };
    let mut events = logger.events.lock();
    if events.len() == KEPT {
        events.pop_front();
    }
    events.push_back(json!({
        "event": event,
        "loggedBy": peer.to_string(),
        "signature": signature,
        "signedBy": signer,
    }));

    outcome.map(|_| StatusCode::CREATED).into_response()
}

/// Any member can sign anything, so the signer must be the element or agent that `event` names.
async fn verify(verifier: &Verifier, jws: &[u8], event: &Value) -> Result<Option<Record>, Refusal> {
    let Some(record) = verifier.verify_if_signed(jws).await? else {
        return Ok(None);
    };

    let named = ["elementId", "agencyAgentId"].map(|member| event[member].as_str());
    record.check(&Requirement::any_id(named.into_iter().flatten()))?;
    Ok(Some(record))
}

/// An event with no JWS around it counts as unsigned.
fn bare_event(body: &[u8]) -> Option<Value> {
    let event = as_json(body);
    (event["logEventType"].is_string() && event["protected"].is_null()).then_some(event)
}

/// What is not JSON is kept as text.
fn as_json(bytes: &[u8]) -> Value {
    serde_json::from_slice(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into())
}
