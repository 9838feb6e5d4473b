//! What the two samples share: their flags, their listeners, and two small clients.

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::http::{Request, Uri};
use clap::Args;
use http_body_util::{BodyExt, Limited};
use ng911_sip::{Endpoint, Incoming, Link, Method, Response, Service};
use ng911_tower::{Client, Identity, Ng911Tls, Profile, Requirement, Role};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tracing_subscriber::EnvFilter;

use crate::dialog::Dialog;

pub(crate) const ANSWER_TIMEOUT: Duration = Duration::from_secs(32);

#[derive(Args)]
pub(crate) struct Credentials {
    /// The PCA root.
    #[arg(long, value_name = "FILE")]
    anchors: PathBuf,
    /// Our certificate and its chain, in any format.
    #[arg(long, value_name = "FILE")]
    identity: PathBuf,
    /// Our key, unless it is in the identity file.
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// The password of an encrypted key.
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// `pca` or `lab`.
    #[arg(long, default_value = "pca")]
    profile: Profile,
    /// Take Ed448 in TLS, which the certificate policy does not list.
    #[arg(long)]
    allow_ed448: bool,
    /// How often status is fetched again.
    #[arg(long, default_value = "15m")]
    recheck: humantime::Duration,
}

impl Credentials {
    /// Also starts the log, so that warnings about the files show.
    pub(crate) fn start(self) -> Result<Ng911Tls> {
        tracing_subscriber::fmt()
            .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
            .with_ansi(std::io::stderr().is_terminal())
            .with_writer(std::io::stderr)
            .init();
        let mut identity = Identity::file(self.identity);
        identity = self.key.into_iter().fold(identity, Identity::key_file);
        identity = self
            .password_file
            .into_iter()
            .fold(identity, Identity::password_file);
        let builder = Ng911Tls::builder()
            .anchors_file(self.anchors)
            .identity(identity);
        Ok(builder
            .profile(self.profile)
            .allow_ed448(self.allow_ed448)
            .recheck(self.recheck.into())
            .build()?)
    }
}

#[derive(Args)]
pub(crate) struct Listeners {
    /// Where to serve HTTPS.
    #[arg(long, default_value = "127.0.0.1:8443")]
    https: SocketAddr,
    /// Where to serve SIP over TLS.
    #[arg(long, default_value = "127.0.0.1:5061")]
    sip: SocketAddr,
}

impl Listeners {
    /// Serves until Ctrl-C. `sip` makes its service from the address for `Contact` headers.
    pub(crate) async fn serve<S>(
        self,
        tls: &Ng911Tls,
        web: axum::Router,
        sip: impl FnOnce(SocketAddr) -> S,
    ) -> Result<()>
    where
        S: Service<ng911_sip::Request, Response = Option<Response>, Error = anyhow::Error>,
        S: Clone + Send + 'static,
        S::Future: Send,
    {
        let bind = async |address| {
            TcpListener::bind(address)
                .await
                .with_context(|| format!("cannot listen on {address}"))
        };
        let (https, calls) = (bind(self.https).await?, bind(self.sip).await?);
        println!("https {}\nsip {}", https.local_addr()?, calls.local_addr()?);

        let stop = async || drop(tokio::signal::ctrl_c().await);
        let service = sip(calls.local_addr()?);
        tokio::try_join!(
            ng911_tower::serve(https, tls.acceptor(), web).with_graceful_shutdown(stop()),
            ng911_sip::serve(calls, tls.acceptor(), service).with_graceful_shutdown(stop()),
        )?;
        Ok(())
    }
}

#[derive(Args)]
pub(crate) struct Get {
    /// An `https` URL.
    url: Uri,
    /// The role that the server must have.
    #[arg(long)]
    role: Option<Role>,
}

impl Get {
    pub(crate) async fn run(self, tls: &Ng911Tls) -> Result<()> {
        let request = Request::get(self.url).body(String::new())?;
        fetch(tls, requirement(self.role), request).await
    }
}

/// Prints the response, and fails unless it is a success.
pub(crate) async fn fetch(
    tls: &Ng911Tls,
    server: Requirement,
    request: Request<String>,
) -> Result<()> {
    let action = format!("{} {}", request.method(), request.uri().path());
    let exchange = async {
        let response = Client::new(tls.connector().require(server))
            .request(request)
            .await?;
        let (head, body) = response.into_parts();
        let body = Limited::new(body, 1 << 20)
            .collect()
            .await
            .map_err(anyhow::Error::from_boxed)?;
        anyhow::Ok((head.status, body.to_bytes()))
    };
    let (status, body) = timeout(ANSWER_TIMEOUT, exchange).await??;
    let body = String::from_utf8_lossy(&body);
    println!(
        "{action}: {status} {:.400}",
        ng911_tower::tls::pki::Escaped(body).to_string()
    );
    ensure!(status.is_success(), "the server answered {status}");
    Ok(())
}

#[derive(Args)]
pub(crate) struct SipServer {
    /// Its HOST:PORT.
    address: String,
    /// The name that its certificate must have. Default: the host.
    #[arg(long)]
    domain: Option<String>,
    /// The role that it must have.
    #[arg(long)]
    role: Option<Role>,
}

impl SipServer {
    pub(crate) fn domain(&self) -> &str {
        let host = self
            .address
            .rsplit_once(':')
            .map_or(&*self.address, |(host, _)| host);
        self.domain.as_deref().unwrap_or(host)
    }

    pub(crate) async fn dial(&self, tls: &Ng911Tls) -> Result<(Link, Incoming)> {
        let connector = tls.connector().require(requirement(self.role.clone()));
        Ok(Endpoint::new()
            .dial(&connector, self.domain(), &*self.address)
            .await?)
    }

    pub(crate) async fn options(self, tls: &Ng911Tls) -> Result<()> {
        let (link, incoming) = self.dial(tls).await?;
        tokio::spawn(incoming.serve(ng911_sip::service_fn(async |_| anyhow::Ok(None))));
        let mut dialog = Dialog::calling(own_name(tls), &format!("sip:{}", self.domain()));
        let response = link
            .request(dialog.request(Method::OPTIONS).build()?)
            .await?
            .last()
            .await?;
        println!("OPTIONS: {}", response.status());
        expect_success(&response)
    }
}

pub(crate) fn expect_success(response: &Response) -> Result<()> {
    let why = response.headers().get("Warning").unwrap_or_default();
    ensure!(
        response.status().is_success(),
        "the server answered {} {why:?}",
        response.status()
    );
    Ok(())
}

pub(crate) fn own_name(tls: &Ng911Tls) -> String {
    let name = tls
        .certificate()
        .and_then(|own| Some(own.quad_id()?.id().to_owned()));
    name.unwrap_or_else(|| "sample.invalid".into())
}

fn requirement(role: Option<Role>) -> Requirement {
    role.map_or_else(Requirement::member, |role| Requirement::any_role([role]))
}
