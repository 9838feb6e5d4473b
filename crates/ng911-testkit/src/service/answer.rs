//! The answer to one HTTP request, with its faults and habits.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use bytes::Bytes;
use der::{Decode, Encode};
use http::request::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use ng911_tls::pki::Fingerprint;
use x509_ocsp::{OcspRequest, OcspResponse};

use super::encodings::{costly_pkcs12, gzip};
use crate::credential::pem;
use crate::state::State;
use crate::state::behaviour::{Channel, Fault, Habits};

const MAX_REQUEST: usize = 16 << 10;
const OCSP_RESPONSE: &str = "application/ocsp-response";
const PEM_CHAIN: &str = "application/pem-certificate-chain";

type Reply = Response<Full<Bytes>>;
/// It closes the connection with no answer.
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// What is served with status 200.
struct Content {
    media_type: &'static str,
    body: Vec<u8>,
}

pub(super) async fn answer(
    state: Arc<State>,
    request: Request<Incoming>,
) -> Result<Reply, Failure> {
    let (head, body) = request.into_parts();
    let body = Limited::new(body, MAX_REQUEST).collect().await?.to_bytes();
    if let Err(error) = state.follow_folder() {
        tracing::warn!(%error, "serving the PKI as it was last read");
    }

    if let Some(chain) = state.chain_at(head.uri.path()) {
        let reply = Response::builder().header(header::CONTENT_TYPE, PEM_CHAIN);
        return Ok(reply.body(chain.into())?);
    }

    let route = route(head.uri.path()).filter(|(_, ca, _)| state.registry.read().get(ca).is_ok());
    let Some((channel, ca, rest)) = route else {
        return Ok(status(StatusCode::NOT_FOUND));
    };
    let habits = state.behaviour.habits.lock().clone();
    if let Some(reply) = redirect(&head, &habits, state.behaviour.fault(ca, channel))? {
        return Ok(reply);
    }

    let question = match head.method {
        Method::GET => decode_get(rest, habits.picky),
        _ => Some(body.into()),
    };
    let question = question.and_then(|der| OcspRequest::from_der(&der).ok());
    state.note(channel, ca, question.as_ref());

    let fault = state.delay(ca, channel, habits.slow_delay).await;
    let (media_type, body) = match (fault, channel) {
        (Some(Fault::Down), _) => return Err("down".into()),
        (Some(Fault::ServerError), _) => return Ok(status(StatusCode::INTERNAL_SERVER_ERROR)),
        (Some(Fault::SignInPage), _) => {
            ("text/html", "<!doctype html><title>Sign in</title>".into())
        }
        (Some(Fault::CostlyPkcs12), _) => ("application/x-pkcs12", costly_pkcs12()?),

        (Some(Fault::TryLater), Channel::Ocsp) => {
            (OCSP_RESPONSE, OcspResponse::try_later().to_der()?)
        }
        (_, Channel::Ocsp) => match question {
            Some(question) => (OCSP_RESPONSE, state.ocsp(&question, fault)?),
            None => (OCSP_RESPONSE, OcspResponse::malformed_request().to_der()?),
        },

        (Some(Fault::TryLater), _) => return Ok(status(StatusCode::SERVICE_UNAVAILABLE)),
        (Some(Fault::Unknown), _) => return Ok(status(StatusCode::NOT_FOUND)),
        (_, Channel::Crl | Channel::DeltaCrl) => {
            let (state, ca) = (state.clone(), ca.to_owned());
            let der = tokio::task::spawn_blocking(move || state.crl(&ca, channel, fault)).await??;
            ("application/pkix-crl", armour("X509 CRL", der, &habits))
        }
        (_, Channel::CaIssuers) => {
            let registry = state.registry.read();
            let der = registry.get(ca)?.credential.certificate().der().to_vec();
            ("application/pkix-cert", armour("CERTIFICATE", der, &habits))
        }
    };

    let reply = deliver(Content { media_type, body }, &head.headers, &habits)?;
    if channel == Channel::Crl && reply.status() == StatusCode::OK {
        let mut downloads = state.behaviour.downloads.lock();
        *downloads.entry(ca.to_owned()).or_default() += 1;
    }
    Ok(reply)
}

/// The query counts the redirects so far.
fn redirect(head: &Parts, habits: &Habits, fault: Option<Fault>) -> Result<Option<Reply>, Failure> {
    let query = head.uri.query().unwrap_or_default();
    let hop = query.strip_prefix("hop=").and_then(|n| n.parse().ok());
    let hop = hop.unwrap_or(0usize);
    if hop >= habits.redirects && fault != Some(Fault::RedirectLoop) {
        return Ok(None);
    }

    let location = format!("{}?hop={}", head.uri.path(), hop.saturating_add(1));
    let reply = Response::builder()
        .status(StatusCode::TEMPORARY_REDIRECT)
        .header(header::LOCATION, location);
    Ok(Some(reply.body(Full::default())?))
}

