//! The i3 web routes. What they store is kept in memory, and bounded.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Query, State};
use axum::http::StatusCode;
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use ng911_tower::{Peer, RequireLayer, Role, Rules, RulesLayer};
use parking_lot::Mutex;
use serde_json::{Value, json};

const KEPT: usize = 1000;

type Events = State<Arc<Mutex<VecDeque<Value>>>>;
/// By the iD of whoever stored it, and its type.
type Policies = State<Arc<Mutex<BTreeMap<(String, String), Value>>>>;
type Parameters = Query<BTreeMap<String, String>>;

pub(crate) fn esrp() -> Router {
    let neighbours = RequireLayer::any_role([Role::ESRP, Role::BCF, Role::PSAP]);
    Router::new()
        .route("/whoami", get(whoami))
        .route("/ESRP/Versions", versions().layer(neighbours))
}

/// The PSAP's rules, as a gateway would have them. What they do not name is denied.
const PSAP_RULES: &str = include_str!("psap-rules.toml");

pub(crate) fn psap() -> anyhow::Result<Router> {
    gated(psap_handlers())
}

fn gated(handlers: Router) -> anyhow::Result<Router> {
    Ok(handlers.layer(RulesLayer::new(Rules::from_toml(PSAP_RULES)?)))
}

fn psap_handlers() -> Router {
    let events = get(events).post(log_event);
    let policies = get(policies)
        .post(store_policy)
        .put(store_policy)
        .delete(delete_policy);

    Router::new()
        .route("/whoami", get(whoami))
        .route("/Logging/Versions", versions())
        .route("/Logging/v1/LogEvents", events.with_state(Arc::default()))
        .route("/PolicyStore/Versions", versions())
        .route(
            "/PolicyStore/v1/Policies",
            policies.with_state(Arc::default()),
        )
        .layer(DefaultBodyLimit::max(64 << 10))
}

fn versions() -> MethodRouter {
    get(Json(
        json!({ "fingerprint": "ng911 sample", "versions": [{ "major": 1, "minor": 0 }] }),
    ))
}

async fn whoami(peer: Peer) -> Json<Value> {
    Json(json!({ "quad_id": peer.quad_id(), "status": peer.status() }))
}

async fn events(State(events): Events) -> Json<Value> {
    Json(json!(*events.lock()))
}

async fn log_event(State(events): Events, peer: Peer, Json(event): Json<Value>) -> StatusCode {
    let mut events = events.lock();
    if events.len() == KEPT {
        events.pop_front();
    }
    events.push_back(json!({ "loggedBy": peer.to_string(), "event": event }));
    StatusCode::CREATED
}

async fn policies(State(policies): Policies) -> Json<Value> {
    Json(policies.lock().values().cloned().collect())
}

async fn store_policy(
    State(policies): Policies,
    peer: Peer,
    parameters: Parameters,
    Json(policy): Json<Value>,
) -> StatusCode {
    let (mut policies, key) = (policies.lock(), key(&peer, parameters));
    if policies.len() == KEPT && !policies.contains_key(&key) {
        return StatusCode::INSUFFICIENT_STORAGE;
    }
    policies
        .insert(key, policy)
        .map_or(StatusCode::CREATED, |_| StatusCode::OK)
}

async fn delete_policy(
    State(policies): Policies,
    peer: Peer,
    parameters: Parameters,
) -> StatusCode {
    policies
        .lock()
        .remove(&key(&peer, parameters))
        .map_or(StatusCode::NOT_FOUND, |_| StatusCode::OK)
}

/// The verified iD is part of the key, so that no agency can change another's policy.
fn key(peer: &Peer, Query(mut parameters): Parameters) -> (String, String) {
    let id = peer.quad_id().map(|quad_id| quad_id.id().to_owned());
    (
        id.unwrap_or_default(),
        parameters.remove("policyType").unwrap_or_default(),
    )
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::http::Request;
    use tower::ServiceExt;

    use super::*;

    #[tokio::test]
    async fn a_handler_with_no_rule_is_closed() -> anyhow::Result<()> {
        let app = gated(psap_handlers().route("/forgotten", get("secret")))?;
        let peer = ng911_testkit::TestPki::new()?.peer([Role::ESRP]).await?;

        for (path, status, text) in [("/forgotten", 403, "no_route"), ("/whoami", 200, "ESRP")] {
            let request = Request::get(path).extension(peer.clone());
            let response = app.clone().oneshot(request.body(Body::empty())?).await?;
            assert_eq!(response.status(), status);

            let body = to_bytes(response.into_body(), 1000).await?;
            assert!(str::from_utf8(&body)?.contains(text));
        }
        Ok(())
    }
}
