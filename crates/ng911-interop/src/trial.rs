//! Setting up each row, and observing it.

use std::time::Duration;

use ng911_testkit::{Channel, Credential, Flaw, Habits, Key, Kind, TestPki};
use ng911_tls::Role;
use ng911_tls::rustls::version::{TLS12, TLS13};
use tokio::time::{Instant, sleep};

use crate::dial::Dialler;
use crate::issuing::Issuing;
use crate::listen::Listener;
use crate::offer::Offer;
use crate::records::Author;
use crate::rows::{Case, Definition, Expected, Route, Signing};
use crate::{Error, Observation, Outcome};

const DAY: Duration = Duration::from_secs(86_400);
/// The life of evidence while a revocation is awaited, so that an element asks again soon.
const BRIEF: Duration = Duration::from_secs(4);
const POLL: Duration = Duration::from_millis(500);
/// How long an element that knows of a revocation may keep a connection open.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) enum Element<'a> {
    Server(Dialler<'a>),
    Client(Listener<'a>),
}

pub(crate) struct Trial<'a> {
    pub(crate) element: Element<'a>,
    pub(crate) issuing: Issuing<'a>,
    pub(crate) control: Offer,
    pub(crate) signing_key: Key,
    pub(crate) is_gated: bool,
    pub(crate) patience: Duration,
}

