use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::{Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper_util::rt::TokioIo;
use ng911_pki::Certificate;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::{Feed, FetchError};
use crate::config::Settings;
use crate::url::{Proxy, Url};

/// Each kind has its own slots, so that a hanging responder cannot starve the CRLs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Ocsp,
    Crl,
    CaIssuers,
}

impl Kind {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Ocsp => "ocsp",
            Self::Crl => "crl",
            Self::CaIssuers => "ca_issuers",
        }
    }
}

pub(crate) enum Query {
    Get(Url),
    /// An OCSP request.
    Post(Url, Bytes),
}

pub(crate) struct Fetcher {
    settings: Arc<Settings>,
    tls: ArcSwap<ClientConfig>,
    slots: [Semaphore; 3],
}

impl Fetcher {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        let fetches = settings.limits.fetches.min(Semaphore::MAX_PERMITS);
        Self {
            tls: ArcSwap::from_pointee(tls_config(&settings, &[])),
            slots: std::array::from_fn(|_| Semaphore::new(fetches)),
            settings,
        }
    }

    /// A CA's own `https` repository may have a certificate from that CA.
    pub(crate) fn trust(&self, anchors: &[Certificate]) {
        self.tls
            .store(Arc::new(tls_config(&self.settings, anchors)));
    }

    pub(crate) async fn fetch(&self, feed: &Feed, query: Query) -> Result<Bytes, FetchError> {
        let slots = async {
            (
                feed.endpoint.slots.acquire().await,
                self.slots[feed.kind as usize].acquire().await,
            )
        };
        let _slots = timeout(self.settings.wait, slots)
            .await
            .map_err(|_| FetchError::Busy)?;

        let limits = &self.settings.limits;
        let (name, deadline) = match feed.kind {
            Kind::Crl => ("crl_timeout", limits.crl_timeout),
            Kind::Ocsp | Kind::CaIssuers => ("fetch_timeout", limits.fetch_timeout),
        };
        let body = within(name, deadline, self.follow(feed, query)).await?;
        match body.trim_ascii_start().starts_with(b"<") {
            true => Err(FetchError::WebPage),
            false => Ok(body),
        }
    }

    async fn follow(&self, feed: &Feed, query: Query) -> Result<Bytes, FetchError> {
        let settings = &self.settings;
        let (mut url, mut body) = match query {
            Query::Get(url) => (url, None),
            Query::Post(url, body) => (url, Some(body)),
        };
        // The local responder is on the operator's own network.
        let proxy = settings
            .proxy
            .as_ref()
            .filter(|_| settings.responder.as_ref() != Some(&feed.url));
        for _ in 0..=settings.limits.redirects {
            // Dropping this ends the connection, however the fetch ends.
            let mut tasks = JoinSet::new();
            let response = self
                .patiently(self.send(&url, body.clone(), proxy, &mut tasks))
                .await?;
            let status = response.status();
            let location = response
                .headers()
                .get(header::LOCATION)
                .and_then(|l| l.to_str().ok());
            match location {
                _ if status == StatusCode::OK => {
                    return self.read(response.into_body(), feed.kind).await;
                }
                Some(location) if status.is_redirection() => {
                    url = url.join(location).map_err(FetchError::Redirect)?;
                }
                _ => return Err(FetchError::Status(status)),
            }
            if feed.kind == Kind::CaIssuers
                && !settings.ca_issuers_prefixes.iter().any(|p| url.is_under(p))
            {
                return Err(FetchError::Redirect("it leaves ca_issuers_prefixes"));
            }
            body = body.filter(|_| status != StatusCode::SEE_OTHER);
        }
        Err(FetchError::Redirects(settings.limits.redirects))
    }

    async fn send(
        &self,
        url: &Url,
        body: Option<Bytes>,
        proxy: Option<&Proxy>,
        tasks: &mut JoinSet<()>,
    ) -> Result<Response<Incoming>, FetchError> {
        let hop = proxy.map_or(url, |proxy| &proxy.url);
        let tcp = TcpStream::connect((hop.host(), hop.port()))
            .await
            .map_err(FetchError::transport)?;
        tcp.set_nodelay(true).map_err(FetchError::transport)?;
        let method = if body.is_some() {
            Method::POST
        } else {
            Method::GET
        };
        if !url.is_https() {
            let origin = proxy
                .map(|_| format!("http://{}", url.authority()))
                .unwrap_or_default();
            return exchange(
                tcp,
                request(method, origin + &url.target(), url, body, proxy)?,
                tasks,
            )
            .await;
        }

        let name = ServerName::try_from(url.host().to_owned()).map_err(FetchError::transport)?;
        let tls = tokio_rustls::TlsConnector::from(self.tls.load_full());
        let inner = request(method, url.target(), url, body, None)?;
        if proxy.is_none() {
            return exchange(
                tls.connect(name, tcp)
                    .await
                    .map_err(FetchError::transport)?,
                inner,
                tasks,
            )
            .await;
        }
        let connect = request(Method::CONNECT, url.host_and_port(), url, None, proxy)?;
        let response = exchange(tcp, connect, tasks).await?;
        if !response.status().is_success() {
            return Err(FetchError::Status(response.status()));
        }
        let tunnel = TokioIo::new(
            hyper::upgrade::on(response)
                .await
                .map_err(FetchError::transport)?,
        );
        exchange(
            tls.connect(name, tunnel)
                .await
                .map_err(FetchError::transport)?,
            inner,
            tasks,
        )
        .await
    }

    async fn read(&self, mut body: Incoming, kind: Kind) -> Result<Bytes, FetchError> {
        let (name, limit) = match kind {
            Kind::Crl => ("crl_bytes", self.settings.limits.crl_bytes),
            Kind::Ocsp | Kind::CaIssuers => ("ocsp_bytes", self.settings.limits.ocsp_bytes),
        };
        let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if announced > limit {
            return Err(FetchError::TooLarge(name, limit));
        }
        let mut bytes = Vec::with_capacity(announced);
        loop {
            let next = async {
                body.frame()
                    .await
                    .transpose()
                    .map_err(FetchError::transport)
            };
            let Some(frame) = self.patiently(next).await? else {
                return Ok(bytes.into());
            };
            let data = frame.into_data().unwrap_or_default();
            if bytes.len() + data.len() > limit {
                return Err(FetchError::TooLarge(name, limit));
            }
            bytes.extend_from_slice(&data);
        }
    }

    async fn patiently<T>(
        &self,
        step: impl Future<Output = Result<T, FetchError>>,
    ) -> Result<T, FetchError> {
        within("fetch_timeout", self.settings.limits.fetch_timeout, step).await
    }
}

