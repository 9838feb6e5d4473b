//! Why a certificate has its status, for people.

use std::sync::Arc;

use ng911_identity::Status;
use ng911_pki::{Certificate, EvidenceError, Source, Timestamp};

use super::authority::Authority;
use super::crl_set::HeldCrl;
use super::ladder::Verdict;
use crate::fetch::Feed;

/// What is known about one certificate on a path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Evidence {
    /// The leaf or an ICA.
    pub certificate: Certificate,
    /// Its status.
    pub status: Status,
    /// What that status rests on.
    pub source: Option<Source>,
    /// One line for each source that gave no usable answer, or whose CRLs are out of order.
    pub problems: Vec<String>,
}

impl Evidence {
    pub(super) fn new(
        certificate: &Certificate,
        verdict: &Verdict,
        authority: &Authority,
        feeds: &[Arc<Feed>],
        now: Timestamp,
    ) -> Self {
        let files = authority.file_report.lock().clone();
        let mut problems = files.problems;
        problems.extend(authority.order_warning());

        let mut working = Vec::new();
        for feed in feeds {
            match feed.problem() {
                Some(problem) => problems.push(format!("{}: {problem}", feed.source())),
                None => working.push(feed.source()),
            }
        }

        if verdict.status == Status::Unchecked {
            for held in authority.crls().iter() {
                // A feed with a problem has said so, and other feeds serve other certificates.
                let is_unexplained = held.digest.is_none() || working.contains(&held.source);
                if is_unexplained && let Some(why) = why_unhelpful(held, certificate, now) {
                    problems.push(format!("{}: {why}", held.source));
                }
            }
            if files.are_all_foreign {
                problems.push("no CRL file is from its CA".into());
            }
        }

        Self {
            certificate: certificate.clone(),
            status: verdict.status,
            source: verdict.basis.as_ref().map(|basis| basis.source.clone()),
            problems,
        }
    }
}

/// Why an authentic CRL does not confirm `certificate`. There is no reason if it came after the
/// verdict was drawn.
fn why_unhelpful(held: &HeldCrl, certificate: &Certificate, now: Timestamp) -> Option<String> {
    let crl = &held.crl;
    if crl.is_partial() {
        Some("it cannot confirm: it is a delta CRL, or omits some revocation reasons".into())
    } else if !crl.is_for(certificate) {
        Some("it does not cover this certificate".into())
    } else if now < crl.valid_from() {
        Some(EvidenceError::NotYetValid(crl.this_update()).to_string())
    } else {
        None
    }
}
