//! What lint gives back.

use std::fmt;

use crate::Escaped;

/// What lint found in one certificate or CRL.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// What it was linted as: `root`, `rollover`, `ICA`, `Agency`, `Agent`, `Element`, `Service`,
    /// `Signing`, `responder`, `CRL`, or `end entity` when no Quad ID tells which kind.
    pub profile: &'static str,
    /// The findings, gravest first.
    pub findings: Vec<Finding>,
}

/// One departure from a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The rule.
    pub rule: &'static Rule,
    /// What was found instead. It is one line, and safe for a terminal.
    pub message: String,
}

/// One requirement of the policy.
#[derive(Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Rule {
    /// A stable name in snake case, such as `eku_forbidden`.
    pub id: &'static str,
    /// How much a departure weighs.
    pub severity: Severity,
    /// Where it comes from, such as `CP 7.1.2.9`.
    pub section: &'static str,
    /// What it asks, in a sentence.
    pub summary: &'static str,
}

/// How much a finding weighs. The gravest sorts first: `Error < Warning < Note`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// A SHALL or a MUST is broken.
    Error,
    /// A SHOULD is not followed, or the value is very likely a mistake.
    Warning,
    /// Conformant on at least one reading of the policy, and worth knowing.
    Note,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        })
    }
}

#[derive(Default)]
pub(super) struct Findings(Vec<Finding>);

impl Findings {
    /// Escapes the whole message, so that no check can forget to.
    pub(super) fn add(&mut self, rule: &'static Rule, message: impl fmt::Display) {
        self.0.push(Finding {
            rule,
            message: Escaped(message).to_string(),
        });
    }

    pub(super) fn into_report(mut self, profile: &'static str) -> Report {
        self.0.sort_by_key(|finding| finding.rule.severity);
        Report {
            profile,
            findings: self.0,
        }
    }
}
