//! A sample ESRP: it places an emergency call, asks for the PSAP's state, and logs the call
//! with a signed event.

use anyhow::{Context, Result};
use axum::http::Uri;
use clap::{Args, Parser, Subcommand};
use ng911_jws::Signer;
use ng911_sip::{Layer, Link, Method, Request, Requirement, Role, Router, StatusCode, service_fn};
use ng911_tower::Ng911Tls;
use ng911_tower::tls::pki::Escaped;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::dialog::{Dialog, SDP};
use crate::element::{
    self, ANSWER_TIMEOUT, Credentials, Get, Listeners, SipServer, expect_success,
};
use crate::{state, web};

/// A sample ESRP. Its rules on which role may do what are examples.
#[derive(Parser)]
#[command(name = "esrp")]
struct Flags {
    #[command(flatten)]
    credentials: Credentials,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve our versions over HTTPS, and our state over SIP.
    Serve(Listeners),
    /// Place an emergency call, and wait for the callee to hang up.
    Call(Call),
    /// Fetch a URL from another element.
    Get(Get),
    /// Send SIP OPTIONS to another element.
    Options(SipServer),
}

#[derive(Args)]
struct Call {
    #[command(flatten)]
    server: SipServer,
    /// Where to log the call, such as `https://localhost:8443/Logging/v1/LogEvents`.
    #[arg(long, value_name = "URL")]
    log: Option<Uri>,
}

/// Runs the program.
#[tokio::main]
pub async fn main() -> Result<()> {
    let Flags {
        credentials,
        command,
    } = Flags::parse();
    let tls = credentials.start()?;
    match command {
        Command::Call(call) => call.run(&tls).await,
        Command::Get(get) => get.run(&tls).await,
        Command::Options(server) => server.options(&tls).await,
        Command::Serve(listeners) => {
            let sip =
                |address| state::routes().layer(service_fn(move |r| state::answer(address, r)));
            listeners.serve(&tls, web::esrp(), sip).await
        }
    }
}

impl Call {
    async fn run(self, tls: &Ng911Tls) -> Result<()> {
        let (link, incoming) = self.server.dial(tls).await?;
        // With no routes, the callee can send only what belongs to the dialogs that we began.
        let (sender, mut requests) = mpsc::channel(4);
        let agree = service_fn(move |request: Request| {
            let (link, ok) = (request.link().cloned(), request.reply(StatusCode::OK));
            link.zip(ok).map(|(link, ok)| link.try_send(ok));
            _ = sender.try_send(request);
            async { anyhow::Ok(None) }
        });
        tokio::spawn(incoming.serve(Router::new().layer(agree)));
        let mut hear = async || {
            let request = timeout(ANSWER_TIMEOUT, requests.recv())
                .await?
                .context("the link has closed")?;
            println!(
                "<- {} {}",
                request.method(),
                Escaped(String::from_utf8_lossy(request.body()))
            );
            anyhow::Ok(())
        };

        let name = element::own_name(tls);
        let mut call = Dialog::calling(name.clone(), "urn:service:sos");
        let invite = call
            .request(Method::INVITE)
            .header("Geolocation", "<cid:location@sample>");
        let invite = invite.body("multipart/mixed;boundary=part", invite_body());
        call.confirm(&exchange(&link, invite.build()?).await?)?;
        println!("-> ACK");
        link.send(call.request(Method::ACK).build()?).await?;
        hear().await?;

        let mut subscription =
            Dialog::calling(name.clone(), &format!("sip:{}", self.server.domain()));
        let subscribe = subscription
            .request(Method::SUBSCRIBE)
            .header("Event", state::EVENT);
        exchange(&link, subscribe.header("Expires", 0).build()?).await?;
        hear().await?;
        link.drain();
        _ = timeout(ANSWER_TIMEOUT, link.closed()).await;

        let Some(url) = self.log else { return Ok(()) };
        let event = json!({ "logEventType": "CallEndLogEvent", "elementId": name, "callIdSip": call.call_id() });
        let jws = Signer::from_tls(tls)?.sign(event.to_string())?;
        let request = axum::http::Request::post(url).header("content-type", "application/json");
        element::fetch(
            tls,
            Requirement::any_role([Role::LOGGING]),
            request.body(jws)?,
        )
        .await
    }
}

async fn exchange(link: &Link, request: Request) -> Result<ng911_sip::Response> {
    println!("-> {} {}", request.method(), request.uri());
    let mut responses = link.request(request).await?;
    loop {
        let response = responses.next().await?;
        println!("<- {}", response.status());
        if response.status().is_final() {
            return expect_success(&response).map(|()| response);
        }
    }
}

/// An offer, and the caller's location by value (RFC 6442, RFC 5491).
fn invite_body() -> String {
    const LOCATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"
    xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model" xmlns:gml="http://www.opengis.net/gml"
    entity="pres:caller@sample.invalid">
  <dm:device id="phone">
    <gp:geopriv>
      <gp:location-info>
        <gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>39.8283 -98.5795</gml:pos></gml:Point>
      </gp:location-info>
      <gp:usage-rules/>
    </gp:geopriv>
    <dm:deviceID>mac:00005e005301</dm:deviceID>
  </dm:device>
</presence>"#;
    format!(
        "--part\r\nContent-Type: application/sdp\r\n\r\n{SDP}\r\n\
         --part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <location@sample>\r\n\r\n\
         {LOCATION}\r\n--part--\r\n"
    )
}
