//! The HTTP side of the status service.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use base64::Engine;
use bytes::Bytes;
use der::{Decode, Encode};
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::sync::oneshot;
use x509_ocsp::{OcspRequest, OcspResponse};

use crate::Error;
use crate::credential::pem;
use crate::pki::State;

mod behaviour;
mod crl;
mod ocsp;
mod signing;

pub(crate) use behaviour::Behaviour;
pub use behaviour::{Channel, Fault, Habits};

const MAX_REQUEST: usize = 16 << 10;
/// Also ends a request that hangs on purpose.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(600);

pub(crate) struct Service(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

pub(crate) fn bind(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(|error| Error::Listen(address, error))
}

impl Service {
    pub(crate) fn start(listener: TcpListener, state: Arc<State>) -> Result<Self, Error> {
        let address = state.address;
        let (stop, stopped) = oneshot::channel();
        let (ready, is_ready) = std::sync::mpsc::channel();
        let run = move || -> std::io::Result<()> {
            listener.set_nonblocking(true)?;
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?
                .block_on(async {
                    tokio::spawn(accept(tokio::net::TcpListener::from_std(listener)?, state));
                    _ = ready.send(());
                    _ = stopped.await;
                    Ok(())
                })
        };
        let thread = std::thread::spawn(|| {
            run().unwrap_or_else(|error| tracing::error!(%error, "status service"))
        });
        is_ready
            .recv()
            .map_err(|error| Error::Listen(address, std::io::Error::other(error)))?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

async fn accept(listener: tokio::net::TcpListener, state: Arc<State>) {
    loop {
        let Ok((tcp, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(20)).await;
            continue;
        };
        _ = tcp.set_nodelay(true);
        let state = state.clone();
        let service = service_fn(move |request| answer(state.clone(), request));
        let connection = http1::Builder::new().serve_connection(TokioIo::new(tcp), service);
        tokio::spawn(tokio::time::timeout(CONNECTION_LIFETIME, connection));
    }
}

type Reply = Response<Full<Bytes>>;

/// An error closes the connection with no answer.
async fn answer(
    state: Arc<State>,
    request: Request<Incoming>,
) -> Result<Reply, Box<dyn std::error::Error + Send + Sync>> {
    let (parts, body) = request.into_parts();
    let body = Limited::new(body, MAX_REQUEST).collect().await?.to_bytes();
    if let Err(error) = state.follow_folder() {
        tracing::warn!(%error, "serving the PKI as it was last read");
    }
    let path = parts.uri.path();
    let Some((channel, ca, rest)) =
        route(path).filter(|(_, ca, _)| state.registry.read().get(ca).is_ok())
    else {
        return Ok(status(StatusCode::NOT_FOUND));
    };
    let habits = state.behaviour.habits.lock().clone();
    let hop = parts
        .uri
        .query()
        .and_then(|query| query.strip_prefix("hop=")?.parse().ok())
        .unwrap_or(0usize);
    if hop < habits.redirects || state.behaviour.fault(ca, channel) == Some(Fault::RedirectLoop) {
        let mut reply = status(StatusCode::TEMPORARY_REDIRECT);
        reply.headers_mut().insert(
            header::LOCATION,
            format!("{path}?hop={}", hop.saturating_add(1)).try_into()?,
        );
        return Ok(reply);
    }

    let question = if parts.method == Method::GET {
        decode_get(rest, habits.picky)
    } else {
        Some(body.into())
    };
    let question = question.and_then(|der| OcspRequest::from_der(&der).ok());
    state.note(channel, ca, question.as_ref());

    let fault = state.delay(ca, channel, habits.slow_delay).await;
    Ok(match (fault, channel) {
        (Some(Fault::Down), _) => return Err("down".into()),
        (Some(Fault::SignInPage), _) => {
            content("text/html", "<!doctype html><title>Sign in</title>".into())
        }
        (Some(Fault::TryLater), Channel::Ocsp) => {
            content(OCSP_RESPONSE, OcspResponse::try_later().to_der()?)
        }
        (Some(Fault::TryLater), _) => status(StatusCode::SERVICE_UNAVAILABLE),
        (_, Channel::Ocsp) => match question {
            Some(question) => content(OCSP_RESPONSE, state.ocsp(&question, fault)?),
            None => content(OCSP_RESPONSE, OcspResponse::malformed_request().to_der()?),
        },
        (Some(Fault::Unknown), _) => status(StatusCode::NOT_FOUND),
        (_, Channel::Crl) => {
            let ca = ca.to_owned();
            let der = tokio::task::spawn_blocking(move || state.crl(&ca, fault)).await??;
            content(
                "application/pkix-crl",
                if habits.pem {
                    pem("X509 CRL", &der).into()
                } else {
                    der
                },
            )
        }
        (_, Channel::CaIssuers) => {
            let der = state
                .registry
                .read()
                .get(ca)?
                .credential
                .certificate()
                .der()
                .to_vec();
            content(
                "application/pkix-cert",
                if habits.pem {
                    pem("CERTIFICATE", &der).into()
                } else {
                    der
                },
            )
        }
    })
}

impl State {
    pub(crate) fn url(&self, channel: Channel, ca: &str) -> String {
        match channel {
            Channel::Ocsp => format!("http://{}/ocsp/{ca}", self.address),
            Channel::Crl => format!("http://{}/crl/{ca}.crl", self.address),
            Channel::CaIssuers => format!("http://{}/ca/{ca}.cer", self.address),
        }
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
        ("crl", file) => Some((Channel::Crl, file.strip_suffix(".crl")?, "")),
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

const OCSP_RESPONSE: &str = "application/ocsp-response";

fn content(kind: &'static str, body: Vec<u8>) -> Reply {
    let mut reply = Response::new(Full::from(body));
    reply
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static(kind));
    reply
}

fn status(code: StatusCode) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = code;
    reply
}
