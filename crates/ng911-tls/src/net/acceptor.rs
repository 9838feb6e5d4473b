use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::handshake::{ConfigCell, Handshake, tune};
use super::stream::TlsStream;
use crate::admission::{Admission, ClientVerifier, Demands, Mode};
use crate::credentials::OwnCertificate;
use crate::error::HandshakeError;

/// The server's side of mutual TLS. No application byte passes until the client is admitted.
///
/// Clones share a session cache. A session never resumes on another acceptor, and a resumed one
/// goes through admission again.
#[derive(Clone)]
pub struct Acceptor {
    pub(super) admission: Arc<Admission>,
    own: Arc<OwnCertificate>,
    demands: Demands,
    is_optional: bool,
    alpn: Arc<[Vec<u8>]>,
    config: Arc<ConfigCell<ServerConfig>>,
}

impl Acceptor {
    pub(crate) fn new(
        admission: Arc<Admission>,
        own: Arc<OwnCertificate>,
        demands: Demands,
    ) -> Self {
        Self {
            admission,
            own,
            demands,
            is_optional: false,
            alpn: Arc::default(),
            config: ConfigCell::new(),
        }
    }

    /// Also admits clients that present no certificate. One that presents a bad one still fails.
    #[must_use]
    pub fn optional_certificate(self, on: bool) -> Self {
        Self {
            is_optional: on,
            config: ConfigCell::new(),
            ..self
        }
    }

    /// Overrides [`Builder::require_confirmed`](crate::Builder::require_confirmed) for this acceptor.
    #[must_use]
    pub fn require_confirmed(mut self, on: bool) -> Self {
        self.demands.confirmed = on;
        self
    }

    /// The application protocols to accept, best first.
    #[must_use]
    pub fn alpn(self, protocols: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        let alpn = protocols.into_iter().map(Into::into).collect();
        Self {
            alpn,
            config: ConfigCell::new(),
            ..self
        }
    }

    /// Shakes hands with one client and admits it.
    pub async fn accept(&self, tcp: TcpStream) -> Result<TlsStream, HandshakeError> {
        tune(&tcp);
        let address = tcp.peer_addr().ok();
        self.accept_io(tcp, address).await
    }

    /// As [`accept`](Self::accept), over any transport. `address` is for the audit log.
    pub async fn accept_io<IO>(
        &self,
        io: IO,
        address: Option<SocketAddr>,
    ) -> Result<TlsStream<IO>, HandshakeError>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let Self {
            admission,
            demands,
            is_optional,
            ..
        } = self;
        let tls =
            tokio_rustls::TlsAcceptor::from(self.config.get(&self.own, || self.build_config()));
        let handshake = Handshake {
            admission,
            demands,
            address,
            server: None,
            is_optional: *is_optional,
        };
        handshake
            .run(Box::pin(tls.accept(io).into_fallible()))
            .await
            .map_err(|failure| failure.error)
    }

    fn build_config(&self) -> ServerConfig {
        let (admission, demands) = (self.admission.clone(), self.demands.clone());
        let verifier =
            ClientVerifier::new(admission, demands, Mode::BeforeAdmission, !self.is_optional);
        let builder = self
            .admission
            .settings
            .server
            .clone()
            .with_client_cert_verifier(verifier);
        let mut config = builder.with_cert_resolver(self.own.clone());
        config.alpn_protocols = self.alpn.to_vec();
        // Sessions stay on the server: a ticket key would weaken forward secrecy.
        (config.session_storage, config.send_tls13_tickets) =
            match self.admission.settings.limits.sessions {
                0 => (Arc::new(NoServerSessionStorage {}) as _, 0),
                size => (ServerSessionMemoryCache::new(size) as _, 1),
            };
        config
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acceptor")
            .field("is_optional", &self.is_optional)
            .finish_non_exhaustive()
    }
}
