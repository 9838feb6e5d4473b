use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use ng911_identity::Requirement;
use ng911_pki::{BlockList, Certificate, NameRule, Purpose, Refusal};
use rustls::client::Resumption;
use rustls::server::NoServerSessionStorage;
use rustls::{ClientConfig, ServerConfig};

use crate::admission::{Admission, Applicant, ClientVerifier, Decision, Mode, ServerVerifier};
use crate::background::{Background, Upkeep};
use crate::builder::Builder;
use crate::chains::{Chains, Findings};
use crate::config::{Options, Settings};
use crate::connections::{OpenConnection, Peer, Registry};
use crate::credentials::Credentials;
use crate::error::ConfigError;
use crate::net::{Acceptor, Connector};
use crate::status::{CaSources, Evidence, StatusStore};

/// One element's identity, its trust, and what it knows about revocation.
///
/// Build one for each process and clone it freely. A background thread keeps its status fresh
/// until the last clone, and the last connection made through it, is dropped. That last drop
/// waits for the thread to stop, normally for under a millisecond. Let it happen before the
/// process exits, so that the cache folder is complete.
#[derive(Clone)]
pub struct Ng911Tls {
    pub(crate) admission: Arc<Admission>,
    pub(crate) credentials: Arc<Credentials>,
    options: Arc<Options>,
}

impl Builder {
    /// Reads the files and starts the thread that keeps status fresh.
    ///
    /// This blocks on files, never on the network, and needs no async runtime.
    pub fn build(self) -> Result<Ng911Tls, ConfigError> {
        let settings = Arc::new(Settings::new(self.options.clone())?);
        let background = Background::new()?;

        let status = Arc::new(StatusStore::new(
            settings.clone(),
            background.handle.clone(),
        ));
        let chains = Arc::new(Chains::new(settings.clone(), status.clone()));
        let registry = Arc::new(Registry::new(settings.clone(), chains.clone()));
        let credentials = Arc::new(Credentials::new(settings.clone(), status, chains.clone()));
        credentials.reload(|sources| *sources = self.sources)?;

        let keep_alive = background.start(Upkeep {
            settings: settings.clone(),
            chains: chains.clone(),
            credentials: credentials.clone(),
            registry: registry.clone(),
        })?;

        Ok(Ng911Tls {
            admission: Arc::new(Admission::new(settings, chains, registry, keep_alive)),
            credentials,
            options: Arc::new(self.options),
        })
    }
}

impl Ng911Tls {
    /// Starts a configuration.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Admits clients. A certificate is required unless [`Acceptor::optional_certificate`] is set.
    pub fn acceptor(&self) -> Acceptor {
        let demands = self.admission.demands(Requirement::anyone());
        Acceptor::new(
            self.admission.clone(),
            self.credentials.own.clone(),
            demands,
        )
    }

    /// Dials servers that are members of the PKI. [`Connector::require`] demands more, or less.
    pub fn connector(&self) -> Connector {
        let demands = self.admission.demands(Requirement::member());
        Connector::new(
            self.admission.clone(),
            self.credentials.own.clone(),
            demands,
        )
    }

    /// Our own certificate, as it is served now.
    pub fn certificate(&self) -> Option<Certificate> {
        self.credentials.own.certificate()
    }

    /// Our own certificate and the others that are sent with it.
    pub fn chain(&self) -> Vec<Certificate> {
        self.credentials
            .own
            .identity()
            .map(|own| own.chain.clone())
            .unwrap_or_default()
    }

    /// What the last load set aside or found doubtful. These are also logged.
    pub fn warnings(&self) -> Vec<String> {
        self.credentials.warnings()
    }

    /// Says what admission would make of `chain`, leaf first, by the same code and with no audit.
    pub async fn decide(
        &self,
        chain: &[Certificate],
        purpose: Purpose,
        requirement: Requirement,
    ) -> Decision {
        self.admission.decide(chain, purpose, requirement).await
    }
}

/// Changes while running. Open connections go on unless the change excludes their peer, and an
/// error leaves trust and identity as they were.
impl Ng911Tls {
    /// Reads every file again. This blocks on the files.
    pub fn reload(&self) -> Result<(), ConfigError> {
        self.credentials.reload(|_| {})
    }

    /// Replaces whom we trust and who we are with what `builder` says. The block list stays unless
    /// `builder` has one. This blocks on the files.
    ///
    /// The other settings are fixed. Each one that `builder` would change, if only back to its
    /// default, is named in a [warning](Self::warnings).
    ///
    /// ```
    /// let builder = ng911_testkit::TestPki::new()?.trust()?;
    /// let tls = builder.clone().build()?;
    ///
    /// tls.reconfigure(builder.require_confirmed(true))?;
    /// assert!(tls.warnings()[0].starts_with("`require_confirmed` keeps the value"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reconfigure(&self, mut builder: Builder) -> Result<(), ConfigError> {
        builder.sources.left_out = builder.options.changes_from(&self.options);
        self.replace_sources(builder)
    }

    /// Replaces the block list, and ends the connections of those on it.
    pub fn set_block_list(&self, block_list: BlockList) {
        self.credentials.set_block_list(block_list);
    }
}

