use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use ng911_identity::Requirement;
use ng911_pki::{BlockList, Certificate, NameRule, Purpose, Reason, Refusal};
use rustls::client::Resumption;
use rustls::server::NoServerSessionStorage;
use rustls::{ClientConfig, ServerConfig};

use crate::admission::{Demands, Mode, Shared};
use crate::config::{Settings, Sources};
use crate::{
    Acceptor, Builder, ClientVerifier, ConfigError, Connector, Decision, Peer, ServerVerifier,
    audit, background,
};

/// One element's identity, its trust, and what it knows about revocation.
///
/// Build one for each process and clone it freely. A background thread keeps its status fresh
/// until the last clone, and the last connection made through it, is dropped.
#[derive(Clone)]
pub struct Ng911Tls {
    shared: Arc<Shared>,
}

impl Ng911Tls {
    /// Starts a configuration.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn start(sources: Sources, settings: Settings) -> Result<Self, ConfigError> {
        Ok(Self {
            shared: background::start(sources, settings)?,
        })
    }

    /// Admits clients. A certificate is required unless [`Acceptor::optional_certificate`] is set.
    pub fn acceptor(&self) -> Acceptor {
        Acceptor::new(self.shared.clone(), self.demands(Requirement::anyone()))
    }

    /// Dials servers that are members of the PKI. [`Connector::require`] demands more, or less.
    pub fn connector(&self) -> Connector {
        Connector::new(self.shared.clone(), self.demands(Requirement::member()))
    }

    /// Our own certificate, as it is served now.
    pub fn certificate(&self) -> Option<Certificate> {
        self.shared.own.certificate()
    }

    /// Our own certificate and the others that are sent with it.
    pub fn chain(&self) -> Vec<Certificate> {
        self.shared
            .own
            .identity()
            .map(|own| own.chain.clone())
            .unwrap_or_default()
    }

    /// What the last load set aside or found doubtful. These are also logged.
    pub fn warnings(&self) -> Vec<String> {
        self.shared.warnings()
    }

    /// Says what admission would make of `chain`, leaf first, by the same code and with no audit.
    pub async fn decide(
        &self,
        chain: &[Certificate],
        purpose: Purpose,
        requirement: Requirement,
    ) -> Decision {
        self.shared.decide(chain, purpose, requirement).await
    }

    fn demands(&self, requirement: Requirement) -> Demands {
        Demands {
            requirement,
            confirmed: self.shared.settings.require_confirmed,
        }
    }
}

/// Changes while running. Open connections go on unless the change excludes their peer, and an
/// error leaves trust and identity as they were.
impl Ng911Tls {
    /// Reads every file again. This blocks on the files.
    pub fn reload(&self) -> Result<(), ConfigError> {
        self.shared.reload(|_| {})
    }

    /// Replaces whom we trust and who we are with what `builder` says, and ignores the rest of
    /// it. The block list stays unless `builder` has one. This blocks on the files.
    pub fn reconfigure(&self, builder: Builder) -> Result<(), ConfigError> {
        self.shared.reload(|sources| {
            let old = std::mem::replace(sources, builder.sources);
            sources.block_list = sources.block_list.take().or(old.block_list);
        })
    }

    /// Replaces the block list, and ends the connections of those on it.
    pub fn set_block_list(&self, block_list: BlockList) {
        self.shared.set_block_list(block_list);
    }
}

/// For stacks that make their own TLS connections. [`ClientVerifier`] says what these lack.
impl Ng911Tls {
    /// A verifier that requires a client certificate.
    pub fn client_verifier(&self) -> Arc<ClientVerifier> {
        ClientVerifier::new(
            self.shared.clone(),
            self.demands(Requirement::anyone()),
            Mode::Bare,
            true,
        )
    }

    /// A verifier for HTTPS servers that must meet `requirement`.
    pub fn server_verifier(&self, requirement: Requirement) -> Arc<ServerVerifier> {
        ServerVerifier::new(
            self.shared.clone(),
            self.demands(requirement),
            Mode::Bare,
            NameRule::Https,
        )
    }

    /// A server configuration with our identity and [`client_verifier`](Self::client_verifier).
    /// It never resumes a session.
    pub fn server_config(&self) -> ServerConfig {
        let builder = self
            .shared
            .settings
            .server
            .clone()
            .with_client_cert_verifier(self.client_verifier());
        let mut config = builder.with_cert_resolver(self.shared.own.clone());
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        config
    }

    /// A client configuration with our identity and [`server_verifier`](Self::server_verifier).
    /// It never resumes a session.
    pub fn client_config(&self, requirement: Requirement) -> ClientConfig {
        let builder = self.shared.settings.client.clone().dangerous();
        let builder = builder.with_custom_certificate_verifier(self.server_verifier(requirement));
        let mut config = builder.with_client_cert_resolver(self.shared.own.clone());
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
        let presented = connection
            .peer_certificates()
            .filter(|_| !connection.is_handshaking());
        let presented = presented.map(<[_]>::to_vec);
        let (shared, demands) = (self.shared.clone(), self.demands(Requirement::anyone()));
        async move {
            let admission = async {
                let presented = presented.ok_or(Reason::NoCertificate)?;
                let chain = shared.examine(&presented, None, purpose, &demands).await?;
                chain.check(&demands, shared.settings.time.now())?;
                Ok(Peer::new(&shared, chain, demands.confirmed, address, None))
            };
            let outcome = admission.await;
            match &outcome {
                Ok(peer) => audit::admission(peer.now(), address, Some(peer), purpose),
                Err(refusal) => audit::refusal(shared.settings.time.now(), address, refusal),
            }
            outcome
        }
    }
}

impl fmt::Debug for Ng911Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ng911Tls")
            .field("certificate", &self.certificate())
            .finish_non_exhaustive()
    }
}
