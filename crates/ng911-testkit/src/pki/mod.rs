use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use ng911_tls::pki::RevocationReason;
use ng911_tls::{Builder, Certificate, Ng911Tls, Role};

use crate::service::{self, Service};
use crate::spec::KeySource;
use crate::state::State;
use crate::state::registry::Record;
use crate::{Channel, Credential, Error, Fault, Habits, KeyKind, Kind, Spec, TestClock};

mod folder;
pub(crate) mod options;
mod peers;

/// A PKI with its OCSP, CRL and CA certificate service, which stops when this is dropped.
///
/// Certificates are known by name. The service runs on a thread of its own, so this works in any
/// test, with or without a runtime.
pub struct TestPki {
    state: Arc<State>,
    key_kind: Option<KeyKind>,
    issued: AtomicUsize,
    service: Option<Service>,
}

/// Starting its status service.
impl TestPki {
    fn empty(address: SocketAddr, key_kind: Option<KeyKind>, serves: bool) -> Result<Self, Error> {
        let listener = serves.then(|| service::bind(address)).transpose()?;
        let address = listener
            .as_ref()
            .and_then(|l| l.local_addr().ok())
            .unwrap_or(address);
        let state = Arc::new(State::new(address, None));
        let service = listener
            .map(|listener| Service::start(listener, state.clone()))
            .transpose()?;
        Ok(Self {
            state,
            key_kind,
            issued: 0.into(),
            service,
        })
    }

    /// Starts the status service of a PKI that was [opened](Self::open), if it is not running.
    pub fn serve(&mut self) -> Result<(), Error> {
        if self.service.is_none() {
            self.service = Some(Service::start(
                service::bind(self.address())?,
                self.state.clone(),
            )?);
        }
        Ok(())
    }

    /// As [`serve`](Self::serve), on another address. Only what is issued from now on names it.
    pub fn serve_at(&mut self, address: SocketAddr) -> Result<(), Error> {
        let running = || Error::Invalid("the status service is already running".into());
        let state = Arc::get_mut(&mut self.state).ok_or_else(running)?;
        let listener = service::bind(address)?;
        state.address = listener.local_addr().unwrap_or(address);
        self.service = Some(Service::start(listener, self.state.clone())?);
        Ok(())
    }
}

/// Elements and peers for tests.
impl TestPki {
    /// A new element with `roles`, which trusts this PKI and can serve as `localhost`.
    pub fn element(
        &self,
        roles: impl IntoIterator<Item = impl Into<Role>>,
    ) -> Result<Ng911Tls, Error> {
        let id = format!(
            "element-{}.state.test",
            self.issued.fetch_add(1, Ordering::Relaxed)
        );
        Ok(self.tls(&self.issue(Spec::element(id, roles))?)?.build()?)
    }

    /// A configuration with `credential` as its identity, and this PKI's first root and clock.
    pub fn tls(&self, credential: &Credential) -> Result<Builder, Error> {
        Ok(self.trust()?.identity(credential.identity()?))
    }

    /// A configuration with this PKI's first root and clock, and no identity.
    pub fn trust(&self) -> Result<Builder, Error> {
        Ok(Ng911Tls::builder()
            .anchors([self.anchor()?])
            .clock(self.clock().clone())
            .anonymous())
    }

    /// The first root.
    pub fn root(&self) -> Result<Credential, Error> {
        self.first(Kind::Root)
    }

    /// The first root's certificate.
    pub fn anchor(&self) -> Result<Certificate, Error> {
        Ok(self.root()?.certificate().clone())
    }

    /// The clock that certificates and evidence are dated by.
    pub fn clock(&self) -> &TestClock {
        &self.state.clock
    }
}

/// Issuing and revoking.
impl TestPki {
    /// The credential called `name`.
    pub fn get(&self, name: &str) -> Result<Credential, Error> {
        Ok(self.state.registry.read().get(name)?.credential.clone())
    }

    /// The name of the CA that [`issue`](Self::issue) uses: the first ICA, or else the first root.
    pub fn default_issuer(&self) -> Result<String, Error> {
        Ok(self
            .first(Kind::Ica)
            .or_else(|_| self.first(Kind::Root))?
            .name)
    }

    /// Issues under the [default issuer](Self::default_issuer), with a name made up.
    pub fn issue(&self, spec: Spec) -> Result<Credential, Error> {
        self.issue_under(&self.default_issuer()?, spec)
    }

    /// Issues under the CA called `issuer`, with a name made up.
    pub fn issue_under(&self, issuer: &str, spec: Spec) -> Result<Credential, Error> {
        let name = format!("issued-{}", self.issued.fetch_add(1, Ordering::Relaxed));
        self.add(&name, Some(issuer), spec)
    }

