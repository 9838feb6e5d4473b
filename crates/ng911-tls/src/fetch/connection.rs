//! One request on a connection of its own: direct, through a proxy, or in a tunnel.

use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::request::Builder;
use http::{Request, Response, header};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use ng911_pki::Certificate;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

use super::error::FetchError;
use super::message::{Query, unwanted};
use crate::config::Settings;
use crate::dial::{Attempt, DialError};
use crate::url::{Proxy, Url};

const USER_AGENT: &str = concat!("ng911/", env!("CARGO_PKG_VERSION"));

/// The tasks that drive a connection. Dropping this closes it, however the fetch ends.
pub(super) type Drivers = JoinSet<()>;

pub(super) struct Transport {
    settings: Arc<Settings>,
    tls: ArcSwap<ClientConfig>,
}

impl Transport {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self {
            tls: ArcSwap::from_pointee(tls_config(&settings, &[])),
            settings,
        }
    }

    pub(super) fn trust(&self, anchors: &[Certificate]) {
        let config = tls_config(&self.settings, anchors);
        self.tls.store(Arc::new(config));
    }

    /// Sends `query` to the first address that works, and gives the response as soon as its head
    /// has come.
    pub(super) async fn send(
        &self,
        query: &Query,
        proxy: Option<&Proxy>,
    ) -> Result<(Response<Incoming>, Drivers), FetchError> {
        let try_address = |tcp: TcpStream, attempt: Attempt| async move {
            let mut drivers = Drivers::new();
            let response = self.send_on(tcp, query, proxy, &mut drivers).await?;
            attempt.answered();

            // Another of the host's addresses may be in better health.
            if response.status().is_server_error() {
                return Err(unwanted(&response));
            }
            Ok((response, drivers))
        };

        let hop = proxy.map_or(&query.url, |proxy| &proxy.url);
        let (dialer, limit) = (&self.settings.dialer, self.settings.limits.fetch_timeout);
        match dialer
            .dial((hop.host(), hop.port()), limit, try_address)
            .await
        {
            Ok(answer) => Ok(answer),
            Err(DialError::Unreachable(error)) => Err(FetchError::transport(error)),
            Err(DialError::Timeout) => Err(FetchError::Timeout("fetch_timeout", limit)),
            Err(DialError::Failed(error)) => Err(error),
        }
    }

    async fn send_on(
        &self,
        tcp: TcpStream,
        query: &Query,
        proxy: Option<&Proxy>,
        drivers: &mut Drivers,
    ) -> Result<Response<Incoming>, FetchError> {
        tcp.set_nodelay(true).map_err(FetchError::transport)?;

        let url = &query.url;
        let mut request = Request::builder().method(query.method()).uri(url.target());
        for (name, value) in query.fields(self.settings.recheck / 2) {
            request = request.header(name, &value[..]);
        }
        let body = query.body.clone().unwrap_or_default();

        match (proxy, url.is_https()) {
            (None, false) => exchange(tcp, request, body, drivers).await,
            (None, true) => exchange(self.secure(url, tcp).await?, request, body, drivers).await,
            (Some(proxy), false) => {
                let request = request.uri(format!("http://{}{}", url.authority(), url.target()));
                exchange(tcp, authorize(request, proxy), body, drivers).await
            }
            (Some(proxy), true) => {
                let tunnel = tunnel(tcp, url, proxy, drivers).await?;
                exchange(self.secure(url, tunnel).await?, request, body, drivers).await
            }
        }
    }

    async fn secure<Io: AsyncRead + AsyncWrite + Unpin>(
        &self,
        url: &Url,
        io: Io,
    ) -> Result<tokio_rustls::client::TlsStream<Io>, FetchError> {
        let name = ServerName::try_from(url.host().to_owned()).map_err(FetchError::transport)?;
        let connector = TlsConnector::from(self.tls.load_full());
        let stream = connector.connect(name, io).await;
        stream.map_err(FetchError::transport)
    }
}

/// RFC 9110 section 9.3.6.
async fn tunnel(
    tcp: TcpStream,
    url: &Url,
    proxy: &Proxy,
    drivers: &mut Drivers,
) -> Result<TokioIo<Upgraded>, FetchError> {
    let request = Request::connect(url.host_and_port()).header(header::HOST, url.host_and_port());
    let response = exchange(tcp, authorize(request, proxy), Bytes::new(), drivers).await?;
    if !response.status().is_success() {
        return Err(unwanted(&response));
    }

    let tunnel = hyper::upgrade::on(response).await;
    tunnel.map(TokioIo::new).map_err(FetchError::transport)
}

fn authorize(request: Builder, proxy: &Proxy) -> Builder {
    match &proxy.authorization {
        Some(credentials) => request.header(header::PROXY_AUTHORIZATION, credentials),
        None => request,
    }
}

async fn exchange(
    io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Builder,
    body: Bytes,
    drivers: &mut Drivers,
) -> Result<Response<Incoming>, FetchError> {
    let request = request.header(header::USER_AGENT, USER_AGENT);
    let request = request
        .body(Full::new(body))
        .map_err(FetchError::transport)?;

    let mut options = hyper::client::conn::http1::Builder::new();
    options
        // Some responders match header names by case.
        .title_case_headers(true)
        // RFC 9112 section 5.2.
        .allow_obsolete_multiline_headers_in_responses(true)
        // Evidence is signed, so a sloppy header is no reason to go without it.
        .allow_spaces_after_header_name_in_responses(true)
        .ignore_invalid_headers_in_responses(true);

    let handshake = options.handshake(TokioIo::new(io)).await;
    let (mut sender, connection) = handshake.map_err(FetchError::transport)?;
    drivers.spawn(async { _ = connection.with_upgrades().await });

    let response = sender.send_request(request).await;
    response.map_err(FetchError::transport)
}

fn tls_config(settings: &Settings, anchors: &[Certificate]) -> ClientConfig {
    let mut roots = RootCertStore {
        roots: webpki_roots::TLS_SERVER_ROOTS.to_vec(),
    };
    roots.add_parsable_certificates(anchors.iter().map(|anchor| anchor.der().clone()));

    let builder = settings.web_client.clone();
    builder.with_root_certificates(roots).with_no_client_auth()
}
