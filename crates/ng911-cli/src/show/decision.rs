//! Admission, step by step.

use ng911_tls::pki::{Check, Escaped, Timestamp};
use ng911_tls::{Certificate, Decision, Evidence, Peer, Refusal, Status};
use serde_json::{Value, json};

use super::Tone;
use super::certificate::{self, quad_id, validity};

const STEPS: [Check; 12] = [
    Check::Format,
    Check::Algorithms,
    Check::Validity,
    Check::Path,
    Check::Usage,
    Check::QuadId,
    Check::Policy,
    Check::Containment,
    Check::Name,
    Check::Possession,
    Check::Status,
    Check::Requirement,
];

pub(crate) struct Account {
    pub(crate) refusal: Option<Refusal>,
    chain: Vec<Certificate>,
    status: Option<Status>,
    pub(crate) evidence: Vec<Evidence>,
}

/// How an [`Account`] is to be shown.
pub(crate) struct View {
    pub(crate) now: Timestamp,
    /// The steps that this command or profile does not make.
    pub(crate) omitted: Vec<Check>,
}

impl Account {
    pub(crate) fn text(&self, view: &View) -> String {
        self.tree(view) + &self.checklist(view)
    }

    pub(crate) fn tree(&self, view: &View) -> String {
        let text = certificate::tree(&self.chain, |certificate| self.lines(certificate, view.now));
        if text.is_empty() { text } else { text + "\n" }
    }

    pub(crate) fn checklist(&self, view: &View) -> String {
        let mut text = String::new();
        for (check, passed) in self.steps(view) {
            let (tone, detail) = match (passed, check, self.status) {
                (None, ..) => (Tone::Faint, "not reached".into()),
                (Some(false), ..) => (Tone::Bad, self.refusal.iter().map(|r| r.cause()).collect()),
                (_, Check::Status, Some(Status::Confirmed)) => (Tone::Good, "confirmed".into()),
                (_, Check::Status, Some(status)) => (
                    Tone::Doubtful,
                    format!("{status}, which is admitted unless status is required"),
                ),
                _ => (Tone::Good, String::new()),
            };
            text += &step(tone, check, &detail);
        }
        text
    }

    pub(crate) fn to_json(&self, view: &View) -> Value {
        let steps = self
            .steps(view)
            .map(|(check, passed)| json!({ "check": check.to_string(), "passed": passed }));
        let chain = self.chain.iter().map(|certificate| {
            let mut object = certificate::to_json(certificate, view.now);
            let evidence = self.evidence_on(certificate);
            object["status"] = json!(evidence.map(|evidence| evidence.status));
            object["status_source"] =
                json!(evidence.and_then(|e| Some(e.source.as_ref()?.to_string())));
            object["status_problems"] = json!(evidence.map_or(&[][..], |e| &e.problems));
            object
        });
        let reason = self.refusal.as_ref().map(Refusal::reason);
        json!({
            "admitted": self.refusal.is_none(),
            "reason": reason.map(|reason| reason.code()),
            "detail": self.refusal.as_ref().map(ToString::to_string),
            "advice": reason.map(|reason| reason.advice()),
            "quad_id": self.chain.first().and_then(Certificate::quad_id),
            "status": self.status,
            "checks": steps.collect::<Value>(),
            "chain": chain.collect::<Value>(),
        })
    }

    /// Whether each step passed, if it was reached.
    fn steps(&self, view: &View) -> impl Iterator<Item = (Check, Option<bool>)> {
        let failed = self
            .refusal
            .as_ref()
            .map(|refusal| refusal.reason().check());
        let steps = STEPS
            .into_iter()
            .filter(move |c| !view.omitted.contains(c) || failed == Some(*c));
        steps.map(move |check| match failed {
            Some(failed) if check > failed => (check, None),
            // A handshake is given up before its signature is read, or any status is fetched.
            Some(failed)
                if check != failed && check >= Check::Possession && self.status.is_none() =>
            {
                (check, None)
            }
            _ => (check, Some(failed != Some(check))),
        })
    }

    fn lines(&self, certificate: &Certificate, now: Timestamp) -> Vec<String> {
        let mut lines = vec![validity(certificate, now)];
        if self.chain.first() == Some(certificate) {
            lines.insert(0, format!("Quad ID {}", quad_id(certificate)));
        }
        if let Some(Evidence {
            status,
            source,
            problems,
            ..
        }) = self.evidence_on(certificate)
        {
            lines.push(source.as_ref().map_or(status.to_string(), |source| {
                format!("{status}, by {source}")
            }));
            let problems = problems.iter().filter(|_| *status != Status::Revoked);
            lines.extend(problems.map(|problem| Tone::Doubtful.paint(problem)));
        }
        let blamed = self
            .refusal
            .as_ref()
            .filter(|refusal| refusal.certificate() == Some(certificate));
        lines.extend(blamed.map(|refusal| Tone::Bad.paint(format_args!("✗ {}", refusal.cause()))));
        lines
    }

    fn evidence_on(&self, certificate: &Certificate) -> Option<&Evidence> {
        self.evidence
            .iter()
            .find(|evidence| evidence.certificate == *certificate)
    }
}

/// One line of a checklist.
pub(crate) fn step(tone: Tone, name: impl std::fmt::Display, detail: &str) -> String {
    let line = format!("{} {name:<12} {}", tone.mark(), Escaped(detail));
    format!("{}\n", line.trim_end())
}

impl From<Decision> for Account {
    fn from(
        Decision {
            refusal,
            chain,
            status,
            evidence,
            ..
        }: Decision,
    ) -> Self {
        Self {
            refusal,
            chain,
            status,
            evidence,
        }
    }
}

impl From<Refusal> for Account {
    fn from(refusal: Refusal) -> Self {
        Self {
            chain: refusal.chain().to_vec(),
            refusal: Some(refusal),
            status: None,
            evidence: Vec::new(),
        }
    }
}

impl From<&Peer> for Account {
    fn from(peer: &Peer) -> Self {
        Self {
            refusal: None,
            chain: peer.path(),
            status: Some(peer.status()),
            evidence: peer.evidence(),
        }
    }
}
