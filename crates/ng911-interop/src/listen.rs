//! The element as a client.

use std::convert::Infallible;
use std::ffi::OsString;
use std::process::Stdio;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use ng911_sip::{Endpoint, Request, StatusCode, service_fn};
use ng911_tls::rustls::{self, ServerConfig};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::TcpListener;
use tokio::process::Command;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::offer::claimed_identity;
use crate::{Error, Observation, Outcome};

/// How long an admitted client is served before the next row.
const SERVICE: Duration = Duration::from_secs(1);

pub(crate) struct Listener<'a> {
    pub(crate) tcp: &'a TcpListener,
    pub(crate) is_sip: bool,
    /// Makes the element connect once. Without it, the element must keep trying by itself.
    pub(crate) command: &'a [OsString],
    pub(crate) timeout: Duration,
    pub(crate) identity: &'a OnceLock<String>,
}

impl Listener<'_> {
    pub(crate) async fn attempt(&self, config: Arc<ServerConfig>) -> Result<Observation, Error> {
        // What is waiting was made for an earlier row, and may have given up.
        let flush =
            async { while let Ok(Ok(_)) = timeout(Duration::ZERO, self.tcp.accept()).await {} };
        _ = timeout(SERVICE, flush).await;
        let child = self.command.split_first().map(|(program, arguments)| {
            let mut command = Command::new(program);
            command
                .args(arguments)
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::null());
            command
                .kill_on_drop(true)
                .spawn()
                .map_err(|e| Error::Command(program.clone(), e))
        });
        let child = child.transpose()?;
        let observation = timeout(self.timeout, self.observe(config)).await;
        if let Some(mut child) = child {
            _ = timeout(SERVICE, child.wait()).await;
        }
        Ok(observation.unwrap_or_else(|_| Observation::silent()))
    }

    async fn observe(&self, config: Arc<ServerConfig>) -> Observation {
        let exchange = async {
            let (tcp, _) = self.tcp.accept().await?;
            tcp.set_nodelay(true)?;
            let stream = TlsAcceptor::from(config).accept(tcp).await?;
            claimed_identity(stream.get_ref().1).map(|identity| self.identity.set(identity));
            let mut stream = BufReader::new(stream);
            let start = stream.fill_buf().await?;
            if start.is_empty() {
                return Ok(Observation::closed());
            }
            let line = String::from_utf8_lossy(start)
                .lines()
                .next()
                .unwrap_or_default()
                .to_owned();
            tokio::spawn(timeout(SERVICE, answer(self.is_sip, stream)));
            Ok(Observation::new(Outcome::Admitted, format!("sent {line}")))
        };
        exchange.await.unwrap_or_else(|error: std::io::Error| {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::PeerIncompatible(what)) => {
                    Observation::new(Outcome::Refused, format!("did not offer it: {what:?}"))
                }
                _ => Observation::of_error(&error),
            }
        })
    }
}

async fn answer(is_sip: bool, io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
    if is_sip {
        let agree = async |request: Request| Ok::<_, Infallible>(request.reply(StatusCode::OK));
        Endpoint::new()
            .plain_link(io)
            .1
            .serve(service_fn(agree))
            .await;
    } else {
        let agree = hyper::service::service_fn(async |_| {
            Ok::<_, Infallible>(http::Response::new(String::new()))
        });
        _ = http1::Builder::new()
            .keep_alive(false)
            .serve_connection(TokioIo::new(io), agree)
            .await;
    }
}
