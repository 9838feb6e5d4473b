//! The i3 policy route. It keeps in memory, byte for byte, the policies that their owners signed.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{FromRef, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use ng911_jws::{Refusal, SignedBody, Verifier};
use ng911_tower::{Peer, Requirement};
use parking_lot::Mutex;
use serde_json::Value;

const KEPT: usize = 1000;

#[derive(Clone)]
struct Store {
    verifier: Verifier,
    policies: Arc<Mutex<BTreeMap<Key, Vec<u8>>>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// In lower case.
    owner: String,
    policy_type: String,
}

/// This is how `SignedBody` finds its verifier.
impl FromRef<Store> for Verifier {
    fn from_ref(store: &Store) -> Self {
        store.verifier.clone()
    }
}

pub(crate) fn route(verifier: Verifier) -> MethodRouter {
    let store = Store {
        verifier,
        policies: Arc::default(),
    };
    get(list)
        .post(save)
        .put(save)
        .delete(delete)
        .with_state(store)
}

/// An array of the records as they came, so that whoever fetches one can verify it.
async fn list(State(store): State<Store>) -> impl IntoResponse {
    let policies = store.policies.lock();
    let records = policies.values().map(|jws| {
        // A record may begin with a byte order mark, and an array's element may not.
        jws.strip_prefix("\u{feff}".as_bytes()).unwrap_or(jws)
    });

    let records = records.collect::<Vec<_>>().join(&b',');
    (
        [(CONTENT_TYPE, "application/json")],
        [b"[", &records[..], b"]"].concat(),
    )
}

async fn save(State(store): State<Store>, body: SignedBody) -> Result<Response, Refusal> {
    let policy: Value = serde_json::from_slice(body.record().payload()).unwrap_or_default();
    let Some(owner) = policy["policyOwner"].as_str() else {
        return Ok((
            StatusCode::BAD_REQUEST,
            "a policy is JSON with a policyOwner",
        )
            .into_response());
    };
    body.record().check(&Requirement::any_id([owner]))?;

    let key = Key::new(owner, policy["policyType"].as_str());
    let mut policies = store.policies.lock();
    if policies.len() == KEPT && !policies.contains_key(&key) {
        return Ok(StatusCode::INSUFFICIENT_STORAGE.into_response());
    }

    let status = match policies.insert(key, body.as_bytes().to_vec()) {
        Some(_) => StatusCode::OK,
        None => StatusCode::CREATED,
    };
    Ok(status.into_response())
}

/// Nothing is signed here, so the caller itself must be the owner.
async fn delete(
    State(store): State<Store>,
    peer: Peer,
    Query(parameters): Query<BTreeMap<String, String>>,
) -> StatusCode {
    let Some(quad_id) = peer.quad_id() else {
        return StatusCode::NOT_FOUND;
    };

    let key = Key::new(
        quad_id.id(),
        parameters.get("policyType").map(String::as_str),
    );
    match store.policies.lock().remove(&key) {
        Some(_) => StatusCode::OK,
        None => StatusCode::NOT_FOUND,
    }
}

impl Key {
    fn new(owner: &str, policy_type: Option<&str>) -> Self {
        Self {
            owner: owner.to_ascii_lowercase(),
            policy_type: policy_type.unwrap_or_default().into(),
        }
    }
}
