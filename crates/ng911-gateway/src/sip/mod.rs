//! SIP, relayed between a link that was accepted and one that is dialled for it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::sync::Arc;

use ng911_sip::{Builder, Headers, Incoming, Link, Message, Method, Peer, Request, StatusCode};
use ng911_tls::Connector;
use ng911_tls::pki::{Escaped, NameRule};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::time::Instant;

use crate::context::Context;
use crate::plan::{Admission, Remote};
use crate::{identity, plain, upstream};

/// Requests beyond this many bytes are still relayed, but get no 503 if the far end dies.
const REMEMBERED_BYTES: usize = 1 << 20;

pub(crate) async fn inbound(tcp: TcpListener, admission: Admission, context: Context) {
    let mut listener = admission.acceptor(&context.common.tls).listen(tcp);
    while let Some(stream) = listener.accept_until(context.stop.cancelled()).await {
        let (near, incoming) = context.common.secure_sip.link(stream);
        tokio::spawn(Relay::new(&context, near, None).run(incoming));
    }
    listener.drain(context.common.limits.shutdown_grace).await;
}

pub(crate) async fn outbound(tcp: TcpListener, remote: Remote, context: Context) {
    let connector = remote
        .connector(&context.common.tls)
        .name_rule(NameRule::Sip);
    let remote = Arc::new((remote, connector));
    let relay = |stream| {
        let (near, incoming) = context.common.plain_sip.plain_link(stream);
        Relay::new(&context, near, Some(remote.clone())).run(incoming)
    };
    plain::listen(tcp, &context, relay).await;
}

struct Relay {
    context: Context,
    near: Link,
    /// Without one, the far end is the upstream.
    remote: Option<Arc<(Remote, Connector)>>,
    far: Option<(Link, Arc<Mutex<Unanswered>>)>,
    /// When to dial again, and what to say until then.
    failure: Option<(Instant, String)>,
}

impl Relay {
    fn new(context: &Context, near: Link, remote: Option<Arc<(Remote, Connector)>>) -> Self {
        Self {
            context: context.clone(),
            near,
            remote,
            far: None,
            failure: None,
        }
    }

    async fn run(mut self, mut incoming: Incoming) {
        let (near, stop) = (self.near.clone(), self.context.stop.clone());
        let mut relay = pin!(async {
            // At once, since the far end may be the first to send. But silent strangers must not
            // use up the upstream's connections.
            if self.remote.is_some() || self.near.peer().is_some_and(Peer::is_member) {
                self.connect().await;
            }
            while let Ok(message) = incoming.next().await {
                let message = match self.remote {
                    Some(_) => unstamp(message),
                    None => screen(&self.context, &self.near, message).await,
                };
                if let Some(message) = message {
                    self.forward(message).await;
                }
            }
        });
        if stop.run_until_cancelled(&mut relay).await.is_none() {
            near.drain();
            relay.await;
        }
    }

    async fn forward(&mut self, message: Message) {
        let Message::Request(request) = &message else {
            if let Some((far, _)) = &self.far {
                _ = far.send(message).await;
            }
            return;
        };
        if self.far.as_ref().is_none_or(|(far, _)| far.is_closed()) {
            Box::pin(self.connect()).await;
        }
        let cause = match (&self.far, &self.failure) {
            (Some((far, unanswered)), _) => {
                let is_remembered = unanswered.lock().add(request);
                match far.send(message.clone()).await {
                    Ok(()) => return,
                    // The task that reads the far end may have answered it by now.
                    Err(_) if is_remembered && !unanswered.lock().remove(request.headers()) => {
                        return;
                    }
                    Err(_) => "the next hop closed the connection",
                }
            }
            (None, failure) => failure.as_ref().map_or("", |(_, cause)| cause),
        };
        unavailable(&self.near, request, cause).await;
    }

    async fn connect(&mut self) {
        let began = Instant::now();
        self.far = None;
        if self
            .failure
            .as_ref()
            .is_some_and(|(retry_at, _)| began < *retry_at)
        {
            return;
        }
        match self.dial().await {
            Ok((far, incoming)) => {
                let unanswered = Arc::<Mutex<Unanswered>>::default();
                let (context, near) = (self.context.clone(), self.near.clone());
                tokio::spawn(relay_back(
                    context,
                    far.clone(),
                    incoming,
                    near,
                    unanswered.clone(),
                ));
                self.far = Some((far, unanswered));
            }
            // A dial that hung is not tried again for as long, so that the link is still read.
            Err(cause) => self.failure = Some((Instant::now() + began.elapsed(), cause)),
        }
    }

