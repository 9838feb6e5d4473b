use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

use ng911_identity::Status;
use ng911_pki::{Certificate, NameRule, Purpose, Reason, Refusal, Timestamp};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, SignatureScheme};

use super::admit::{Admission, Demands};
use super::alert::{certificate_error, whole_refusal};
use super::ca_names::ca_names;
use crate::chains::{Findings, Verified};
use crate::error::HandshakeError;

/// A rustls [`ClientCertVerifier`] that makes every check of admission, for use in another stack.
///
/// It never waits. A peer whose status is not cached is let in as `unchecked` while that status is
/// fetched, and is refused on a later handshake if it turns out revoked. Nothing ends its open
/// connection, and rustls skips verifiers on a resumed session, so turn resumption off, as
/// [`Ng911Tls::server_config`](crate::Ng911Tls::server_config) does. An
/// [`Acceptor`](crate::Acceptor) has none of these gaps.
///
/// It uses the clock of its [`Ng911Tls`](crate::Ng911Tls). With
/// [`ca_names`](crate::Builder::ca_names), it names the anchors as they were when it was made.
#[derive(Debug)]
pub struct ClientVerifier {
    core: Core,
    is_mandatory: bool,
    ca_names: Vec<DistinguishedName>,
}

/// A rustls [`ServerCertVerifier`] that makes every check of admission, for use in another stack.
///
/// It uses a stapled OCSP response, and otherwise has the gaps of a [`ClientVerifier`]. A
/// [`Connector`](crate::Connector) has none of them. [`HandshakeError::find`] picks its refusal
/// out of the other stack's error.
#[derive(Debug)]
pub struct ServerVerifier {
    core: Core,
    name_rule: NameRule,
}

/// Whether admission follows the handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The verifier's word is the last.
    Bare,
    /// Admission decides again, so what a fetch could change is left to it.
    BeforeAdmission,
}

impl ClientVerifier {
    pub(crate) fn new(
        admission: Arc<Admission>,
        demands: Demands,
        mode: Mode,
        is_mandatory: bool,
    ) -> Arc<Self> {
        let ca_names = match admission.settings.ca_names {
            true => ca_names(admission.chains.trust().store.anchors()),
            false => Vec::new(),
        };

        Arc::new(Self {
            core: Core {
                admission,
                demands,
                mode,
            },
            is_mandatory,
            ca_names,
        })
    }
}

impl ServerVerifier {
    pub(crate) fn new(
        admission: Arc<Admission>,
        demands: Demands,
        mode: Mode,
        name_rule: NameRule,
    ) -> Arc<Self> {
        Arc::new(Self {
            core: Core {
                admission,
                demands,
                mode,
            },
            name_rule,
        })
    }
}

/// The three methods that both of rustls's traits have.
macro_rules! proof_of_possession {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            self.core.check_possession(certificate, |der, algorithms| {
                verify_tls12_signature(message, der, signature, algorithms)
            })
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            self.core.check_possession(certificate, |der, algorithms| {
                verify_tls13_signature(message, der, signature, algorithms)
            })
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.core.algorithms().supported_schemes()
        }
    };
}

impl ClientCertVerifier for ClientVerifier {
    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        if let Err(refusal) = self.core.check(leaf, others, None) {
            self.core.set_aside_or_refuse(refusal)?;
        }
        Ok(ClientCertVerified::assertion())
    }

    fn client_auth_mandatory(&self) -> bool {
        self.is_mandatory
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.ca_names
    }

    proof_of_possession!();
}

impl ServerCertVerifier for ServerVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        staple: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let server = Server {
            name,
            rule: self.name_rule,
            staple,
        };
        self.core
            .check(leaf, others, Some(server))
            .map_err(|refusal| self.core.refuse_server(refusal))?;
        Ok(ServerCertVerified::assertion())
    }

    proof_of_possession!();
}

struct Core {
    admission: Arc<Admission>,
    demands: Demands,
    mode: Mode,
}

struct Server<'a> {
    name: &'a ServerName<'a>,
    rule: NameRule,
    staple: &'a [u8],
}

impl Core {
    fn check(
        &self,
        leaf: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        server: Option<Server<'_>>,
    ) -> Result<(), Refusal> {
        let chains = &self.admission.chains;
        let now = self.admission.settings.time.now();
        let purpose = match server {
            Some(_) => Purpose::Server,
            None => Purpose::Client,
        };

        let verified = match chains.verify(leaf, others, purpose, now) {
            Ok(verified) => verified,
            Err(refusal) => {
                // Admission can wait for the issuer. Without it, the fetch serves the next try.
                if chains.can_fetch_issuer(&refusal) && self.mode == Mode::BeforeAdmission {
                    return Ok(());
                }
                return Err(refusal);
            }
        };

        let mut staple = &[][..];
        if let Some(server) = server {
            verified.chain.path.check_name(server.name, server.rule)?;
            staple = server.staple;
        }

        match self.mode {
            Mode::Bare => self.decide(verified, staple, now),
            Mode::BeforeAdmission => self.screen(verified, staple, now),
        }
    }

    /// Nobody will tell a bare verifier that the handshake has ended, so it starts the fetches now.
    fn decide(&self, verified: Verified, staple: &[u8], now: Timestamp) -> Result<(), Refusal> {
        let chains = &self.admission.chains;
        let Verified { chain, is_known } = verified;
        if !is_known {
            chains.remember_path(&chain);
        }

        chains.offer_staple(&chain, staple);
        chains.status.refresh(&chain.watches);
        self.demands.check(&chain, now)
    }