async fn within<T>(
    name: &'static str,
    limit: Duration,
    work: impl Future<Output = Result<T, FetchError>>,
) -> Result<T, FetchError> {
    timeout(limit, work)
        .await
        .map_err(|_| FetchError::Timeout(name, limit))?
}

fn request(
    method: Method,
    target: String,
    url: &Url,
    body: Option<Bytes>,
    proxy: Option<&Proxy>,
) -> Result<Request<Full<Bytes>>, FetchError> {
    let mut request = Request::builder()
        .method(method)
        .uri(target)
        .header(header::HOST, url.authority())
        .header(
            header::USER_AGENT,
            concat!("ng911/", env!("CARGO_PKG_VERSION")),
        );
    if body.is_some() {
        request = request.header(header::CONTENT_TYPE, "application/ocsp-request");
    }
    if let Some(authorization) = proxy.and_then(|proxy| proxy.authorization.as_ref()) {
        request = request.header(header::PROXY_AUTHORIZATION, authorization);
    }
    request
        .body(Full::new(body.unwrap_or_default()))
        .map_err(FetchError::transport)
}

async fn exchange(
    io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Full<Bytes>>,
    tasks: &mut JoinSet<()>,
) -> Result<Response<Incoming>, FetchError> {
    let mut builder = hyper::client::conn::http1::Builder::new();
    // Some responders match header names by case.
    let handshake = builder.title_case_headers(true).handshake(TokioIo::new(io));
    let (mut sender, connection) = handshake.await.map_err(FetchError::transport)?;
    tasks.spawn(async { _ = connection.with_upgrades().await });
    sender
        .send_request(request)
        .await
        .map_err(FetchError::transport)
}

fn tls_config(settings: &Settings, anchors: &[Certificate]) -> ClientConfig {
    let mut roots = RootCertStore {
        roots: webpki_roots::TLS_SERVER_ROOTS.to_vec(),
    };
    roots.add_parsable_certificates(anchors.iter().map(|anchor| anchor.der().clone()));
    settings
        .web_client
        .clone()
        .with_root_certificates(roots)
        .with_no_client_auth()
}
