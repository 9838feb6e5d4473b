use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use rustls::ServerConfig;
use rustls::server::NoServerSessionStorage;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::handshake::{ConfigCell, Handshake, tune};
use super::network::Network;
use super::opening::{OpeningError, await_first_flight, read_proxy_header};
use super::sessions::Sessions;
use super::stream::TlsStream;
use super::throttle::{RateLimiter, Throttle};
use crate::admission::{Admission, ClientVerifier, Demands, Mode};
use crate::audit::Event;
use crate::connections::Peer;
use crate::credentials::OwnCertificate;
use crate::error::{ConfigError, HandshakeError};

/// The server's side of mutual TLS. No application byte passes until the client is admitted.
///
/// Clones share a session cache. A session never resumes on another acceptor, and a resumed one
/// goes through admission again.
///
/// ```
/// use ng911_tls::Role;
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let pki = ng911_testkit::TestPki::new()?;
/// let (psap, esrp) = (pki.element([Role::PSAP])?, pki.element([Role::ESRP])?);
///
/// let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
/// let mut listener = psap.acceptor().listen(tcp);
///
/// let (connector, address) = (esrp.connector(), listener.local_addr()?);
/// let (stream, _) = tokio::join!(listener.accept(), connector.connect("localhost", address));
/// assert_eq!(stream.peer().unwrap().roles(), [Role::ESRP]);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Acceptor {
    pub(super) admission: Arc<Admission>,
    own: Arc<OwnCertificate>,
    demands: Demands,
    is_optional: bool,
    alpn: Arc<[Vec<u8>]>,
    explains_denials: bool,
    proxies: Arc<[Network]>,
    rate_limiter: Option<Arc<RateLimiter>>,
    config: Arc<ConfigCell<ServerConfig>>,
}

impl Acceptor {
    pub(crate) fn new(
        admission: Arc<Admission>,
        own: Arc<OwnCertificate>,
        demands: Demands,
    ) -> Self {
        let settings = &admission.settings;
        let limiter = |rate| Arc::new(RateLimiter::new(rate, settings.time.clone()));
        let rate_limiter = settings.limits.non_member_rate.map(limiter);

        Self {
            admission,
            own,
            demands,
            is_optional: false,
            alpn: Arc::default(),
            explains_denials: true,
            proxies: Arc::default(),
            rate_limiter,
            config: ConfigCell::new(),
        }
    }

    /// Also admits clients that present no certificate. One that presents a bad one still fails,
    /// unless the acceptor is [lenient](Self::lenient_certificate).
    #[must_use]
    pub fn optional_certificate(self, on: bool) -> Self {
        Self {
            is_optional: on,
            config: ConfigCell::new(),
            ..self
        }
    }

    /// Admits every client. One whose certificate is missing, or fails any check, is anonymous: its
    /// stream has no [`Peer`], and the audit event says why.
    ///
    /// That includes a client that does not prove that it holds its certificate's key. A member
    /// whose certificate fails later is cut off, and is anonymous when it connects again.
    ///
    /// ```
    /// use ng911_testkit::{Flaw, Spec, TestPki};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pki = TestPki::new()?;
    /// let acceptor = pki.element(["BCF"])?.acceptor().lenient_certificate(true);
    /// let mut listener = acceptor.listen(tokio::net::TcpListener::bind("127.0.0.1:0").await?);
    ///
    /// let forged = pki.issue(Spec::element("carrier.test", ["ESRP"]).flaw(Flaw::BadSignature))?;
    /// let (connector, address) = (pki.tls(&forged)?.build()?.connector(), listener.local_addr()?);
    /// let (stream, _) = tokio::join!(listener.accept(), connector.connect("localhost", address));
    /// assert!(stream.peer().is_none());
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn lenient_certificate(mut self, on: bool) -> Self {
        self.demands.is_lenient = on;
        self.config = ConfigCell::new();
        self
    }

    /// Overrides [`Builder::require_confirmed`](crate::Builder::require_confirmed) for this acceptor.
    #[must_use]
    pub fn require_confirmed(mut self, on: bool) -> Self {
        self.demands.confirmed = on;
        self
    }