    /// The local element may learn why a dial failed. A peer may not.
    async fn dial(&self) -> Result<(Link, Incoming), String> {
        let Context { common, rules, .. } = &self.context;
        if let Some((remote, connector)) = self.remote.as_deref() {
            let link =
                common
                    .secure_sip
                    .dial(connector, remote.name.host(), remote.address.as_str());
            return link.await.map_err(|error| {
                let (remote, cause) = (&remote.address, Escaped(&error));
                tracing::warn!(target: "ng911::gateway", %remote, "cannot dial: {cause}");
                error.to_string()
            });
        }
        let tcp = upstream::dial(rules.load_full().upstream.as_ref())
            .await
            .map_err(|error| {
                tracing::warn!(target: "ng911::gateway", %error, "the SIP upstream is unavailable");
                "the upstream is unavailable"
            })?;
        Ok(common.plain_sip.plain_link(tcp))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.far.iter().for_each(|(far, _)| far.close());
    }
}

async fn relay_back(
    context: Context,
    far: Link,
    mut incoming: Incoming,
    near: Link,
    unanswered: Arc<Mutex<Unanswered>>,
) {
    let end = loop {
        let message = match incoming.next().await {
            Ok(message) => message,
            Err(end) => break end,
        };
        if matches!(&message, Message::Response(response) if response.status().is_final()) {
            unanswered.lock().remove(message.headers());
        }
        if let Some(message) = screen(&context, &far, message).await {
            _ = near.send(message).await;
        }
    };
    let left = std::mem::take(&mut unanswered.lock().requests);
    for request in left.values() {
        unavailable(&near, request, &format!("the next hop is gone: {end}")).await;
    }
}

async fn unavailable(near: &Link, request: &Request, cause: &str) {
    if let Some(reply) = request.reply_because(StatusCode::SERVICE_UNAVAILABLE, cause) {
        _ = near.send(reply).await;
    }
}

/// What comes over TLS meets the routes and gets our headers. What comes in plain text passes.
async fn screen(context: &Context, from: &Link, message: Message) -> Option<Message> {
    if from.info().is_none() {
        return Some(message);
    }
    match message {
        Message::Response(response) => stamp(context, response.edit(), from.peer())
            .build()
            .ok()
            .map(Into::into),
        Message::Request(request) => {
            let Err(denial) = context.rules.load().sip.check(&request) else {
                return stamp(context, request.edit(), from.peer())
                    .build()
                    .ok()
                    .map(Into::into);
            };
            _ = from
                .send(request.reply_because(StatusCode::FORBIDDEN, denial)?)
                .await;
            None
        }
    }
}

/// A local proxy passes on the headers that we gave it, which are not for the remote.
fn unstamp(message: Message) -> Option<Message> {
    let is_ours = |name: &str| identity::starts_like(name, "ng911-");
    match message {
        Message::Request(request) => request
            .edit()
            .remove_if(is_ours)
            .build()
            .ok()
            .map(Into::into),
        Message::Response(reply) => reply.edit().remove_if(is_ours).build().ok().map(Into::into),
    }
}

fn stamp<M>(context: &Context, message: Builder<M>, peer: Option<&Peer>) -> Builder<M> {
    let message = message.remove_if(identity::is_reserved);
    let Some((peer, headers)) = context.common.identities.get(peer) else {
        return message;
    };
    let message = headers.sip.iter().fold(message, |message, (name, value)| {
        message.header(name, value)
    });
    message.header(identity::STATUS, peer.status().as_str())
}

/// The requests that the far end owes a final response.
#[derive(Default)]
struct Unanswered {
    requests: HashMap<u64, Request>,
    bytes: usize,
    secret: RandomState,
}

impl Unanswered {
    fn add(&mut self, request: &Request) -> bool {
        if self.bytes > REMEMBERED_BYTES {
            (self.requests, self.bytes) = (HashMap::new(), 0);
        }
        let is_answerable = *request.method() != Method::ACK;
        if is_answerable {
            let replaced = self
                .requests
                .insert(self.key(request.headers()), request.clone());
            self.bytes += request.as_bytes().len();
            self.bytes -= replaced.map_or(0, |request| request.as_bytes().len());
        }
        is_answerable
    }

    fn remove(&mut self, headers: &Headers) -> bool {
        let removed = self.requests.remove(&self.key(headers));
        self.bytes -= removed
            .as_ref()
            .map_or(0, |request| request.as_bytes().len());
        removed.is_some()
    }

    fn key(&self, headers: &Headers) -> u64 {
        self.secret.hash_one((headers.branch(), headers.cseq()))
    }
}
