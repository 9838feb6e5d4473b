use std::net::SocketAddr;
use std::sync::{Arc, Weak};

use ng911_identity::Requirement;
use ng911_pki::{NameRule, Purpose, Refusal, Timestamp};
use rustls::pki_types::{CertificateDer, ServerName};

use crate::audit::{Event, Unproved};
use crate::chains::{Chain, Chains, Findings};
use crate::config::Settings;
use crate::connections::{Connection, Peer, Registry, Sever};
use crate::keep_alive::KeepAlive;

/// Turns the far end of a finished handshake into a [`Peer`], or refuses it.
pub(crate) struct Admission {
    pub(crate) settings: Arc<Settings>,
    pub(crate) chains: Arc<Chains>,
    pub(crate) registry: Arc<Registry>,
    keep_alive: KeepAlive,
}

/// The far end of a finished handshake.
pub(crate) struct Applicant<'a> {
    /// Its certificates, leaf first.
    pub(crate) presented: &'a [CertificateDer<'static>],
    /// What the verifier made of them in this handshake. A resumed one runs no verifier.
    pub(crate) findings: Findings,
    pub(crate) purpose: Purpose,
    /// The name that its certificate must have.
    pub(crate) name: Option<(&'a ServerName<'a>, NameRule)>,
    pub(crate) address: Option<SocketAddr>,
    /// What to close if it is evicted.
    pub(crate) stream: Option<Weak<dyn Sever>>,
}

/// What one acceptor or connector asks of a peer beyond a good path.
#[derive(Clone, Debug)]
pub(crate) struct Demands {
    pub(crate) requirement: Requirement,
    /// Of members; the requirement alone decides on outsiders.
    pub(crate) confirmed: bool,
    /// A client that would be refused is anonymous instead.
    pub(crate) is_lenient: bool,
}

impl Admission {
    pub(crate) fn new(
        settings: Arc<Settings>,
        chains: Arc<Chains>,
        registry: Arc<Registry>,
        keep_alive: KeepAlive,
    ) -> Self {
        Self {
            settings,
            chains,
            registry,
            keep_alive,
        }
    }

    /// Runs on every connection that has a certificate, resumed ones included, and audits the
    /// outcome.
    pub(crate) async fn admit(
        &self,
        applicant: Applicant<'_>,
        demands: &Demands,
    ) -> Result<Peer, Refusal> {
        let address = applicant.address;
        let chain = match self.judge(&applicant, demands).await {
            Ok(chain) => chain,
            Err(refusal) => {
                let far_end = self.unproved(address, applicant.name.map(|(name, _)| name));
                match demands.is_lenient {
                    true => far_end.set_aside(&refusal),
                    false => far_end.refused(&refusal),
                }
                return Err(refusal);
            }
        };

        let connection = Connection {
            address,
            needs_confirmed: demands.confirmed,
            is_lenient: demands.is_lenient,
            stream: applicant.stream,
        };
        let keep_alive = self.keep_alive.clone();
        let peer = self.registry.register(chain, connection, keep_alive);

        let event = Event {
            time: self.settings.time.now(),
            address,
            peer: Some(&peer),
        };
        event.admitted(peer.standing(), applicant.purpose);
        Ok(peer)
    }

    /// Audits a client that is let in with no certificate.
    pub(crate) fn admit_anonymous(&self, address: Option<SocketAddr>) {
        let event = Event {
            time: self.settings.time.now(),
            address,
            peer: None,
        };
        event.admitted("anonymous", Purpose::Client);
    }

    /// For the audit of a handshake that gives no peer.
    pub(crate) fn unproved<'a>(
        &self,
        address: Option<SocketAddr>,
        dialled: Option<&'a ServerName<'a>>,
    ) -> Unproved<'a> {
        Unproved {
            time: self.settings.time.now(),
            address,
            dialled,
        }
    }

    /// `requirement`, with the configured default for confirmed status.
    pub(crate) fn demands(&self, requirement: Requirement) -> Demands {
        Demands {
            requirement,
            confirmed: self.settings.require_confirmed,
            is_lenient: false,
        }
    }

    /// Rises when a [`ClientVerifier`](crate::ClientVerifier) would name other CAs.
    pub(crate) fn ca_names_edition(&self) -> u64 {
        match self.settings.ca_names {
            true => self.chains.trust().anchors_edition,
            false => 0,
        }
    }

    async fn judge(
        &self,
        applicant: &Applicant<'_>,
        demands: &Demands,
    ) -> Result<Arc<Chain>, Refusal> {
        let chain = self
            .chains
            .examine(
                applicant.presented,
                &applicant.findings,
                applicant.purpose,
                demands.needs_confirmed(),
            )
            .await?;

        if let Some((name, rule)) = applicant.name {
            chain.path.check_name(name, rule)?;
        }
        demands.check(&chain, self.settings.time.now())?;
        Ok(chain)
    }
}

impl Demands {
    /// The last steps of admission, on what is known now.
    pub(crate) fn check(&self, chain: &Chain, now: Timestamp) -> Result<(), Refusal> {
        chain.check_unrevoked(now)?;
        if self.confirmed {
            chain.check_confirmed(now)?;
        }
        chain.check_requirement(&self.requirement, chain.status(now))
    }

    /// Whether a member would be refused for want of confirmed status.
    pub(super) fn needs_confirmed(&self) -> bool {
        self.confirmed || self.requirement.demands_confirmed()
    }
}
