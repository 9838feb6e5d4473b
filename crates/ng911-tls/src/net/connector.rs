use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use ng911_identity::Requirement;
use ng911_pki::NameRule;
use rustls::ClientConfig;
use rustls::client::Resumption;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, ToSocketAddrs, lookup_host};
use tokio::time::timeout;

use super::handshake::{ConfigCell, Failure, Handshake, tune};
use super::stream::TlsStream;
use crate::admission::{Admission, Demands, Mode, ServerVerifier};
use crate::audit::warn_of_unknown_roles;
use crate::credentials::OwnCertificate;
use crate::dial::{Attempt, DialError, Target, interleave};
use crate::error::HandshakeError;

const HTTPS_PORT: u16 = 443;

/// The client's side of mutual TLS. No application byte passes until the server is admitted.
///
/// Clones share a session cache, and a resumed session goes through admission again.
///
/// ```
/// use ng911_testkit::TestPki;
/// use ng911_tls::{Requirement, Role};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = TestPki::new()?;
/// let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let address = tcp.local_addr()?;
/// let mut listener = pki.element([Role::PSAP])?.acceptor().listen(tcp);
/// tokio::spawn(async move { loop { drop(listener.accept().await) } });
///
/// let connector = pki.element([Role::ESRP])?.connector();
/// let to_psap = connector.clone().require(Requirement::any_role([Role::PSAP]));
/// let stream = to_psap.connect("localhost", address).await?;
/// assert_eq!(stream.peer().unwrap().roles(), [Role::PSAP]);
///
/// let to_ecrf = connector.require(Requirement::any_role([Role::ECRF]));
/// let error = to_ecrf.connect("localhost", address).await.unwrap_err();
/// assert!(error.to_string().contains("needs role ECRF"));
/// # Ok(()) }
/// ```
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

    /// What the server must be. This replaces any earlier requirement;
    /// [`also_require`](Self::also_require) adds to it.
    #[must_use]
    pub fn require(mut self, requirement: Requirement) -> Self {
        warn_of_unknown_roles(&requirement);
        self.demands.requirement = requirement;
        Self {
            config: ConfigCell::new(),
            ..self
        }
    }

    /// What the server must be, beside what was required before.
    #[must_use]
    pub fn also_require(self, requirement: Requirement) -> Self {
        let both = self.demands.requirement.clone().and(requirement);
        self.require(both)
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
    ///
    /// Of several addresses, each gets a short head start on the next, and the first server that
    /// is admitted wins. One that did not answer is tried last for the next minute.
    pub async fn connect(
        &self,
        name: &str,
        address: impl ToSocketAddrs,
    ) -> Result<TlsStream, HandshakeError> {
        let lookup = async { Ok(interleave(lookup_host(address).await?)) };
        self.race(&[server_name(name)?], vec![lookup]).await
    }

    /// As [`connect`](Self::connect), to the first of `targets` that works.
    ///
    /// Under [`NameRule::Sip`], a host with no port is looked up by SRV (`_sips._tcp`) if the `dns`
    /// feature is on, and otherwise gets port 5061. The certificate must hold the target's own
    /// name, whichever host the records give (RFC 5922 section 7.3). For HTTPS, the port is 443.
    pub async fn connect_any(&self, targets: &[Target]) -> Result<TlsStream, HandshakeError> {
        let (mut names, mut lookups) = (Vec::new(), Vec::new());
        for target in targets {
            names.push(server_name(target.name())?);
            lookups.push(self.look_up(target));
        }
        self.race(&names, lookups).await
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
        let name = server_name(name)?;
        let outcome = self.handshake(&name, io, address, None).await;
        outcome.map_err(|failure| failure.error)
    }

    /// A plain connection by the same dialler, for an upstream.
    #[doc(hidden)]
    pub async fn connect_plain(
        &self,
        host: &str,
        port: u16,
        limit: Duration,
    ) -> io::Result<TcpStream> {
        let keep = async |tcp: TcpStream, _| {
            tune(&tcp);
            Ok(tcp)
        };
        match self
            .admission
            .settings
            .dialer
            .dial((host, port), limit, keep)
            .await
        {
            Ok(tcp) => Ok(tcp),
            Err(DialError::Unreachable(error) | DialError::Failed(error)) => Err(error),
            Err(DialError::Timeout) => Err(io::ErrorKind::TimedOut.into()),
        }
    }

    #[doc(hidden)]
    pub fn requirement(&self) -> &Requirement {
        &self.demands.requirement
    }

    async fn look_up(&self, target: &Target) -> io::Result<Vec<SocketAddr>> {
        let dialer = &self.admission.settings.dialer;
        match target.port() {
            None if self.name_rule == NameRule::Sip => dialer.sip_addresses(target.host()).await,
            port => {
                dialer
                    .addresses(target.host(), port.unwrap_or(HTTPS_PORT))
                    .await
            }
        }
    }

    /// `names` and `lookups` have one entry for each host.
    async fn race(
        &self,
        names: &[ServerName<'static>],
        lookups: Vec<impl Future<Output = io::Result<Vec<SocketAddr>>>>,
    ) -> Result<TlsStream, HandshakeError> {
        let settings = &self.admission.settings;
        let limit = settings.limits.handshake_timeout;
        let establish = |tcp, attempt: Attempt| self.establish(&names[attempt.host], tcp, attempt);

        let error = match settings.dialer.dial_any(lookups, limit, establish).await {
            Ok(stream) => return Ok(stream),
            // The handshake has audited this.
            Err(DialError::Failed(error)) => return Err(error),
            Err(DialError::Unreachable(error)) => error.into(),
            Err(DialError::Timeout) => HandshakeError::Timeout(limit),
        };

        self.admission
            .unproved(None, names.first())
            .unreachable(&error);
        Err(error)
    }

    async fn establish(
        &self,
        name: &ServerName<'static>,
        tcp: TcpStream,
        attempt: Attempt,
    ) -> Result<TlsStream, HandshakeError> {
        let address = attempt.address;
        tune(&tcp);
        let failure = match self
            .handshake(name, tcp, Some(address), Some(&attempt))
            .await
        {
            Ok(stream) => return Ok(stream),
            Err(failure) if failure.was_resumed => failure,
            Err(failure) => return Err(failure.error),
        };

        // The session held the server's old certificate, and it may have a good one by now.
        let limit = self.admission.settings.limits.handshake_timeout;
        let Ok(Ok(tcp)) = timeout(limit, TcpStream::connect(address)).await else {
            return Err(failure.error);
        };
        tune(&tcp);
        let outcome = self
            .handshake(name, tcp, Some(address), Some(&attempt))
            .await;
        outcome.map_err(|failure| failure.error)
    }

    async fn handshake<IO>(
        &self,
        name: &ServerName<'static>,
        io: IO,
        address: Option<SocketAddr>,
        attempt: Option<&Attempt>,
    ) -> Result<TlsStream<IO>, Failure>
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let config = self.config.get(self.own.edition(), || self.build_config());
        let (server, attempt) = (name.clone(), attempt.cloned());
        let exchange = async move {
            let tls = tokio_rustls::TlsConnector::from(config);
            let outcome = tls.connect(server, io).into_fallible().await;

            // A TLS error, unlike a reset, comes from a server that is alive.
            let is_answered = match &outcome {
                Ok(_) => true,
                Err((error, _)) => error.kind() == io::ErrorKind::InvalidData,
            };
            if is_answered && let Some(attempt) = attempt {
                attempt.answered();
            }
            outcome
        };

        let handshake = Handshake {
            admission: &self.admission,
            demands: &self.demands,
            address,
            server: Some((name, self.name_rule)),
            is_optional: false,
            key_may_block: self.own.key_may_block(),
        };
        let outcome = handshake.run(Box::pin(exchange)).await;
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
