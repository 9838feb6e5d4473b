use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use ng911_testkit::{Key, KeyKind, TestPki};
use ng911_tls::Role;
use tokio::net::TcpListener;

use crate::dial::Dialler;
use crate::issuing::Issuing;
use crate::listen::Listener;
use crate::offer::Offer;
use crate::records::USUAL_KEY;
use crate::rows::{Case, Definition, Expected, ROWS, Route, Signing};
use crate::trial::{Element, Trial};
use crate::{Error, Observation, Outcome, Report, Row, Target, Verdict};

/// One run against one element.
#[derive(Debug)]
#[must_use]
pub struct Matrix {
    target: Target,
    listener: Option<TcpListener>,
    command: Vec<OsString>,
    role: Option<Role>,
    names: Vec<String>,
    signing_key: KeyKind,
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
            signing_key: USUAL_KEY,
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
    ///
    /// `logging` and `policies` post signed records to the target's path, which the element then
    /// holds. So they are not part of `full`, and run only when they are named.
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

    /// The kind of key that signs the records of `logging` and `policies`. Default: Ed448, which i3
    /// asks for, or P-256 without the feature `ed448`.
    pub fn signing_key(self, signing_key: KeyKind) -> Self {
        Self {
            signing_key,
            ..self
        }
    }

    /// Runs the rows in turn, and shows each to `progress`. `pki` must be serving.
    pub async fn run(self, pki: &TestPki, mut progress: impl FnMut(&Row)) -> Result<Report, Error> {
        let (definitions, started) = (self.definitions()?, pki.clock().timestamp());
        let identity = OnceLock::new();
        let trial = self.trial(pki, &identity)?;

        let mut rows = Vec::new();
        let mut first_controls = HashMap::new();
        for (index, definition) in definitions.iter().enumerate() {
            // Rows are not tried on an element that lets no good case in.
            let route = definition.case.route();
            let first = match first_controls.entry(route) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => entry.insert(trial.observe_control(route).await?),
            };

            let began = Instant::now();
            let mut row = match first.outcome {
                Outcome::Admitted => judge(&trial, definition).await?,
                _ => Row::new(
                    definition,
                    "not tried".into(),
                    Some(first),
                    Verdict::NotJudged,
                ),
            };
            row.milliseconds = began.elapsed().as_millis();
            row.position = (index + 1, definitions.len());
            progress(&row);
            rows.push(row);
        }

        let side = match self.listener {
            Some(_) => "client",
            None => "server",
        };
        Ok(Report::new(
            &self.target,
            side,
            identity.get().cloned(),
            started,
            rows,
        ))
    }

    fn trial<'a>(
        &'a self,
        pki: &'a TestPki,
        identity: &'a OnceLock<String>,
    ) -> Result<Trial<'a>, Error> {
        let (target, timeout) = (&self.target, self.timeout);
        let (element, usual_role) = match &self.listener {
            None => {
                let dialler = Dialler {
                    target,
                    timeout,
                    identity,
                };
                (Element::Server(dialler), Role::ESRP)
            }
            Some(tcp) => {
                let listener = Listener {
                    tcp,
                    is_sip: target.is_sip,
                    command: &self.command,
                    timeout,
                    identity,
                };
                (Element::Client(listener), Role::PSAP)
            }
        };

        let issuing = Issuing::new(pki, self.role.clone().unwrap_or(usual_role), target.name())?;
        Ok(Trial {
            element,
            control: Offer::new(&issuing.issue(issuing.element())?)?,
            issuing,
            signing_key: Key::generate(self.signing_key)?,
            is_gated: self.role.is_some(),
            patience: self.patience,
        })
    }

    fn definitions(&self) -> Result<Vec<&'static Definition>, Error> {
        let is_server = self.listener.is_none();
        let applies = |row: &&Definition| row.case.applies(is_server, self.target.is_sip);
        let rows: Vec<_> = ROWS.iter().filter(applies).collect();

        let full = ["full".to_owned()];
        let names = match self.names.is_empty() {
            true => &full[..],
            false => &self.names,
        };
        let is_known = |name: &String| rows.iter().any(|row| row.is_named(name));
        if let Some(name) = names.iter().find(|name| !is_known(name)) {
            return Err(unknown_name(name, &rows));
        }

        let is_chosen = |row: &&Definition| names.iter().any(|name| row.is_named(name));
        let chosen: Vec<_> = rows.into_iter().filter(is_chosen).collect();
        let routes: HashSet<_> = chosen.iter().filter_map(|row| row.case.route()).collect();
        if routes.len() > 1 {
            let cause = "`logging` and `policies` each post to the target's path: run them apart";
            return Err(Error::Setting(cause.into()));
        }
        Ok(chosen)
    }
}

fn unknown_name(name: &str, rows: &[&Definition]) -> Error {
    if ROWS
        .iter()
        .any(|row| row.case.route().is_some() && row.is_named(name))
    {
        return Error::Setting(format!("{name:?} is only for an HTTPS server"));
    }

    let mut groups: Vec<_> = rows.iter().map(|row| row.group).collect();
    groups.dedup();
    let names: Vec<_> = rows.iter().map(|row| row.name).collect();
    Error::Setting(format!(
        "{name:?} is not full, {}, or one of: {}",
        groups.join(", "),
        names.join(", ")
    ))
}

/// Whatever is not an admission counts only if a good case then gets in.
async fn judge(trial: &Trial<'_>, definition: &Definition) -> Result<Row, Error> {
    let observed = trial.observe(definition).await?;
    let control = match observed.outcome {
        Outcome::Admitted => None,
        _ => Some(trial.observe_control(definition.case.route()).await?),
    };

    let verdict = match &control {
        Some(control) if control.outcome != Outcome::Admitted => Verdict::NotJudged,
        _ => verdict(definition, &observed),
    };
    Ok(Row::new(
        definition,
        observed.to_string(),
        control.as_ref(),
        verdict,
    ))
}

fn verdict(definition: &Definition, observed: &Observation) -> Verdict {
    // Only 434 tells a logger's client that the event was recorded, and must not be sent again.
    let wants_434 = matches!(
        definition.case,
        Case::Record(Route::Logging, Signing::ChangedPayload)
    );

    match (definition.expected, observed.outcome) {
        _ if wants_434 && observed.is_shut_out() && !observed.is_434() => Verdict::Fail,
        (Expected::Admit, Outcome::Admitted)
        | (Expected::Refuse, Outcome::Denied | Outcome::Refused) => Verdict::Pass,
        (Expected::Refuse, Outcome::Admitted) | (Expected::Admit, Outcome::Refused) => {
            Verdict::Fail
        }
        // To leave a good caller waiting is to drop its call.
        (Expected::Admit, _) if observed.detail == Observation::silent().detail => Verdict::Fail,
        // A 403 for a good certificate may be the element's own policy, such as on idType.
        _ => Verdict::NotJudged,
    }
}
