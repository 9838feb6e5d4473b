//! Admission's checks, for the signer of a record.

use std::fmt::Display;
use std::sync::{Arc, Weak};

use ng911_identity::{Denial, Requirement, Status};
use ng911_pki::{Reason, Refusal, Timestamp, VerifiedPath};
use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use tokio::time::Instant;

use crate::admission::Decision;
use crate::audit::Event;
use crate::chains::{Chain, Findings, Usage};
use crate::clock::Time;
use crate::status::Watch;
use crate::tls::Ng911Tls;

/// The certificates that came with a record. It serves one [`Ng911Tls`] only.
pub struct SignerChain {
    certificates: Vec<CertificateDer<'static>>,
    /// Saves hashing them to find their path, which is judged again each time all the same.
    last_found: Mutex<Weak<Chain>>,
}

/// A signer that has passed, with its status at that moment.
#[derive(Clone)]
pub struct VerifiedSigner {
    chain: Arc<Chain>,
    status: Status,
    time: Time,
}

impl SignerChain {
    /// `certificates` come leaf first.
    pub fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        Self {
            certificates,
            last_found: Mutex::default(),
        }
    }

    /// Judges the signer now, or as of `time`. This caches the path and fetches its status, so the
    /// leaf's key must have made a signature that covers the certificates or names them.
    pub async fn judge(
        &self,
        tls: &Ng911Tls,
        time: Option<Timestamp>,
    ) -> Result<VerifiedSigner, (Refusal, Option<Box<Decision>>)> {
        let (chains, settings) = (&tls.admission.chains, &tls.admission.settings);
        let needs_confirmed = settings.require_confirmed;
        let deadline = Instant::now() + settings.wait;
        let findings = Findings {
            known: self.last_found.lock().upgrade(),
            ..Findings::default()
        };

        let examined = chains.examine_as_of(
            time,
            &self.certificates,
            &findings,
            Usage::Record,
            needs_confirmed,
        );
        let chain = examined.await.map_err(|refusal| (refusal, None))?;
        if !findings
            .known
            .is_some_and(|known| Arc::ptr_eq(&known, &chain))
        {
            *self.last_found.lock() = Arc::downgrade(&chain);
        }

        // One revocation ends admission's wait. If it came after `time`, the others still matter.
        if let Some(time) = time
            && chain.status(settings.time.now()) == Status::Revoked
        {
            let mut others = chain.watches.clone();
            others.retain(|watch| !is_spared(watch, time, settings.time.now()));
            chains
                .status
                .settle(&others, needs_confirmed, deadline)
                .await;
        }

        let now = settings.time.now();
        let outcome = match time {
            Some(time) => status_as_of(&chain, time, now, needs_confirmed),
            None => {
                let demands = tls.admission.demands(Requirement::anyone());
                demands.check(&chain, now).map(|()| chain.status(now))
            }
        };

        match outcome {
            Ok(status) => Ok(VerifiedSigner {
                chain,
                status,
                time: settings.time.clone(),
            }),
            Err(refusal) => {
                let decision = decision(&chain, chain.status(now), now, Some(refusal.clone()));
                Err((refusal, Some(Box::new(decision))))
            }
        }
    }
}

impl VerifiedSigner {
    pub fn path(&self) -> &VerifiedPath {
        &self.chain.path
    }

    pub fn status(&self) -> Status {
        self.status
    }

    pub fn check(&self, requirement: &Requirement) -> Result<(), Denial> {
        requirement.check(self.chain.caller(self.status))
    }

    pub fn audit_refusal(&self, reason: &'static str, detail: &dyn Display) {
        let event = Event {
            time: self.time.now(),
            address: None,
            peer: Some(self.path().leaf()),
        };
        event.record_refused(reason, detail);
    }

    /// The path and its evidence, for people.
    pub fn decision(&self, refusal: Option<Refusal>) -> Decision {
        decision(&self.chain, self.status, self.time.now(), refusal)
    }
}

fn decision(chain: &Chain, status: Status, now: Timestamp, refusal: Option<Refusal>) -> Decision {
    Decision {
        refusal,
        chain: chain.path.certificates().to_vec(),
        status: Some(status),
        evidence: chain.evidence(now),
    }
}

/// The worst status that the path had at `time`, by all that is known `now`.
fn status_as_of(
    chain: &Chain,
    time: Timestamp,
    now: Timestamp,
    needs_confirmed: bool,
) -> Result<Status, Refusal> {
    let refusal =
        |reason, watch: &Watch| Refusal::new(reason, &watch.certificate, chain.path.certificates());

    let mut statuses = Vec::new();
    for watch in &chain.watches {
        let status = match watch.revocation(now) {
            Some(_) if is_spared(watch, time, now) => Status::Confirmed,
            Some(reason) => return Err(refusal(reason, watch)),
            None if time > now => watch.status(time),
            // A CA forgets a certificate once it has expired (RFC 5280 section 3.3), so only
            // evidence of that time can confirm it.
            None if now > watch.certificate.not_after() => {
                watch.status(time).min(Status::Unchecked)
            }
            None => watch.status(time).min(watch.status(now)),
        };
        statuses.push((status, watch));
    }

    match statuses.into_iter().max_by_key(|(status, _)| *status) {
        Some((status, watch)) if needs_confirmed && status != Status::Confirmed => {
            Err(refusal(Reason::Unconfirmed(status), watch))
        }
        Some((status, _)) => Ok(status),
        None => Ok(Status::Unchecked),
    }
}

impl Event<'_> {
    pub(super) fn record_refused(&self, reason: &'static str, detail: &dyn Display) {
        self.warn("record_refused", reason, detail);
    }
}

fn is_spared(watch: &Watch, time: Timestamp, now: Timestamp) -> bool {
    matches!(watch.revocation(now), Some(Reason::Revoked(revocation, _)) if revocation.spares(time))
}
