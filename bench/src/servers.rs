//! The Rust servers under test. Each runs as a process of its own, in the rig's folder.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use futures_util::future::{Either, TryFutureExt};
use http::{Request, Response};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use ng911_tower::{
    Identity, Ng911Tls, Peer, RequireLayer, Requirement, Role, Rule, Rules, RulesLayer, Status,
};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig};
use tokio::net::TcpListener;
use tower::{Layer, ServiceExt};

pub(crate) const AUTHORITIES: [&str; 3] = ["root", "state", "region"];

/// Serve one contender.
#[derive(clap::Args)]
pub struct Flags {
    kind: Kind,
    port: u16,
    /// Fetch status every second.
    #[arg(long)]
    eager: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
#[value(rename_all = "verbatim")]
pub(crate) enum Kind {
    Library,
    /// The library with no layer on `/plain`: two processes differ by more than the layer costs.
    Both,
    /// The library with one layer on `/Single/…`, and a table of 100 rules on the rest.
    Table,
    /// The library on SIP.
    Sip,
    Stock,
    Floor,
}

impl Flags {
    /// Serves until the process is stopped.
    pub async fn run(self) -> Result<()> {
        let listener = TcpListener::bind(("127.0.0.1", self.port)).await?;
        let gated =
            RequireLayer::any_role([Role::BCF, Role::ESRP]).layer(tower::service_fn(answer));
        match self.kind {
            Kind::Library => {
                Ok(ng911_tower::serve(listener, self.ours()?.acceptor(), gated).await?)
            }
            Kind::Both => {
                let either = move |request: Request<Incoming>| match request.uri().path() {
                    "/plain" => Either::Left(answer(request).map_ok(|r| r.map(Into::into))),
                    _ => Either::Right(gated.clone().oneshot(request)),
                };
                let service = tower::service_fn(either);
                Ok(ng911_tower::serve(listener, self.ours()?.acceptor(), service).await?)
            }
            Kind::Table => {
                let table = RulesLayer::new(hundred_rules()?).layer(tower::service_fn(answer));
                let either = move |request: Request<Incoming>| match request
                    .uri()
                    .path()
                    .starts_with("/Single/")
                {
                    true => Either::Left(gated.clone().oneshot(request)),
                    false => Either::Right(table.clone().oneshot(request)),
                };
                let service = tower::service_fn(either);
                Ok(ng911_tower::serve(listener, self.ours()?.acceptor(), service).await?)
            }
            Kind::Sip => {
                let gate = RequireLayer::any_role([Role::BCF, Role::ESRP]);
                let service = gate.layer(tower::service_fn(answer_sip));
                Ok(ng911_sip::serve(listener, self.ours()?.acceptor(), service).await?)
            }
            Kind::Stock => plain_rustls(listener, stock_verifier(Path::new("."))?).await,
            Kind::Floor => {
                plain_rustls(listener, Arc::new(Floor(stock_verifier(Path::new("."))?))).await
            }
        }
    }

    fn ours(&self) -> Result<Ng911Tls> {
        // Each admission is written out, as a service would have it.
        tracing_subscriber::fmt().with_ansi(false).init();
        let identity = Identity::file("server.pem").key_file("server.key");
        let builder = Ng911Tls::builder()
            .anchors_file("root.pem")
            .identity(identity);
        Ok(if self.eager {
            builder.recheck(Duration::from_secs(1))
        } else {
            builder
        }
        .build()?)
    }
}

/// They share their first two segments, and the benchmark asks for the last of them.
fn hundred_rules() -> Result<Rules> {
    let rule = |number| {
        let routers = Requirement::any_role([Role::BCF, Role::ESRP]);
        Rule::new(&format!("/Tabled/v1/Events{number}"), routers)
    };
    Ok(Rules::new(
        (0..100).map(rule).collect::<Result<Vec<_>, _>>()?,
    ))
}

async fn answer(request: Request<Incoming>) -> Result<Response<Full<Bytes>>, Infallible> {
    let status = || request.extensions().get().map(Peer::status);
    let body = match request.uri().path() {
        "/whoami" if status() == Some(Status::Confirmed) => "confirmed\n",
        _ => "ok\n",
    };
    Ok(Response::new(Full::from(body)))
}

async fn answer_sip(
    request: ng911_sip::Request,
) -> Result<Option<ng911_sip::Response>, Infallible> {
    Ok(request.reply(ng911_sip::StatusCode::OK))
}

async fn plain_rustls(listener: TcpListener, verifier: Arc<dyn ClientCertVerifier>) -> Result<()> {
    let chain = CertificateDer::pem_file_iter("server.pem")?.collect::<Result<_, _>>()?;
    let config = ServerConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, PrivateKeyDer::from_pem_file("server.key")?)?;
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));
    loop {
        let (tcp, _) = listener.accept().await?;
        tcp.set_nodelay(true)?;
        let handshake = Box::pin(acceptor.accept(tcp));
        tokio::spawn(async {
            let (io, service) = (handshake.await.ok()?, hyper::service::service_fn(answer));
            http1::Builder::new()
                .serve_connection(TokioIo::new(io), service)
                .await
                .ok()
        });
    }
}

pub(crate) fn stock_verifier(folder: &Path) -> Result<Arc<dyn ClientCertVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(folder.join("root.pem"))?)?;
    let crls =
        AUTHORITIES.map(|ca| std::fs::read(folder.join(format!("{ca}.crl"))).map(Into::into));
    let builder =
        WebPkiClientVerifier::builder_with_provider(roots.into(), default_provider().into());
    Ok(builder
        .with_crls(crls.into_iter().collect::<Result<Vec<_>, _>>()?)
        .build()?)
}

/// Checks the handshake signature and nothing else: no verifier can cost less.
#[derive(Debug)]
struct Floor(Arc<dyn ClientCertVerifier>);

impl ClientCertVerifier for Floor {
    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, leaf, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, leaf, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
        self.0.supported_verify_schemes()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }
}
