//! The `emergency-ElementState` event package, which both samples serve.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use ng911_sip::{Method, Request, RequireLayer, Response, Role, Route, Router, StatusCode};

use crate::dialog::{Dialog, contact};

pub(crate) const EVENT: &str = "emergency-ElementState";

/// Example rules for OPTIONS and for the state.
pub(crate) fn routes() -> Router {
    let neighbours = || RequireLayer::any_role([Role::ESRP, Role::BCF, Role::PSAP]);
    Router::new()
        .route(Route::new().method(Method::OPTIONS), neighbours())
        .route(
            Route::new().method(Method::SUBSCRIBE).event(EVENT),
            neighbours(),
        )
}

/// Answers every request that is not part of a call.
pub(crate) async fn answer(address: SocketAddr, request: Request) -> Result<Option<Response>> {
    match *request.method() {
        ref method if *method == Method::SUBSCRIBE => {
            notify(address, &request).await.map(|()| None)
        }
        ref method if *method == Method::OPTIONS => Ok(request.reply(StatusCode::OK)),
        _ => Ok(request.reply(StatusCode::NO_SUCH_DIALOG)),
    }
}

/// The state never changes, so one NOTIFY ends the subscription.
async fn notify(address: SocketAddr, request: &Request) -> Result<()> {
    let link = request.link().context("no link")?;
    let accepted = request
        .reply(StatusCode::OK)
        .context("cannot be answered")?
        .edit();
    let accepted = accepted
        .header("Contact", contact(address))
        .header("Expires", 0)
        .build()?;
    let notify = Dialog::answering(address, request, &accepted)?
        .request(Method::NOTIFY)
        .header("Event", EVENT)
        .header("Subscription-State", "terminated;reason=timeout")
        .body(
            "application/EmergencyCallData.ElementState+json",
            r#"{"state":"Normal"}"#,
        );
    link.send(accepted).await?;
    link.request(notify.build()?).await?.last().await?;
    Ok(())
}