    /// With `false`, no 403 on this acceptor's connections says why, whichever layer, router or
    /// extractor it comes from. The audit event still does, and so does a TLS alert.
    #[must_use]
    pub fn explain_denials(mut self, on: bool) -> Self {
        self.explains_denials = on;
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

    /// Expects a PROXY header, version 1 or 2, from `senders` and from nobody else.
    ///
    /// The client that it names takes the sender's place in [`remote_addr`], the audit log and the
    /// limits. List only load balancers: a sender can name any address. This adds to those given
    /// before, and does not apply to [`accept_io`](Self::accept_io).
    ///
    /// [`remote_addr`]: crate::ConnectionInfo::remote_addr
    ///
    /// ```
    /// use tokio::io::AsyncWriteExt;
    /// use tokio::net::{TcpListener, TcpStream};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pki = ng911_testkit::TestPki::new()?;
    /// let acceptor = pki.element(["PSAP"])?.acceptor().proxy_protocol_from(["127.0.0.1".parse()?]);
    /// let mut listener = acceptor.listen(TcpListener::bind("127.0.0.1:0").await?);
    ///
    /// let mut tcp = TcpStream::connect(listener.local_addr()?).await?;
    /// tcp.write_all(b"PROXY TCP4 192.0.2.7 192.0.2.1 40000 5061\r\n").await?;
    /// let connector = pki.element(["ESRP"])?.connector();
    /// let (stream, _) = tokio::join!(listener.accept(), connector.connect_io("localhost", tcp, None));
    /// assert_eq!(stream.info().remote_addr, Some("192.0.2.7:40000".parse()?));
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn proxy_protocol_from(mut self, senders: impl IntoIterator<Item = Network>) -> Self {
        self.proxies = self.proxies.iter().copied().chain(senders).collect();
        self
    }

    /// Shakes hands with one client and admits it.
    ///
    /// The handshake runs in the caller's task. To serve many clients use [`listen`](Self::listen),
    /// which keeps a storm of handshakes from delaying open connections.
    pub async fn accept(&self, mut tcp: TcpStream) -> Result<TlsStream, HandshakeError> {
        tune(&tcp);

        let mut address = tcp.peer_addr().ok();
        if let Some(sender) = address
            && self.is_proxy(sender)
        {
            address = Some(self.read_proxy_header(&mut tcp, sender).await?);
        }
        self.accept_tcp(tcp, address).await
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
        // Both only rise, so the sum changes when either does.
        let edition = self.own.edition() + self.admission.ca_names_edition();
        let config = self.config.get(edition, || self.build_config());
        let tls = tokio_rustls::TlsAcceptor::from(config);
        let handshake = Handshake {
            admission: &self.admission,
            demands: &self.demands,
            address,
            server: None,
            is_optional: self.admits_anonymous(),
            key_may_block: self.own.key_may_block(),
        };

        let outcome = handshake
            .run(Box::pin(tls.accept(io).into_fallible()))
            .await;
        let mut stream = outcome.map_err(|failure| failure.error)?;
        stream.explain_denials(self.explains_denials);

        if let Some(limiter) = &self.rate_limiter
            && !stream.peer().is_some_and(Peer::is_member)
        {
            let peer = stream.peer().cloned();
            stream.set_throttle(Throttle::new(limiter.clone(), address, peer));
        }
        Ok(stream)
    }

    /// Fails if it has no certificate to present, so that a server can say so at once.
    #[doc(hidden)]
    pub fn check_identity(&self) -> io::Result<()> {
        match self.own.certificate() {
            Some(_) => Ok(()),
            None => Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                ConfigError::NoIdentity,
            )),
        }
    }

    pub(super) fn is_proxy(&self, sender: SocketAddr) -> bool {
        self.proxies
            .iter()
            .any(|network| network.contains(sender.ip()))
    }

    /// Gives the client's address.
    pub(super) async fn read_proxy_header(
        &self,
        tcp: &mut TcpStream,
        sender: SocketAddr,
    ) -> Result<SocketAddr, HandshakeError> {
        let client = self.open(Some(sender), read_proxy_header(tcp)).await?;
        Ok(client.unwrap_or(sender))
    }

    /// The wait for the client's first bytes has a deadline of its own, so that the time which
    /// those spend in a listener's queue does not count against the handshake.
    pub(super) async fn accept_tcp(
        &self,
        tcp: TcpStream,
        client: Option<SocketAddr>,
    ) -> Result<TlsStream, HandshakeError> {
        self.open(client, await_first_flight(&tcp)).await?;
        self.accept_io(tcp, client).await
    }

    /// Bounds a step that comes before TLS, and audits its failure.
    async fn open<T>(
        &self,
        address: Option<SocketAddr>,
        step: impl Future<Output = Result<T, OpeningError>>,
    ) -> Result<T, HandshakeError> {
        let settings = &self.admission.settings;
        let limit = settings.limits.handshake_timeout;

        let error = match timeout(limit, step).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(OpeningError::Io(error))) => HandshakeError::Io(error),
            Err(_) => HandshakeError::Timeout(limit),
            Ok(Err(bad_header)) => {
                let event = Event {
                    time: settings.time.now(),
                    address,
                    peer: None,
                };
                event.warn("failed", "proxy_header", &bad_header);

                let error = io::Error::new(io::ErrorKind::InvalidData, bad_header);
                return Err(HandshakeError::Io(error));
            }
        };

        self.admission.unproved(address, None).failed(&error);
        Err(error)
    }

    fn admits_anonymous(&self) -> bool {
        self.is_optional || self.demands.is_lenient
    }

    fn build_config(&self) -> ServerConfig {
        let (admission, demands) = (self.admission.clone(), self.demands.clone());
        let is_mandatory = !self.admits_anonymous();
        let verifier = ClientVerifier::new(admission, demands, Mode::BeforeAdmission, is_mandatory);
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
                size => (Sessions::new(size) as _, 1),
            };
        config
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acceptor")
            .field("is_optional", &self.is_optional)
            .field("is_lenient", &self.demands.is_lenient)
            .finish_non_exhaustive()
    }
}