fn deliver(content: Content, request: &HeaderMap, habits: &Habits) -> Result<Reply, Failure> {
    let Content { media_type, body } = content;
    let mut reply = Response::builder().header(header::CONTENT_TYPE, media_type);

    if habits.http_caching {
        let etag = format!("\"{:.32}\"", Fingerprint::of(&body));
        let max_age = format!("max-age={}", habits.lifetime.as_secs());
        reply = reply
            .header(header::ETAG, &etag)
            .header(header::CACHE_CONTROL, max_age);

        let theirs = request.get(header::IF_NONE_MATCH);
        if theirs.is_some_and(|theirs| *theirs == etag) {
            let reply = reply.status(StatusCode::NOT_MODIFIED);
            return Ok(reply.body(Full::default())?);
        }
    }

    let accepted = request.get(header::ACCEPT_ENCODING);
    let accepted = accepted.map_or("*", |codings| codings.to_str().unwrap_or_default());
    if habits.gzip && (accepted.contains('*') || accepted.contains("gzip")) {
        let reply = reply.header(header::CONTENT_ENCODING, "gzip");
        return Ok(reply.body(gzip(&body).into())?);
    }
    Ok(reply.body(body.into())?)
}

fn armour(label: &str, der: Vec<u8>, habits: &Habits) -> Vec<u8> {
    match habits.pem {
        true => pem(label, &der).into(),
        false => der,
    }
}

impl State {
    pub(crate) fn url(&self, channel: Channel, ca: &str) -> String {
        match channel {
            Channel::Ocsp => format!("http://{}/ocsp/{ca}", self.address),
            Channel::Crl => format!("http://{}/crl/{ca}.crl", self.address),
            Channel::DeltaCrl => format!("http://{}/crl/{ca}+.crl", self.address),
            Channel::CaIssuers => format!("http://{}/ca/{ca}.cer", self.address),
        }
    }

    pub(crate) fn chain_url(&self, name: &str) -> String {
        format!("http://{}/chain/{name}.pem", self.address)
    }

    fn chain_at(&self, path: &str) -> Option<String> {
        let name = path.strip_prefix("/chain/")?.strip_suffix(".pem")?;
        let chain = self.registry.read().get(name).ok()?.credential.chain_pem();
        self.note(Channel::CaIssuers, name, None);
        Some(chain)
    }

    fn note(&self, channel: Channel, ca: &str, question: Option<&OcspRequest>) {
        let registry = self.registry.read();
        let asked = question.and_then(|question| question.tbs_request.request_list.first());
        let subject = asked.and_then(|one| Self::subject(&registry, &one.req_cert));
        let name = subject.map_or(ca, |(record, _)| record.credential.name());
        tracing::info!(target: "ng911::testkit", ?channel, name, "request");
        self.behaviour.record(channel, name);
    }

    /// Sits out a hang or a delay, and gives the fault that is left.
    async fn delay(&self, ca: &str, channel: Channel, slow: Duration) -> Option<Fault> {
        loop {
            let changed = self.behaviour.changed.notified();
            match self.behaviour.fault(ca, channel) {
                Some(Fault::Hanging) => changed.await,
                Some(Fault::Slow) => {
                    tokio::time::sleep(slow).await;
                    return None;
                }
                other => return other,
            }
        }
    }
}

/// The channel, the CA, and what follows.
fn route(path: &str) -> Option<(Channel, &str, &str)> {
    match path.strip_prefix('/')?.split_once('/')? {
        ("ocsp", rest) => Some(
            rest.split_once('/')
                .map_or((Channel::Ocsp, rest, ""), |(ca, rest)| {
                    (Channel::Ocsp, ca, rest)
                }),
        ),
        ("crl", file) => match file.strip_suffix("+.crl") {
            Some(ca) => Some((Channel::DeltaCrl, ca, "")),
            None => Some((Channel::Crl, file.strip_suffix(".crl")?, "")),
        },
        ("ca", file) => Some((Channel::CaIssuers, file.strip_suffix(".cer")?, "")),
        _ => None,
    }
}

fn decode_get(encoded: &str, is_picky: bool) -> Option<Vec<u8>> {
    let text = percent_encoding::percent_decode_str(encoded)
        .decode_utf8()
        .ok()?;
    let is_mangled = is_picky && (text.contains("//") || text.contains('+'));
    base64::engine::general_purpose::STANDARD
        .decode(&*text)
        .ok()
        .filter(|_| !is_mangled)
}

fn status(code: StatusCode) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = code;
    reply
}
