//! The verdict on a record, step by step: its own checks, and then admission's.

use ng911_jws::{Reason, Record, Refusal};
use ng911_tls::pki::Escaped;
use serde_json::{Value, json};

use crate::show::Tone;
use crate::show::decision::{Account, View, step};

pub(super) enum Outcome {
    Verified(Record),
    /// With its payload, which nobody vouches for.
    Unsigned(Vec<u8>),
    Refused(Refusal),
}

/// The checks that come before those on the signer.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Step {
    Record,
    Header,
    Signature,
}

impl Step {
    const ALL: [(Self, &str); 3] = [
        (Self::Record, "record"),
        (Self::Header, "header"),
        (Self::Signature, "signature"),
    ];

    /// Gives nothing if the fault lies past these steps.
    fn that_found(reason: &Reason) -> Option<Self> {
        match reason {
            Reason::TooLarge(_)
            | Reason::TooComplex
            | Reason::Malformed(_)
            | Reason::Duplicate(_) => Some(Self::Record),
            Reason::BadSignature | Reason::Unsigned => Some(Self::Signature),
            // No signature is checked with a key that is not accepted.
            Reason::Signer(refusal) => {
                let is_own_key = matches!(refusal.reason(), ng911_tls::Reason::Key(_))
                    && refusal.certificate() == refusal.chain().first();
                is_own_key.then_some(Self::Header)
            }
            Reason::Requirement(_) => None,
            _ => Some(Self::Header),
        }
    }
}

impl Outcome {
    /// If the record is accepted.
    pub(super) fn payload(&self) -> Option<&[u8]> {
        match self {
            Self::Verified(record) => Some(record.payload()),
            Self::Unsigned(payload) => Some(payload),
            Self::Refused(_) => None,
        }
    }

    pub(super) fn text(&self, view: &View) -> String {
        let signer = self.signer();
        let mut text = signer
            .as_ref()
            .map(|signer| signer.tree(view))
            .unwrap_or_default();

        for (own, name) in Step::ALL {
            let (tone, detail) = match (self.has_passed(own), self) {
                (Some(false), Self::Refused(refusal)) => (Tone::Bad, refusal.reason().to_string()),
                (None, Self::Unsigned(_)) => (Tone::Doubtful, "there is none".into()),
                (None, _) => (Tone::Faint, "not reached".into()),
                (_, Self::Verified(record)) if own == Step::Signature => {
                    (Tone::Good, describe_signature(record))
                }
                _ => (Tone::Good, String::new()),
            };
            text += &step(tone, name, &detail);
        }

        text += &match signer {
            Some(signer) => signer.checklist(view),
            None => step(Tone::Faint, "signer", "not reached"),
        };
        format!("{text}\n{}", self.verdict())
    }

    pub(super) fn to_json(&self, view: &View) -> Value {
        let mut object = match self.signer() {
            Some(signer) => signer.to_json(view),
            None => json!({ "quad_id": null, "status": null, "checks": [], "chain": [] }),
        };
        if let Some(checks) = object["checks"].as_array_mut() {
            let own = Step::ALL
                .map(|(own, name)| json!({ "check": name, "passed": self.has_passed(own) }));
            checks.splice(..0, own);
        }

        let (record, unsigned, refusal) = match self {
            Self::Verified(record) => (Some(record), None, None),
            Self::Unsigned(payload) => (None, Some(payload), None),
            Self::Refused(refusal) => (None, None, Some(refusal)),
        };
        let reason = refusal.map(Refusal::reason);

        object["admitted"] = json!(refusal.is_none());
        object["verified"] = json!(record.is_some());
        object["alg"] = json!(record.map(Record::algorithm));
        object["payload"] = json!(record.and_then(|record| str::from_utf8(record.payload()).ok()));
        object["unverified_payload"] = json!(unsigned.and_then(|bytes| str::from_utf8(bytes).ok()));
        object["reason"] = json!(reason.map(Reason::code));
        object["detail"] = json!(refusal.map(ToString::to_string));
        object["advice"] = json!(reason.map(Reason::advice));
        object["http_status"] = json!(reason.map(|reason| reason.status().as_u16()));
        object
    }

    /// Gives nothing if `step` was not reached.
    fn has_passed(&self, step: Step) -> Option<bool> {
        match self {
            Self::Verified(_) => Some(true),
            Self::Unsigned(_) => (step != Step::Signature).then_some(true),
            Self::Refused(refusal) => match Step::that_found(refusal.reason()) {
                Some(failed) if step > failed => None,
                failed => Some(failed != Some(step)),
            },
        }
    }

    /// Admission's part, if it was reached.
    fn signer(&self) -> Option<Account> {
        match self {
            Self::Verified(record) => Some(record.decision().into()),
            Self::Unsigned(_) => None,
            Self::Refused(refusal) => match (refusal.decision(), refusal.reason()) {
                (Some(decision), _) => Some(decision.clone().into()),
                (None, reason @ Reason::Signer(why)) if Step::that_found(reason).is_none() => {
                    Some(why.clone().into())
                }
                _ => None,
            },
        }
    }

    fn verdict(&self) -> String {
        match self {
            Self::Verified(record) => {
                let signer = match record.quad_id() {
                    Some(quad_id) => Escaped(quad_id).to_string(),
                    None => record.certificate().to_string(),
                };
                let bytes = record.payload().len();
                format!(
                    "{} {bytes} bytes signed by {signer}",
                    Tone::Good.paint("verified:")
                )
            }
            Self::Unsigned(payload) => {
                let bytes = payload.len();
                format!(
                    "{} {bytes} bytes that anybody may have written",
                    Tone::Doubtful.paint("unsigned:")
                )
            }
            Self::Refused(refusal) => {
                let reason = refusal.reason();
                format!(
                    "{} {refusal} ({}, HTTP {})\nnext: {}",
                    Tone::Bad.paint("refused:"),
                    reason.code(),
                    reason.status().as_u16(),
                    reason.advice()
                )
            }
        }
    }
}

fn describe_signature(record: &Record) -> String {
    format!(
        "{}, with {}",
        record.algorithm(),
        record.certificate().key_algorithm()
    )
}
