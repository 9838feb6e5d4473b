//! A sample PSAP: it answers emergency calls, and hosts the logging and policy routes.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use ng911_jws::Verifier;
use ng911_sip::{
    Layer, Method, Request, RequireLayer, Response, Role, Route, StatusCode, service_fn,
};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::dialog::{Dialog, SDP, contact};
use crate::element::{ANSWER_TIMEOUT, Credentials, Get, Listeners, SipServer};
use crate::{state, web};

/// A sample PSAP. Its rules on which role may do what are examples.
#[derive(Parser)]
#[command(name = "psap")]
struct Flags {
    #[command(flatten)]
    credentials: Credentials,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Answer calls, and serve the logging and policy routes.
    Serve {
        #[command(flatten)]
        listeners: Listeners,
        /// How long to stay on each call before hanging up.
        #[arg(long, default_value = "500ms")]
        talk: humantime::Duration,
        /// Fetch a record's `x5u` if it lies under this URL. May be repeated.
        #[arg(long, value_name = "URL")]
        x5u_prefix: Vec<String>,
    },
    /// Fetch a URL from another element.
    Get(Get),
    /// Send SIP OPTIONS to another element.
    Options(SipServer),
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
        Command::Get(get) => get.run(&tls).await,
        Command::Options(server) => server.options(&tls).await,
        Command::Serve {
            listeners,
            talk,
            x5u_prefix,
        } => {
            let mut verifier = Verifier::new(&tls).max_bytes(web::MAX_BODY);
            for prefix in &x5u_prefix {
                verifier = verifier.x5u_prefix(prefix)?;
            }

            let calls = Route::new().method(Method::INVITE).uri("urn:service:sos");
            let router =
                state::routes().route(calls, RequireLayer::any_role([Role::ESRP, Role::BCF]));
            let sip = |address| {
                let desk = Arc::new(Desk {
                    address,
                    talk: talk.into(),
                    calls: Mutex::default(),
                });
                router.layer(service_fn(move |request| desk.clone().handle(request)))
            };
            listeners.serve(&tls, web::psap(verifier)?, sip).await
        }
    }
}

struct Desk {
    address: SocketAddr,
    talk: Duration,
    /// By our To tag. Each call hears of its ACK and its BYE.
    calls: Mutex<HashMap<String, mpsc::Sender<Method>>>,
}

impl Desk {
    async fn handle(self: Arc<Self>, request: Request) -> Result<Option<Response>> {
        let call = request
            .headers()
            .to_tag()
            .and_then(|tag| self.calls.lock().get(tag).cloned());
        match call.filter(|_| request.is_in_dialog()) {
            Some(call) => {
                _ = call.try_send(request.method().clone());
                Ok(request.reply(StatusCode::OK))
            }
            None if *request.method() == Method::INVITE => self.take(&request).await.map(|()| None),
            None => state::answer(self.address, request).await,
        }
    }

    async fn take(&self, invite: &Request) -> Result<()> {
        let link = invite.link().context("no link")?;
        let reply = |status| invite.reply(status).context("cannot be answered");
        let answer = reply(StatusCode::OK)?
            .edit()
            .header("Contact", contact(self.address));
        let answer = answer.body("application/sdp", SDP).build()?;
        let mut dialog = Dialog::answering(self.address, invite, &answer)?;
        let tag = answer.headers().to_tag().context("no tag")?.to_owned();

        let (sender, mut heard) = mpsc::channel(4);
        self.calls.lock().insert(tag.clone(), sender);
        let mut hear = async |method| while heard.recv().await.is_some_and(|m| m != method) {};
        let call = async {
            link.send(reply(StatusCode::TRYING)?).await?;
            link.send(reply(StatusCode::RINGING)?).await?;
            link.send(answer).await?;
            if timeout(ANSWER_TIMEOUT, hear(Method::ACK)).await.is_err()
                || timeout(self.talk, hear(Method::BYE)).await.is_err()
            {
                link.request(dialog.request(Method::BYE).build()?)
                    .await?
                    .last()
                    .await?;
            }
            anyhow::Ok(())
        };
        let outcome = call.await;
        self.calls.lock().remove(&tag);
        outcome
    }
}
