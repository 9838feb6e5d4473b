use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use ng911_identity::Requirement;
use ng911_pki::NameRule;
use rustls::ClientConfig;
use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, ToSocketAddrs};
use tokio::time::timeout;

use super::handshake::{ConfigCell, Failure, Handshake, tune};
use super::stream::TlsStream;
use crate::admission::{Admission, Demands, Mode, ServerVerifier};
use crate::audit::warn_of_unknown_roles;
use crate::credentials::OwnCertificate;
use crate::error::HandshakeError;

/// The client's side of mutual TLS. No application byte passes until the server is admitted.
///
/// Clones share a session cache, and a resumed session goes through admission again.
#[derive(Clone)]
pub struct Connector {
    admission: Arc<Admission>,
    own: Arc<OwnCertificate>,
    demands: Demands,
    name_rule: NameRule,
    alpn: Arc<[Vec<u8>]>,
    config: Arc<ConfigCell<ClientConfig>>,
}

impl Connector {
    pub(crate) fn new(
        admission: Arc<Admission>,
        own: Arc<OwnCertificate>,
        demands: Demands,
    ) -> Self {
        Self {
            admission,
            own,
            demands,
            name_rule: NameRule::Https,
            alpn: Arc::default(),
            config: ConfigCell::new(),
        }
    }

    /// What the server must be, in place of any earlier requirement.
    #[must_use]
    pub fn require(mut self, requirement: Requirement) -> Self {
        warn_of_unknown_roles(&requirement);
        self.demands.requirement = requirement;
        Self {
            config: ConfigCell::new(),
            ..self
        }
    }

    /// Which of its certificate's names the server is known by. Default: those of HTTPS.
    #[must_use]
    pub fn name_rule(self, name_rule: NameRule) -> Self {
        match name_rule == self.name_rule {
            true => self,
            false => Self {
                name_rule,
                config: ConfigCell::new(),
                ..self
            },
        }
    }

    /// The application protocols to offer, best first.
    #[must_use]
    pub fn alpn(self, protocols: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        let alpn = protocols.into_iter().map(Into::into).collect();
        Self {
            alpn,
            config: ConfigCell::new(),
            ..self
        }
    }

    /// Dials `address`, and admits the server there if its certificate is for `name`.
    pub async fn connect(
        &self,
        name: &str,
        address: impl ToSocketAddrs,
    ) -> Result<TlsStream, HandshakeError> {
        let name = server_name(name)?;
        let limit = self.admission.settings.limits.handshake_timeout;
        let tcp = timeout(limit, TcpStream::connect(address)).await;
        let tcp = tcp.map_err(|_| HandshakeError::Timeout(limit))??;
        let address = tcp.peer_addr()?;
        tune(&tcp);
        let failure = match self.handshake(&name, tcp, Some(address)).await {
            Ok(stream) => return Ok(stream),
            Err(failure) if failure.was_resumed => failure,
            Err(failure) => return Err(failure.error),
        };
        // The session held the server's old certificate, and it may have a good one by now.
        let Ok(Ok(tcp)) = timeout(limit, TcpStream::connect(address)).await else {
            return Err(failure.error);
        };
        tune(&tcp);
        self.handshake(&name, tcp, Some(address))
            .await
            .map_err(|failure| failure.error)
    }

    /// As [`connect`](Self::connect), over any transport. `address` is for the audit log.
    pub async fn connect_io<IO>(
        &self,
        name: &str,
        io: IO,
        address: Option<SocketAddr>,
    ) -> Result<TlsStream<IO>, HandshakeError>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        self.handshake(&server_name(name)?, io, address)
            .await
            .map_err(|failure| failure.error)
    }

    async fn handshake<IO>(
        &self,
        name: &ServerName<'static>,
        io: IO,
        address: Option<SocketAddr>,
    ) -> Result<TlsStream<IO>, Failure>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let Self {
            admission, demands, ..
        } = self;
        let tls =
            tokio_rustls::TlsConnector::from(self.config.get(&self.own, || self.build_config()));
        let server = Some((name, self.name_rule));
        let handshake = Handshake {
            admission,
            demands,
            address,
            server,
            is_optional: false,
        };
        let outcome = handshake
            .run(Box::pin(tls.connect(name.clone(), io).into_fallible()))
            .await;
        if outcome.as_ref().is_err_and(|failure| failure.was_resumed) {
            self.config.forget_sessions();
        }
        outcome
    }

    fn build_config(&self) -> ClientConfig {
        let (admission, demands) = (self.admission.clone(), self.demands.clone());
        let verifier =
            ServerVerifier::new(admission, demands, Mode::BeforeAdmission, self.name_rule);
        let builder = self.admission.settings.client.clone().dangerous();
        let builder = builder.with_custom_certificate_verifier(verifier);
        let mut config = builder.with_client_cert_resolver(self.own.clone());
        config.alpn_protocols = self.alpn.to_vec();
        config.resumption = match self.admission.settings.limits.sessions {
            0 => Resumption::disabled(),
            size => Resumption::in_memory_sessions(size),
        };
        config
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector")
            .field("requirement", &self.demands.requirement)
            .finish_non_exhaustive()
    }
}

fn server_name(name: &str) -> io::Result<ServerName<'static>> {
    ServerName::try_from(name.trim_matches(['[', ']']).to_owned()).map_err(|_| {
        io::Error::new(
            io::ErrorKind::InvalidInput,
            format!("{name:?} is not a host name or an IP address"),
        )
    })
}