impl Trial<'_> {
    pub(crate) async fn attempt(&self, offer: &Offer) -> Result<Observation, Error> {
        match &self.element {
            Element::Server(dialler) => Ok(dialler
                .attempt(&offer.client(dialler.target)?)
                .await
                .observation),
            Element::Client(listener) => listener.attempt(offer.server()?).await,
        }
    }

    /// Tries a good certificate, or a good record on `route`.
    pub(crate) async fn observe_control(&self, route: Option<Route>) -> Result<Observation, Error> {
        match (route, &self.element) {
            (Some(route), Element::Server(dialler)) => {
                self.author(route).post(dialler, Signing::ByValue).await
            }
            _ => self.attempt(&self.control).await,
        }
    }

    pub(crate) async fn observe(&self, row: &Definition) -> Result<Observation, Error> {
        let (issuing, control) = (&self.issuing, self.control.clone());
        let offer = match (row.case, &self.element) {
            (Case::Legacy(hello), Element::Server(dialler)) => {
                return Ok(dialler.hello(hello).await);
            }
            (Case::Record(route, signing), Element::Server(dialler)) => {
                return self.author(route).post(dialler, signing).await;
            }
            (Case::Resumption, Element::Server(dialler)) => return self.resume(dialler).await,
            (Case::OpenLink, Element::Server(dialler)) => return self.keep_open(dialler).await,
            (Case::WrongRole, _) if !self.is_gated => return Ok(unclear("no role was named")),
            (Case::Wildcard, _) if wildcard(&issuing.name).is_none() => {
                return Ok(unclear(
                    "the name needs three labels for a wildcard to cover it",
                ));
            }
            (Case::Status(ocsp, crl), _) => {
                let (pki, ica) = (issuing.pki, issuing.new_ica()?);
                let leaf = issuing.issue_under(&ica, issuing.element())?;
                if row.expected == Expected::Refuse {
                    pki.revoke(leaf.name())?;
                }
                pki.set_fault_for(ica.name(), Channel::Ocsp, ocsp);
                pki.set_fault_for(ica.name(), Channel::Crl, crl);
                let observation = self.attempt(&Offer::new(&leaf)?).await;
                // Lets go of requests that hang.
                pki.set_fault_for(ica.name(), Channel::Ocsp, None);
                return observation;
            }
            (Case::Anonymous, _) => Offer::anonymous(),
            (Case::StolenCertificate, _) => {
                Offer::with_key(&issuing.issue(issuing.element())?, &issuing.other_key()?)?
            }
            (Case::Tls12, _) => control.version(&TLS12),
            (Case::Tls13, _) => control.version(&TLS13),
            (Case::Sha256Suites, _) => control.cipher("SHA256"),
            (Case::Cipher(cipher), _) => control.cipher(cipher),
            (case, _) => Offer::new(&self.credential(case)?)?,
        };
        self.attempt(&offer).await
    }

    fn author(&self, route: Route) -> Author<'_> {
        Author::new(&self.issuing, &self.signing_key, route)
    }

    fn credential(&self, case: Case) -> Result<Credential, Error> {
        let issuing = &self.issuing;
        let (good, now) = (issuing.element(), issuing.pki.clock().timestamp());
        let issuer = match case {
            Case::DeepChain => (0..3).try_fold(issuing.ica.clone(), |ca, _| {
                issuing.issue_under(&ca, issuing.authority(Kind::Ica))
            })?,
            Case::Rollover => issuing.rolled_over_ica()?,
            Case::UnderSubscriber => issuing.issue(issuing.element().key(&issuing.other_key()?))?,
            Case::UnderNonSigningIca => {
                issuing.issue(issuing.authority(Kind::Ica).flaw(Flaw::NoKeyCertSign))?
            }
            Case::RevokedIca => {
                // Under a new CA, whose CRL from before the revocation nobody can have cached.
                let ica = issuing.issue_under(&issuing.new_ica()?, issuing.authority(Kind::Ica))?;
                issuing.pki.revoke(ica.name())?;
                ica
            }
            Case::ForeignRoot => {
                return Ok(good.signed_by(&issuing.authority(Kind::Root).self_signed()?)?);
            }
            Case::SelfSigned => return Ok(good.self_signed()?),
            _ => issuing.ica.clone(),
        };
        let spec = match case {
            Case::Subscriber(kind) => issuing.spec(kind),
            Case::Flawed(flaw) => good.flaw(flaw),
            Case::Expired => good.not_before(now - 3 * DAY).lifetime(DAY),
            Case::NotYetValid => good.not_before(now + 2 * DAY).lifetime(DAY),
            Case::OtherName => good.names(["other.interop.test"]),
            Case::Wildcard => good.names(wildcard(&issuing.name)),
            Case::WrongRole => good.roles([if issuing.role == Role::LIS {
                Role::ADR
            } else {
                Role::LIS
            }]),
            _ => good,
        };
        issuing.issue_under(&issuer, spec)
    }

    async fn resume(&self, dialler: &Dialler<'_>) -> Result<Observation, Error> {
        let (leaf, _brief) = self.leaf_with_brief_evidence()?;
        let config = Offer::new(&leaf)?.client(dialler.target)?;
        dialler.attempt(&config).await;
        let before = dialler.attempt(&config).await;
        if before.observation.outcome != Outcome::Admitted {
            return Ok(unclear(format!(
                "before the revocation it was {}",
                before.observation
            )));
        }
        if let Some(doubt) = self.revoke_until_noticed(&leaf).await? {
            return Ok(doubt);
        }
        let after = dialler.attempt(&config).await;
        let how = match (before.is_resumed, after.is_resumed) {
            (_, true) => "on a resumed session",
            (true, false) => "and did not resume",
            (false, false) => "and never resumes",
        };
        Ok(Observation {
            detail: format!("{}, {how}", after.observation.detail),
            ..after.observation
        })
    }

    async fn keep_open(&self, dialler: &Dialler<'_>) -> Result<Observation, Error> {
        let (leaf, _brief) = self.leaf_with_brief_evidence()?;
        let link = dialler
            .attempt(&Offer::new(&leaf)?.client(dialler.target)?)
            .await;
        let control = dialler
            .attempt(&self.control.client(dialler.target)?)
            .await
            .session;
        let (Outcome::Admitted, Some(mut session), Some(mut control)) =
            (link.observation.outcome, link.session, control)
        else {
            return Ok(unclear(format!(
                "before the revocation it was {}",
                link.observation
            )));
        };
        if let Some(doubt) = self.revoke_until_noticed(&leaf).await? {
            return Ok(doubt);
        }
        sleep(GRACE).await;
        Ok(match control.ask(dialler.timeout).await.outcome {
            Outcome::Admitted => session.ask(dialler.timeout).await,
            _ => unclear("it closed an idle connection from a good peer as well"),
        })
    }

    fn leaf_with_brief_evidence(&self) -> Result<(Credential, Brief<'_>), Error> {
        let issuing = &self.issuing;
        issuing.pki.set_habits(|habits| habits.lifetime = BRIEF);
        let brief = Brief(issuing.pki);
        Ok((
            issuing.issue_under(&issuing.new_ica()?, issuing.element())?,
            brief,
        ))
    }

    /// An element that refuses a full handshake has learnt of the revocation.
    async fn revoke_until_noticed(&self, leaf: &Credential) -> Result<Option<Observation>, Error> {
        self.issuing.pki.revoke(leaf.name())?;
        let (offer, began) = (Offer::new(leaf)?, Instant::now());
        while !self.attempt(&offer).await?.is_shut_out() {
            if began.elapsed() > self.patience {
                let waited = self.patience.as_secs();
                return Ok(Some(unclear(format!(
                    "it had not learnt of the revocation in {waited} s"
                ))));
            }
            sleep(POLL).await;
        }
        Ok(None)
    }
}

struct Brief<'a>(&'a TestPki);

impl Drop for Brief<'_> {
    fn drop(&mut self) {
        self.0
            .set_habits(|habits| habits.lifetime = Habits::default().lifetime);
    }
}

fn wildcard(name: &str) -> Option<String> {
    let (_, parent) = name.split_once('.')?;
    (parent.contains('.') && name.parse::<std::net::IpAddr>().is_err())
        .then(|| format!("*.{parent}"))
}

fn unclear(why: impl std::fmt::Display) -> Observation {
    Observation::new(Outcome::Unclear, why)
}
