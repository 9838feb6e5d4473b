use std::ffi::OsString;
use std::io;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use ng911_testkit::TestPki;
use ng911_tls::{Role, rustls};
use tokio::net::TcpListener;

use crate::dial::Dialler;
use crate::issuing::Issuing;
use crate::listen::Listener;
use crate::offer::Offer;
use crate::rows::{Definition, Expected, ROWS};
use crate::trial::{Element, Trial};
use crate::{Observation, Outcome, Report, Row, Target, Verdict};

/// One run against one element.
#[derive(Debug)]
#[must_use]
pub struct Matrix {
    target: Target,
    listener: Option<TcpListener>,
    command: Vec<OsString>,
    role: Option<Role>,
    names: Vec<String>,
    timeout: Duration,
    patience: Duration,
}

impl Matrix {
    /// Tests the server at `target`.
    pub fn dial(target: Target) -> Self {
        let (timeout, patience) = (Duration::from_secs(10), Duration::from_secs(20));
        Self {
            target,
            listener: None,
            command: Vec::new(),
            role: None,
            names: Vec::new(),
            timeout,
            patience,
        }
    }

    /// Tests a client that dials `target`, and so reaches `listener`.
    pub fn listen(target: Target, listener: TcpListener) -> Self {
        Self {
            listener: Some(listener),
            ..Self::dial(target)
        }
    }

    /// When listening: a program and its arguments that make the client connect once.
    pub fn command(self, command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            command: command.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    /// The role that the element demands. Without one, certificates have `ESRP`, or `PSAP` when
    /// listening, and the wrong role is not judged.
    pub fn role(self, role: impl Into<Role>) -> Self {
        Self {
            role: Some(role.into()),
            ..self
        }
    }

    /// Runs only these: `certificates`, `roles`, `status`, `tls`, `full`, or the names of rows.
    pub fn only(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            names: names.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    /// How long to wait for a connection or an answer. Default: 10 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// How long the element has to learn of a revocation. Default: 20 s.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Runs the rows in turn, and shows each to `progress`. `pki` must be serving.
    pub async fn run(self, pki: &TestPki, mut progress: impl FnMut(&Row)) -> Result<Report, Error> {
        let (definitions, started) = (self.definitions()?, pki.clock().timestamp());
        let (
            Self {
                target,
                timeout,
                command,
                ..
            },
            identity,
        ) = (&self, &OnceLock::new());
        let (element, usual_role) = match &self.listener {
            None => (
                Element::Server(Dialler {
                    target,
                    timeout: *timeout,
                    identity,
                }),
                Role::ESRP,
            ),
            Some(tcp) => {
                let listener = Listener {
                    tcp,
                    is_sip: target.is_sip,
                    command,
                    timeout: *timeout,
                    identity,
                };
                (Element::Client(listener), Role::PSAP)
            }
        };
        let issuing = Issuing::new(pki, self.role.clone().unwrap_or(usual_role), target.name())?;
        let control = Offer::new(&issuing.issue(issuing.element())?)?;
        let is_gated = self.role.is_some();
        let trial = Trial {
            element,
            issuing,
            control,
            is_gated,
            patience: self.patience,
        };

        let first = trial.attempt(&trial.control).await?;
        let mut rows = Vec::new();
        for (index, definition) in definitions.iter().enumerate() {
            let began = Instant::now();
            let mut row = match first.outcome {
                Outcome::Admitted => judge(&trial, definition).await?,
                _ => Row::new(
                    definition,
                    "not tried".into(),
                    Some(&first),
                    Verdict::NotJudged,
                ),
            };
            (row.milliseconds, row.position) =
                (began.elapsed().as_millis(), (index + 1, definitions.len()));
            progress(&row);
            rows.push(row);
        }
        let side = if self.listener.is_some() {
            "client"
        } else {
            "server"
        };
        Ok(Report::new(
            target,
            side,
            identity.get().cloned(),
            started,
            rows,
        ))
    }

    fn definitions(&self) -> Result<Vec<&'static Definition>, Error> {
        let rows = || {
            ROWS.iter()
                .filter(|row| row.case.applies(self.listener.is_none()))
        };
        let is_named =
            |row: &Definition, name: &String| ["full", row.group, row.name].contains(&&**name);
        if let Some(name) = self
            .names
            .iter()
            .find(|name| !rows().any(|row| is_named(row, name)))
        {
            let known: Vec<_> = rows().map(|row| row.name).collect();
            return Err(Error::Setting(format!(
                "{name:?} is not full, certificates, roles, status, tls, or one of: {}",
                known.join(", ")
            )));
        }
        Ok(rows()
            .filter(|row| self.names.is_empty() || self.names.iter().any(|n| is_named(row, n)))
            .collect())
    }
}

/// Whatever is not an admission counts only if a good certificate then gets in.
async fn judge(trial: &Trial<'_>, definition: &Definition) -> Result<Row, Error> {
    let observed = trial.observe(definition).await?;
    let control = match observed.outcome {
        Outcome::Admitted => None,
        _ => Some(trial.attempt(&trial.control).await?),
    };
    let is_alive = control
        .as_ref()
        .is_none_or(|c: &Observation| c.outcome == Outcome::Admitted);
    let verdict = match (definition.expected, observed.outcome) {
        _ if !is_alive => Verdict::NotJudged,
        (Expected::Admit, Outcome::Admitted)
        | (Expected::Refuse, Outcome::Denied | Outcome::Refused) => Verdict::Pass,
        (Expected::Refuse, Outcome::Admitted) | (Expected::Admit, Outcome::Refused) => {
            Verdict::Fail
        }
        // To leave a good caller waiting is to drop its call.
        (Expected::Admit, _) if observed.detail == Observation::silent().detail => Verdict::Fail,
        // A 403 for a good certificate may be the element's own policy, such as on idType.
        _ => Verdict::NotJudged,
    };
    Ok(Row::new(
        definition,
        observed.to_string(),
        control.as_ref(),
        verdict,
    ))
}

/// Why a matrix could not be run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A target or a row's name is wrong.
    #[error("{0}")]
    Setting(String),
    /// The test PKI could not issue a certificate.
    #[error(transparent)]
    Pki(#[from] ng911_testkit::Error),
    /// TLS could not be set up.
    #[error(transparent)]
    Tls(#[from] rustls::Error),
    /// The client's program could not be started.
    #[error("cannot run {0:?}: {1}")]
    Command(OsString, io::Error),
}
