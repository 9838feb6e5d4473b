//! What the acceptor and the connector share: a bounded handshake, and then admission.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use ng911_pki::{NameRule, Purpose, Refusal};
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use super::TlsStream;
use crate::admission::{Chain, Demands, Shared, catch_verdict};
use crate::{HandshakeError, audit};

/// How long, and for how many bytes, a refused client is listened to before it is cut off.
const LINGER: Duration = Duration::from_millis(250);
const LINGER_BYTES: u64 = 64 << 10;

pub(super) struct Handshake<'a> {
    pub(super) shared: &'a Arc<Shared>,
    pub(super) demands: &'a Demands,
    pub(super) address: Option<SocketAddr>,
    /// The name that was dialled, if the peer is the server.
    pub(super) server: Option<(&'a ServerName<'a>, NameRule)>,
    pub(super) is_optional: bool,
}

/// A connection that was not established.
pub(super) struct Failure {
    pub(super) error: HandshakeError,
    /// The peer was judged by a certificate that it presented on an earlier connection.
    pub(super) was_resumed: bool,
}

impl Handshake<'_> {
    pub(super) async fn run<IO, S>(
        &self,
        handshake: impl Future<Output = Result<S, (std::io::Error, IO)>>,
    ) -> Result<TlsStream<IO>, Failure>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
        S: Into<tokio_rustls::TlsStream<IO>>,
    {
        let limit = self.shared.settings.limits.handshake_timeout;
        let (mut tls, found) = match timeout(limit, catch_verdict(handshake)).await {
            Ok(Ok((tls, found))) => (Box::new(tls.into()), found),
            Ok(Err((error, io))) => return Err(self.fail(error, false, Some(io)).await),
            Err(_) => {
                return Err(self
                    .fail(HandshakeError::Timeout(limit), false, None::<IO>)
                    .await);
            }
        };

        let state = tls.get_ref().1;
        let was_resumed = state.handshake_kind() == Some(rustls::HandshakeKind::Resumed);
        match self
            .admit(state.peer_certificates().unwrap_or_default(), found)
            .await
        {
            Ok(chain) => {
                let stream = TlsStream::new(
                    tls,
                    self.shared,
                    chain,
                    self.demands.confirmed,
                    self.address,
                );
                audit::admission(
                    self.shared.settings.time.now(),
                    self.address,
                    stream.peer(),
                    self.purpose(),
                );
                Ok(stream)
            }
            // rustls has no way to send an alert now, so the peer sees only a close.
            Err(refusal) => Err(self.fail(refusal.into(), was_resumed, Some(&mut tls)).await),
        }
    }

    /// Runs on every connection, resumed ones included.
    async fn admit(
        &self,
        presented: &[rustls::pki_types::CertificateDer<'_>],
        found: Option<Arc<Chain>>,
    ) -> Result<Option<Arc<Chain>>, Refusal> {
        if presented.is_empty() && self.is_optional {
            return Ok(None);
        }
        let chain = self
            .shared
            .examine(presented, found, self.purpose(), self.demands)
            .await?;
        if let Some((name, rule)) = self.server {
            chain.path.check_name(name, rule)?;
        }
        chain.check(self.demands, self.shared.settings.time.now())?;
        Ok(Some(chain))
    }

    async fn fail(
        &self,
        error: HandshakeError,
        was_resumed: bool,
        io: Option<impl AsyncRead + AsyncWrite + Unpin>,
    ) -> Failure {
        audit::failure(self.shared.settings.time.now(), self.address, &error);
        if let Some(mut io) = io {
            // Closing with bytes unread sends a reset, which can overtake the alert that says why.
            let unread = if self.server.is_none() {
                LINGER_BYTES
            } else {
                0
            };
            let linger = async {
                io.shutdown().await?;
                tokio::io::copy(&mut io.take(unread), &mut tokio::io::sink()).await
            };
            _ = timeout(LINGER, Box::pin(linger)).await;
        }
        Failure { error, was_resumed }
    }

    fn purpose(&self) -> Purpose {
        if self.server.is_some() {
            Purpose::Server
        } else {
            Purpose::Client
        }
    }
}

/// A rustls configuration, and with it a session cache, that lasts as long as our certificate.
pub(super) struct ConfigCell<C>(ArcSwapOption<(u64, Arc<C>)>);

impl<C> ConfigCell<C> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(ArcSwapOption::empty()))
    }

    pub(super) fn get(&self, shared: &Shared, build: impl FnOnce() -> C) -> Arc<C> {
        let edition = shared.own.edition();
        if let Some((_, config)) = self
            .0
            .load()
            .as_deref()
            .filter(|(made, _)| *made == edition)
        {
            return config.clone();
        }
        let config = Arc::new(build());
        self.0.store(Some(Arc::new((edition, config.clone()))));
        config
    }

    pub(super) fn forget_sessions(&self) {
        self.0.store(None);
    }
}

/// Links stay up for days, so a far end that has vanished must be noticed without traffic.
pub(super) fn tune<'a>(socket: impl Into<SockRef<'a>>) {
    let socket = socket.into();
    // Neither is worth failing a call over.
    _ = socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)));
    _ = socket.set_tcp_nodelay(true);
}
