use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use http_body_util::BodyExt;
use ng911_jws::Signer;
use ng911_sip::{Endpoint, Link, Method, Request, service_fn};
use ng911_tower::{Client, Identity, Ng911Tls};
use serde_json::{Value, json};

use super::Got;
use super::service::Psap;

pub(super) async fn get(tls: &Ng911Tls, psap: &mut Psap) -> Result<Got> {
    send(tls, psap, http::Method::GET, String::new()).await
}

pub(super) async fn post(tls: &Ng911Tls, psap: &mut Psap, jws: String) -> Result<Got> {
    send(tls, psap, http::Method::POST, jws).await
}

/// A signed event, and the same with another payload under that signature.
pub(super) fn log_events(identity: &Identity) -> Result<[String; 2]> {
    let event =
        |kind| json!({ "logEventType": kind, "elementId": "signing.state.test" }).to_string();
    let signed = Signer::new(identity)?.sign(event("CallStartLogEvent"))?;

    let other: Value = serde_json::from_str(&ng911_jws::unsigned(event("CallEndLogEvent")))?;
    let mut tampered: Value = serde_json::from_str(&signed)?;
    tampered["payload"] = other["payload"].clone();
    Ok([signed, tampered.to_string()])
}

async fn send(tls: &Ng911Tls, psap: &mut Psap, method: http::Method, body: String) -> Result<Got> {
    let uri = format!("https://{}/Logging/v1/LogEvents", psap.https);
    let request = http::Request::builder()
        .method(method)
        .uri(uri)
        .body(body)?;
    let response = Client::new(tls.connector()).request(request);
    let Ok(response) = tokio::time::timeout(Duration::from_secs(10), response).await? else {
        return psap.last_refusal("refused").await;
    };
    let (head, body) = response.into_parts();
    let body = String::from_utf8(body.collect().await?.to_bytes().into())?;
    let problem = serde_json::from_str::<Value>(&body).unwrap_or_default();
    Ok(Got(
        head.status.as_str().into(),
        problem["detail"].as_str().unwrap_or(body.trim()).into(),
    ))
}

pub(super) async fn call(tls: &Ng911Tls, psap: &Psap) -> Result<(Link, Got)> {
    let (link, incoming) = Endpoint::new()
        .dial(&tls.connector(), "localhost", psap.sip)
        .await?;
    tokio::spawn(incoming.serve(service_fn(async |_| Ok::<_, Infallible>(None))));
    let invite = Request::builder(Method::INVITE, "urn:service:sos")
        .header("Via", "SIP/2.0/TLS localhost;branch=z9hG4bKdemo")
        .header("From", "<sip:caller@localhost>;tag=demo")
        .header("To", "<urn:service:sos>")
        .header("Call-ID", "demo")
        .header("CSeq", "1 INVITE");
    let response = link.request(invite.build()?).await?.last().await?;
    let why = match (response.headers().get("Warning"), response.peer()) {
        (Some(warning), _) => warning.split('"').nth(1).unwrap_or_default().into(),
        (None, peer) => peer
            .map(|peer| format!("answered by {peer}"))
            .unwrap_or_default(),
    };
    Ok((link, Got(response.status().to_string(), why)))
}
