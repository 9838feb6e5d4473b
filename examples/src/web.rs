//! The i3 web routes, and who may call them.

use axum::extract::DefaultBodyLimit;
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use ng911_jws::Verifier;
use ng911_tower::{Peer, RequireLayer, Role, Rules, RulesLayer};
use serde_json::{Value, json};

use crate::{logger, policy_store};

pub(crate) const MAX_BODY: usize = 64 << 10;

pub(crate) fn esrp() -> Router {
    let neighbours = RequireLayer::any_role([Role::ESRP, Role::BCF, Role::PSAP]);
    Router::new()
        .route("/whoami", get(whoami))
        .route("/ESRP/Versions", versions().layer(neighbours))
}

/// The PSAP's rules, as a gateway would have them. What they do not name is denied.
const PSAP_RULES: &str = include_str!("psap-rules.toml");

pub(crate) fn psap(verifier: Verifier) -> anyhow::Result<Router> {
    gated(psap_handlers(verifier))
}

fn gated(handlers: Router) -> anyhow::Result<Router> {
    Ok(handlers.layer(RulesLayer::new(Rules::from_toml(PSAP_RULES)?)))
}

fn psap_handlers(verifier: Verifier) -> Router {
    Router::new()
        .route("/whoami", get(whoami))
        .route("/Logging/Versions", versions())
        .route("/Logging/v1/LogEvents", logger::route(verifier.clone()))
        .route("/PolicyStore/Versions", versions())
        .route("/PolicyStore/v1/Policies", policy_store::route(verifier))
        .layer(DefaultBodyLimit::max(MAX_BODY))
}

fn versions() -> MethodRouter {
    get(Json(
        json!({ "fingerprint": "ng911 sample", "versions": [{ "major": 1, "minor": 0 }] }),
    ))
}

async fn whoami(peer: Peer) -> Json<Value> {
    Json(json!({ "quad_id": peer.quad_id(), "status": peer.status() }))
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::http::Request;
    use tower::ServiceExt;

    use super::*;

    #[tokio::test]
    async fn a_handler_with_no_rule_is_closed() -> anyhow::Result<()> {
        let pki = ng911_testkit::TestPki::new()?;
        let handlers = psap_handlers(Verifier::new(&pki.trust()?.build()?));
        let app = gated(handlers.route("/forgotten", get("secret")))?;
        let peer = pki.peer([Role::ESRP]).await?;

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