/// For stacks that make their own TLS connections. [`ClientVerifier`] says what these lack.
impl Ng911Tls {
    /// A verifier that requires a client certificate.
    pub fn client_verifier(&self) -> Arc<ClientVerifier> {
        ClientVerifier::new(
            self.admission.clone(),
            self.admission.demands(Requirement::anyone()),
            Mode::Bare,
            true,
        )
    }

    /// A verifier for HTTPS servers that must meet `requirement`.
    pub fn server_verifier(&self, requirement: Requirement) -> Arc<ServerVerifier> {
        ServerVerifier::new(
            self.admission.clone(),
            self.admission.demands(requirement),
            Mode::Bare,
            NameRule::Https,
        )
    }

    /// A server configuration with our identity and [`client_verifier`](Self::client_verifier).
    /// It never resumes a session.
    pub fn server_config(&self) -> ServerConfig {
        let builder = self
            .admission
            .settings
            .server
            .clone()
            .with_client_cert_verifier(self.client_verifier());
        let mut config = builder.with_cert_resolver(self.credentials.own.clone());
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        config
    }

    /// A client configuration with our identity and [`server_verifier`](Self::server_verifier).
    /// It never resumes a session.
    pub fn client_config(&self, requirement: Requirement) -> ClientConfig {
        let builder = self.admission.settings.client.clone().dangerous();
        let builder = builder.with_custom_certificate_verifier(self.server_verifier(requirement));
        let mut config = builder.with_client_cert_resolver(self.credentials.own.clone());
        config.resumption = Resumption::disabled();
        config
    }

    /// Admits the peer of a finished handshake, waiting for its status as an [`Acceptor`] does.
    ///
    /// The connection must come from [`server_config`](Self::server_config) or
    /// [`client_config`](Self::client_config), which check that the peer holds its key and, for
    /// a server, its name. Close the connection on a refusal, and when [`Peer::lapsed`] completes.
    pub fn admit(
        &self,
        connection: &rustls::CommonState,
        purpose: Purpose,
        address: Option<SocketAddr>,
    ) -> impl Future<Output = Result<Peer, Refusal>> + Send + use<> {
        // Until the handshake is over, nothing proves that the certificates are the peer's own.
        let presented = match connection.peer_certificates() {
            Some(certificates) if !connection.is_handshaking() => certificates.to_vec(),
            _ => Vec::new(),
        };

        let admission = self.admission.clone();
        async move {
            let applicant = Applicant {
                presented: &presented,
                findings: Findings::default(),
                purpose,
                name: None,
                address,
                stream: None,
            };
            let demands = admission.demands(Requirement::anyone());
            admission.admit(applicant, &demands).await
        }
    }
}

/// For the proxies in our other crates.
#[doc(hidden)]
impl Ng911Tls {
    /// As [`reconfigure`](Self::reconfigure), for a caller that warns of the fixed settings itself.
    pub fn replace_sources(&self, builder: Builder) -> Result<(), ConfigError> {
        self.credentials.reload(|sources| {
            let old = std::mem::replace(sources, builder.sources);
            sources.block_list = sources.block_list.take().or(old.block_list);
        })
    }

    pub fn now(&self) -> ng911_pki::Timestamp {
        self.admission.settings.time.now()
    }

    /// Runs `handle` for each plain connection until `shutdown`, and then gives those their `grace`.
    pub async fn serve_plain<F: Future<Output = ()> + Send + 'static>(
        &self,
        tcp: tokio::net::TcpListener,
        shutdown: impl Future<Output = ()>,
        grace: std::time::Duration,
        handle: impl Fn(tokio::net::TcpStream) -> F,
    ) {
        let limit = self.admission.settings.limits.connections;
        crate::net::serve_plain(tcp, limit, shutdown, grace, handle).await;
    }
}

/// For the gateway's status page. These take time linear in what they list.
#[doc(hidden)]
impl Ng911Tls {
    pub fn connections(&self) -> Vec<OpenConnection> {
        self.admission.registry.list()
    }

    pub fn status_sources(&self) -> Vec<CaSources> {
        self.admission.chains.status.survey()
    }

    pub fn anchors(&self) -> Vec<Certificate> {
        self.admission.chains.trust().store.anchors().to_vec()
    }

    pub fn own_evidence(&self) -> Vec<Evidence> {
        self.credentials.own.evidence(self.now())
    }

    /// Why the last reload failed, if it did. This waits for one that is under way.
    pub fn reload_failure(&self) -> Option<String> {
        self.credentials.failure()
    }
}

impl fmt::Debug for Ng911Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ng911Tls")
            .field("certificate", &self.certificate())
            .finish_non_exhaustive()
    }
}
