use std::fmt;

use ng911_tls::pki::{Escaped, Timestamp};
use serde::Serialize;

use crate::rows::{Definition, Expected};
use crate::{Observation, Outcome, Target};

mod markup;

/// The outcome of a run. It serializes as the JSON report, and prints as a summary line.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of the JSON format: 1.
    pub version: u32,
    /// What was dialled, or listened as.
    pub target: String,
    /// Whether the element was the `server` or the `client`.
    pub tested_as: &'static str,
    /// The Quad ID or subject in the element's certificate, which is not verified.
    pub element: Option<String>,
    /// When the run began, in RFC 3339.
    pub started: String,
    /// In the order in which they ran.
    pub rows: Vec<Row>,
}

/// One case. It prints as one line.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The part of the matrix that it belongs to.
    pub group: &'static str,
    /// A stable name.
    pub name: &'static str,
    /// What was presented.
    pub summary: &'static str,
    /// Where the expectation comes from.
    pub section: &'static str,
    /// The ids of the requirements that it matches in Texas A&M's conformance programme.
    pub requirements: &'static [&'static str],
    /// `admit` or `refuse`.
    pub expected: &'static str,
    /// What the element did.
    pub observed: String,
    /// What it did with a good certificate or record just after, if this one was not admitted.
    pub control: Option<String>,
    /// The judgement.
    pub verdict: Verdict,
    /// How long the row took, with its issuing and its control.
    pub milliseconds: u128,
    /// Its number, and the number of rows.
    #[serde(skip)]
    pub position: (usize, usize),
    #[serde(skip)]
    has_dead_control: bool,
    #[serde(skip)]
    is_record: bool,
}

/// The judgement on a [`Row`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// The element did what was expected.
    Pass,
    /// It did the opposite.
    Fail,
    /// What it did proves neither.
    NotJudged,
}

impl Report {
    pub(crate) fn new(
        target: &Target,
        tested_as: &'static str,
        element: Option<String>,
        started: Timestamp,
        rows: Vec<Row>,
    ) -> Self {
        let (target, started) = (Escaped(target).to_string(), started.to_rfc3339());
        Self {
            version: 1,
            target,
            tested_as,
            element,
            started,
            rows,
        }
    }

    /// How many rows have `verdict`.
    pub fn count(&self, verdict: Verdict) -> usize {
        self.rows
            .iter()
            .filter(|row| row.verdict == verdict)
            .count()
    }

    /// Whether some row passed, none failed, and every control connection got in.
    pub fn is_success(&self) -> bool {
        self.count(Verdict::Pass) > 0
            && self
                .rows
                .iter()
                .all(|row| row.verdict != Verdict::Fail && !row.has_dead_control)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [passed, failed, open] =
            [Verdict::Pass, Verdict::Fail, Verdict::NotJudged].map(|v| self.count(v));
        write!(f, "{passed} passed, {failed} failed, {open} not judged")
    }
}

impl Row {
    pub(crate) fn new(
        definition: &Definition,
        observed: String,
        control: Option<&Observation>,
        verdict: Verdict,
    ) -> Self {
        let &Definition {
            group,
            name,
            summary,
            section,
            requirements,
            expected,
            case,
        } = definition;
        Self {
            group,
            name,
            summary,
            section,
            requirements,
            expected: if expected == Expected::Admit {
                "admit"
            } else {
                "refuse"
            },
            observed,
            control: control.map(ToString::to_string),
            verdict,
            milliseconds: 0,
            position: (0, 0),
            is_record: case.route().is_some(),
            has_dead_control: control.is_some_and(|control| control.outcome != Outcome::Admitted),
        }
    }

    fn account(&self) -> String {
        let mut account = self.observed.clone();
        if let Some(control) = self.control.as_ref().filter(|_| self.has_dead_control) {
            let what = if self.is_record {
                "record"
            } else {
                "certificate"
            };
            account += &format!("; a good {what} did not get in ({control})");
        }
        if !self.requirements.is_empty() {
            account += &format!(" [{}]", self.requirements.join(", "));
        }
        account
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            name,
            section,
            expected,
            milliseconds,
            ..
        } = self;
        write!(
            f,
            "{name:<24} {section:<12} {expected:<6} {milliseconds:>5} ms  {}",
            self.account()
        )
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "FAIL",
            Self::NotJudged => "not judged",
        })
    }
}
