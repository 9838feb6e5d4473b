//! What the acceptor and the connector share: a bounded handshake, and then admission.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use futures_util::future::Either;
use ng911_pki::{NameRule, Purpose, Refusal};
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use super::offload::OFFLOAD;
use super::stream::TlsStream;
use crate::admission::{Admission, Applicant, Demands, catch_verdict};
use crate::chains::Findings;
use crate::error::HandshakeError;

/// How long, and for how many bytes, a refused client is listened to before it is cut off.
const LINGER: Duration = Duration::from_millis(250);
const LINGER_BYTES: u64 = 64 << 10;

pub(super) struct Handshake<'a> {
    pub(super) admission: &'a Admission,
    pub(super) demands: &'a Demands,
    pub(super) address: Option<SocketAddr>,
    /// The name that was dialled, if the peer is the server.
    pub(super) server: Option<(&'a ServerName<'a>, NameRule)>,
    pub(super) is_optional: bool,
    pub(super) key_may_block: bool,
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
        handshake: impl Future<Output = Result<S, (std::io::Error, IO)>> + Send + 'static,
    ) -> Result<TlsStream<IO>, Failure>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
        S: Into<tokio_rustls::TlsStream<IO>> + Send + 'static,
    {
        let (tls, findings) = match self.shake_hands(handshake).await {
            Ok(finished) => finished,
            Err(error) => {
                return Err(Failure {
                    error,
                    was_resumed: false,
                });
            }
        };

        let presented = tls.get_ref().1.peer_certificates().unwrap_or_default();
        let presented = presented.to_vec();
        let mut stream = TlsStream::new(tls, self.address);
        if presented.is_empty() && self.is_optional {
            self.admission.admit_anonymous(self.address);
            return Ok(self.anonymous(stream, None));
        }

        let applicant = Applicant {
            presented: &presented,
            findings,
            purpose: self.purpose(),
            name: self.server,
            address: self.address,
            stream: Some(stream.handle()),
        };
        match self.admission.admit(applicant, self.demands).await {
            Ok(peer) => {
                stream.set_peer(peer);
                Ok(stream)
            }
            Err(refusal) if self.demands.is_lenient => Ok(self.anonymous(stream, Some(&refusal))),
            Err(refusal) => {
                // rustls has no way to send an alert now, so the peer sees only a close.
                let was_resumed = stream.info().is_resumed;
                self.linger(stream).await;
                Err(Failure {
                    error: refusal.into(),
                    was_resumed,
                })
            }
        }
    }

    fn anonymous<IO: Send + 'static>(
        &self,
        stream: TlsStream<IO>,
        set_aside: Option<&Refusal>,
    ) -> TlsStream<IO> {
        let registry = &self.admission.registry;
        registry.register_anonymous(stream.handle(), self.address, set_aside);
        stream
    }

    /// Gives the connection, and what its verifier saw. A failure is audited.
    async fn shake_hands<IO, S>(
        &self,
        handshake: impl Future<Output = Result<S, (std::io::Error, IO)>> + Send + 'static,
    ) -> Result<(Box<tokio_rustls::TlsStream<IO>>, Findings), HandshakeError>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
        S: Into<tokio_rustls::TlsStream<IO>> + Send + 'static,
    {
        let settings = &self.admission.settings;
        let limit = settings.limits.handshake_timeout;
        let handshake = catch_verdict(handshake);
        let handshake = match self.key_may_block {
            true => Either::Left(Box::pin(OFFLOAD.run(self.address, Box::pin(handshake)))),
            false => Either::Right(handshake),
        };

        let (error, io) = match timeout(limit, handshake).await {
            Ok(Ok((tls, findings))) => return Ok((Box::new(tls.into()), findings)),
            Ok(Err((error, io))) => (error, Some(io)),
            Err(_) => (HandshakeError::Timeout(limit), None),
        };

        let dialled = self.server.map(|(name, _)| name);
        self.admission
            .unproved(self.address, dialled)
            .failed(&error);
        if let Some(io) = io {
            self.linger(io).await;
        }
        Err(error)
    }

    /// Closing with bytes unread sends a reset, which can overtake the alert that says why.
    async fn linger(&self, mut io: impl AsyncRead + AsyncWrite + Unpin) {
        let unread = match self.purpose() {
            Purpose::Client => LINGER_BYTES,
            Purpose::Server => 0,
        };
        let linger = async {
            io.shutdown().await?;
            tokio::io::copy(&mut io.take(unread), &mut tokio::io::sink()).await
        };
        _ = timeout(LINGER, Box::pin(linger)).await;
    }

    fn purpose(&self) -> Purpose {
        match self.server {
            Some(_) => Purpose::Server,
            None => Purpose::Client,
        }
    }
}

/// A rustls configuration, and with it a session cache, that lasts as long as what it tells peers.
pub(super) struct ConfigCell<C>(ArcSwapOption<(u64, Arc<C>)>);

impl<C> ConfigCell<C> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(ArcSwapOption::empty()))
    }

    /// Builds it anew if `edition` has changed.
    pub(super) fn get(&self, edition: u64, build: impl FnOnce() -> C) -> Arc<C> {
        if let Some((made, config)) = self.0.load().as_deref()
            && *made == edition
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