    /// Refuses whom admission would, while an alert can still say why. The key is not yet proved,
    /// so a new chain leaves nothing behind and causes no fetch.
    fn screen(&self, verified: Verified, staple: &[u8], now: Timestamp) -> Result<(), Refusal> {
        let Verified { chain, is_known } = verified;
        if is_known {
            self.admission.chains.offer_staple(&chain, staple);
        }

        // A hold may have been lifted. Only admission can have a new chain's sources asked.
        if let Err(refusal) = chain.check_unrevoked(now)
            && (is_known || !is_hold(&refusal))
        {
            return Err(refusal);
        }
        chain.check_requirement(&self.demands.requirement, Status::Confirmed)?;

        let mut findings = Findings::default();
        match is_known {
            true => findings.known = Some(chain),
            false => findings.staple = staple.to_vec(),
        }
        _ = CAUGHT.try_with(|slot| slot.replace(Some(Ok(findings))));
        Ok(())
    }

    fn check_possession(
        &self,
        der: &CertificateDer<'_>,
        verify: impl Fn(
            &CertificateDer<'_>,
            &WebPkiSupportedAlgorithms,
        ) -> Result<HandshakeSignatureValid, rustls::Error>,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        // Nothing rests on its key, which may be of a kind that we cannot check.
        if is_set_aside() == Some(true) {
            return Ok(HandshakeSignatureValid::assertion());
        }

        verify(der, self.algorithms()).or_else(|error| {
            let Ok(leaf) = Certificate::from_der(der) else {
                return Err(error);
            };
            if leaf.der_for_webpki() != der
                && let Ok(valid) = verify(leaf.der_for_webpki(), self.algorithms())
            {
                return Ok(valid);
            }

            let refusal = Refusal::new(Reason::Possession, &leaf, std::slice::from_ref(&leaf));
            self.set_aside_or_refuse(refusal)?;
            Ok(HandshakeSignatureValid::assertion())
        })
    }

    fn algorithms(&self) -> &WebPkiSupportedAlgorithms {
        &self
            .admission
            .settings
            .provider
            .signature_verification_algorithms
    }

    /// A lenient handshake goes on, provided that admission can be told to ignore the certificate.
    fn set_aside_or_refuse(&self, refusal: Refusal) -> Result<(), rustls::Error> {
        let findings = Findings {
            set_aside: Some(refusal.clone()),
            ..Findings::default()
        };
        let tell_admission = |slot: &RefCell<_>| slot.replace(Some(Ok(findings)));

        match self.demands.is_lenient && CAUGHT.try_with(tell_admission).is_ok() {
            true => Ok(()),
            false => Err(self.refuse(refusal)),
        }
    }

    fn refuse(&self, refusal: Refusal) -> rustls::Error {
        if CAUGHT
            .try_with(|slot| slot.replace(Some(Err(refusal.clone()))))
            .is_err()
        {
            self.admission.unproved(None, None).refused(&refusal);
        }
        certificate_error(refusal).into()
    }

    /// In another stack, only the error can take our reason to the caller. That matters more than
    /// the alert, which becomes `certificate_unknown`.
    fn refuse_server(&self, refusal: Refusal) -> rustls::Error {
        let error = self.refuse(refusal.clone());
        match self.mode {
            Mode::Bare => whole_refusal(refusal).into(),
            Mode::BeforeAdmission => error,
        }
    }
}

impl fmt::Debug for Core {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Core")
            .field("demands", &self.demands)
            .finish_non_exhaustive()
    }
}

tokio::task_local! {
    /// The errors from which rustls picks an alert cannot carry our reason, so it travels here. So
    /// does what admission needs of the handshake.
    static CAUGHT: RefCell<Option<Result<Findings, Refusal>>>;
}

/// Runs a handshake, and gives what its verifier found, or its own reason to refuse.
pub(crate) async fn catch_verdict<T, IO>(
    handshake: impl Future<Output = Result<T, (std::io::Error, IO)>>,
) -> Result<(T, Findings), (HandshakeError, IO)> {
    let caught = async {
        match (handshake.await, CAUGHT.with(RefCell::take)) {
            (Ok(tls), verdict) => Ok((tls, verdict.and_then(Result::ok).unwrap_or_default())),
            (Err((_, io)), Some(Err(refusal))) => Err((refusal.into(), io)),
            (Err((error, io)), _) => Err((error.into(), io)),
        }
    };
    CAUGHT.scope(RefCell::new(None), caught).await
}

/// Whether the handshake that is running may be resumed later.
///
/// Admission takes the certificate in a resumed session to be the client's own. Of one that was
/// set aside, that was never proved.
pub(crate) fn may_keep_session() -> bool {
    is_set_aside() == Some(false)
}

/// Gives nothing outside [`catch_verdict`].
fn is_set_aside() -> Option<bool> {
    let verdict = CAUGHT.try_with(|slot| match &*slot.borrow() {
        Some(Ok(findings)) => findings.set_aside.is_some(),
        _ => false,
    });
    verdict.ok()
}

fn is_hold(refusal: &Refusal) -> bool {
    matches!(refusal.reason(), Reason::Revoked(revocation, _) if !revocation.is_final())
}