    /// Issues a certificate called `name`, under `issuer` or else signed with its own key.
    pub fn add(
        &self,
        name: &str,
        issuer: Option<&str>,
        mut spec: Spec,
    ) -> Result<Credential, Error> {
        let registry = self.state.registry.read();
        registry.check_unused(name)?;
        let signer = issuer
            .map(|issuer| registry.get(issuer).map(|r| r.credential.clone()))
            .transpose()?;
        let authority = issuer
            .map(|issuer| {
                registry
                    .authority(issuer)
                    .map(|r| r.credential.name.clone())
            })
            .transpose()?;
        let ordinal = match spec.kind.is_ca() {
            true => {
                1 + registry
                    .records()
                    .iter()
                    .filter(|record| record.kind == spec.kind)
                    .count()
            }
            false => 0,
        };
        drop(registry);

        if let (KeySource::Default, Some(kind)) = (&spec.key, self.key_kind) {
            spec = spec.key_kind(kind);
        }
        if let Some(authority) = &authority {
            let url = |channel, ca| vec![self.state.url(channel, ca)];
            spec.urls
                .ocsp
                .get_or_insert_with(|| url(Channel::Ocsp, authority));
            spec.urls
                .crl
                .get_or_insert_with(|| url(Channel::Crl, authority));
            spec.urls
                .ca_issuers
                .get_or_insert_with(|| url(Channel::CaIssuers, issuer.unwrap_or(authority)));
            spec.urls.repository = spec.kind.is_ca().then(|| url(Channel::CaIssuers, name));
        }
        let mut credential = spec.issue(signer.as_ref(), self.clock().timestamp(), ordinal)?;
        credential.name = name.to_owned();
        let record = Record {
            credential: credential.clone(),
            kind: spec.kind,
            authority,
            revoked: None,
        };
        self.state.registry.write().add(record)?;
        Ok(credential)
    }

    /// Revokes the certificate called `name` for `keyCompromise`, in OCSP and CRL at once.
    pub fn revoke(&self, name: &str) -> Result<(), Error> {
        self.revoke_for(name, RevocationReason::KEY_COMPROMISE)
    }

    /// Revokes the certificate called `name`.
    pub fn revoke_for(&self, name: &str, reason: RevocationReason) -> Result<(), Error> {
        let mut registry = self.state.registry.write();
        let record = registry.get_mut(name)?;
        if record.authority.is_none() {
            return Err(Error::Invalid(format!(
                "{name} is self-signed, so there is no CA to revoke it"
            )));
        }
        record.revoked = Some((self.clock().timestamp(), reason));
        Ok(())
    }

    /// Calls the certificate good again, which is right only after a `certificateHold`.
    pub fn reinstate(&self, name: &str) -> Result<(), Error> {
        self.state.registry.write().get_mut(name)?.revoked = None;
        Ok(())
    }

    fn first(&self, kind: Kind) -> Result<Credential, Error> {
        let registry = self.state.registry.read();
        let found = registry
            .records()
            .iter()
            .find(|r| r.kind == kind && !r.credential.is_foreign);
        found
            .map(|r| r.credential.clone())
            .ok_or_else(|| Error::Invalid(format!("this PKI has no {kind:?}")))
    }
}

/// The status service.
impl TestPki {
    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.state.address
    }

    /// The URL of one of `ca`'s channels.
    pub fn url(&self, channel: Channel, ca: &str) -> String {
        self.state.url(channel, ca)
    }

    /// Where the chain of the credential called `name` is served as PEM, for a signed record's
    /// `x5u`. [`requests`](Self::requests) counts its fetches under [`Channel::CaIssuers`].
    pub fn chain_url(&self, name: &str) -> String {
        self.state.chain_url(name)
    }

    /// Makes `channel` misbehave for every CA, or with `None` work again.
    pub fn set_fault(&self, channel: Channel, fault: impl Into<Option<Fault>>) {
        self.state.behaviour.set_fault(None, channel, fault.into());
    }

    /// Makes `channel` misbehave for one CA, or with `None` do as the others do.
    pub fn set_fault_for(&self, ca: &str, channel: Channel, fault: impl Into<Option<Fault>>) {
        self.state
            .behaviour
            .set_fault(Some(ca), channel, fault.into());
    }

    /// Changes the ways, all of them legal or common, in which the service answers.
    pub fn set_habits(&self, change: impl FnOnce(&mut Habits)) {
        change(&mut self.state.behaviour.habits.lock());
    }

    /// How many requests `channel` has had about `name`: the certificate asked about for OCSP, and
    /// the CA for the others.
    pub fn requests(&self, channel: Channel, name: &str) -> usize {
        self.state.behaviour.count(channel, name)
    }

    /// How many times the complete CRL of the CA called `ca` was sent, as opposed to asked for.
    pub fn crl_downloads(&self, ca: &str) -> usize {
        let downloads = self.state.behaviour.downloads.lock();
        downloads.get(ca).copied().unwrap_or(0)
    }

    /// The current DER CRL of the CA called `ca`.
    pub fn crl(&self, ca: &str) -> Result<Vec<u8>, Error> {
        self.state.crl(ca, Channel::Crl, None)
    }

    /// A current DER OCSP response about the certificate called `name`.
    pub fn ocsp_response(&self, name: &str) -> Result<Vec<u8>, Error> {
        self.state.ocsp_about(name)
    }
}

impl fmt::Debug for TestPki {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestPki")
            .field("address", &self.address())
            .finish_non_exhaustive()
    }
}
