use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arc_swap::{ArcSwap, Guard};
use bytes::Bytes;
use ng911_identity::Status;
use ng911_pki::{
    Certificate, EvidenceError, OcspAnswer, OcspSigner, Reason, Revocation, Source, Timestamp,
};
use parking_lot::Mutex;

use super::authority::{Authority, FileReport, HeldCrl};
use crate::fetch::{Feed, Kind};

/// The status of one certificate on a verified path, shared by every connection that rests on it.
pub(crate) struct Watch {
    pub(crate) certificate: Certificate,
    pub(super) issuer: Certificate,
    pub(super) authority: Arc<Authority>,
    pub(super) feeds: Vec<Arc<Feed>>,
    /// No admission has yet waited for this certificate's sources.
    pub(super) is_cold: AtomicBool,
    /// Also held while `verdict` is written, so that a slow writer cannot undo a newer one.
    answer: Mutex<Option<Answer>>,
    verdict: ArcSwap<Verdict>,
}

/// The best OCSP answer so far for one certificate.
#[derive(Clone)]
pub(super) struct Answer {
    pub(super) ocsp: OcspAnswer,
    pub(super) source: Source,
    /// The response, if it is fit to be stapled.
    pub(super) der: Option<Bytes>,
}

/// A conclusion, and how long it holds if no new evidence comes.
struct Verdict {
    status: Status,
    revocation: Option<Revocation>,
    basis: Option<(Source, Timestamp)>,
    until: Timestamp,
    authority_version: u64,
}

impl Watch {
    pub(super) fn new(
        certificate: Certificate,
        issuer: Certificate,
        authority: Arc<Authority>,
        feeds: Vec<Arc<Feed>>,
        answer: Option<Answer>,
    ) -> Self {
        Self {
            certificate,
            issuer,
            authority,
            feeds,
            is_cold: answer.is_none().into(),
            answer: Mutex::new(answer),
            verdict: ArcSwap::from_pointee(Verdict {
                until: Timestamp::from_unix(0),
                ..Verdict::UNCHECKED
            }),
        }
    }

    /// Takes no lock unless the evidence has changed or run out since the last call.
    pub(crate) fn status(&self, now: Timestamp) -> Status {
        self.verdict(now).status
    }

    pub(crate) fn revocation(&self, now: Timestamp) -> Option<Reason> {
        let verdict = self.verdict(now);
        Some(Reason::Revoked(
            verdict.revocation?,
            verdict.basis.as_ref()?.0.clone(),
        ))
    }

    /// When the evidence behind the status was issued.
    pub(crate) fn evidence_issued(&self, now: Timestamp) -> Option<Timestamp> {
        self.verdict(now).basis.as_ref().map(|(_, issued)| *issued)
    }

    /// The current OCSP response.
    pub(crate) fn staple(&self, now: Timestamp) -> Option<Bytes> {
        self.answer
            .lock()
            .as_ref()
            .filter(|answer| now < answer.ocsp.expires)?
            .der
            .clone()
    }

    pub(crate) fn evidence(&self, now: Timestamp) -> Evidence {
        let verdict = self.verdict(now);
        let FileReport {
            mut problems,
            are_all_foreign,
        } = self.authority.files.lock().clone();
        problems.extend(
            self.feeds
                .iter()
                .filter_map(|feed| Some(format!("{}: {}", source_of(feed), feed.problem()?))),
        );
        if verdict.status == Status::Unchecked {
            problems.extend(self.unhelpful_crls(now));
            problems.extend(are_all_foreign.then(|| "no CRL file is from its CA".into()));
        }
        Evidence {
            certificate: self.certificate.clone(),
            status: verdict.status,
            source: verdict.basis.as_ref().map(|(source, _)| source.clone()),
            problems,
        }
    }

    /// Why the authentic CRLs that were meant for an unchecked certificate do not confirm it.
    fn unhelpful_crls(&self, now: Timestamp) -> Vec<String> {
        // A feed with a problem has said so itself, and other feeds' CRLs are for other certificates.
        let is_unexplained = |held: &&HeldCrl| {
            held.digest.is_none()
                || self
                    .feeds
                    .iter()
                    .any(|f| source_of(f) == held.source && f.problem().is_none())
        };
        let explain = |HeldCrl { crl, source, .. }: &HeldCrl| {
            let is_unchecked_at = |at| crl.status(&self.certificate, at) == Status::Unchecked;
            let why = if !is_unchecked_at(now) {
                // It came after the verdict was drawn.
                return None;
            } else if crl.is_partial() {
                "it cannot confirm: it is a delta CRL, or omits some revocation reasons".into()
            } else if is_unchecked_at(crl.this_update()) {
                "it does not cover this certificate".into()
            } else {
                EvidenceError::NotYetValid(crl.this_update()).to_string()
            };
            Some(format!("{source}: {why}"))
        };
        self.authority
            .crls()
            .iter()
            .filter(is_unexplained)
            .filter_map(explain)
            .collect()
    }

    /// Takes `new` unless what is held is better, and tells whether it did.
    pub(super) fn offer(&self, new: Answer, now: Timestamp) -> bool {
        let mut held = self.answer.lock();
        let is_final = |answer: &Answer| answer.ocsp.revocation.is_some_and(|r| r.is_final());
        let is_better = match &*held {
            Some(old) if is_final(old) || is_final(&new) => is_final(&new),
            Some(old) => old.ocsp.this_update <= new.ocsp.this_update || !self.counts(old, now),
            None => true,
        };
        if is_better {
            self.verdict
                .store(Arc::new(self.judge(Some(held.insert(new)), now)));
        }
        is_better
    }

    pub(super) fn is_signer_revoked(&self, signer: &OcspSigner) -> bool {
        matches!(signer, OcspSigner::Delegate { certificate, no_check: false, .. }
            if self.authority.revocation(certificate.serial()).is_some())
    }

    /// A revocation counts however old it is.
    fn counts(&self, answer: &Answer, now: Timestamp) -> bool {
        answer.ocsp.revocation.is_some()
            || (now < answer.ocsp.expires && !self.is_signer_revoked(&answer.ocsp.signer))
    }

    fn verdict(&self, now: Timestamp) -> Guard<Arc<Verdict>> {
        let verdict = self.verdict.load();
        if now < verdict.until && verdict.authority_version == self.authority.version() {
            return verdict;
        }
        let answer = self.answer.lock();
        self.verdict
            .store(Arc::new(self.judge(answer.as_ref(), now)));
        self.verdict.load()
    }

    /// The ladder: revoked, confirmed, stale, unchecked.
    fn judge(&self, answer: Option<&Answer>, now: Timestamp) -> Verdict {
        let unchecked = Verdict {
            authority_version: self.authority.version(),
            ..Verdict::UNCHECKED
        };
        let serial = self.certificate.serial();
        let crls = self.authority.crls();
        let by_crl = crls
            .iter()
            .map(|held| (held.crl.status(&self.certificate, now), held));
        let by_crl = by_crl
            .filter(|(status, _)| *status < Status::Unchecked)
            .min_by_key(|(status, _)| *status);

        let answer = answer.filter(|answer| self.counts(answer, now));
        let revoked_by_ocsp = answer.and_then(|answer| {
            let revocation = answer.ocsp.revocation?;
            let is_lifted = !revocation.is_final()
                && by_crl.is_some_and(|(_, held)| held.crl.this_update() > answer.ocsp.this_update);
            (!is_lifted).then(|| (revocation, answer.source.clone()))
        });
        let revocations = revoked_by_ocsp
            .into_iter()
            .chain(self.authority.revocation(serial));
        if let Some((revocation, source)) = revocations.max_by_key(|(r, _)| r.is_final()) {
            self.authority.remember(serial, revocation, &source);
            let basis = Some((source, revocation.time));
            return Verdict {
                status: Status::Revoked,
                revocation: Some(revocation),
                basis,
                ..unchecked
            };
        }

        if let Some(Answer { ocsp, source, .. }) = answer.filter(|a| a.ocsp.revocation.is_none()) {
            let basis = Some((source.clone(), ocsp.this_update));
            return Verdict {
                status: Status::Confirmed,
                basis,
                until: ocsp.expires,
                ..unchecked
            };
        }
        let changes = crls
            .iter()
            .flat_map(|held| [held.crl.valid_from(), held.crl.expires()]);
        Verdict {
            status: by_crl.map_or(Status::Unchecked, |(status, _)| status),
            basis: by_crl.map(|(_, held)| (held.source.clone(), held.crl.this_update())),
            until: changes
                .filter(|change| *change > now)
                .min()
                .unwrap_or(Timestamp::MAX),
            ..unchecked
        }
    }
}

impl Verdict {
    const UNCHECKED: Self = Self {
        status: Status::Unchecked,
        revocation: None,
        basis: None,
        until: Timestamp::MAX,
        authority_version: 0,
    };
}

pub(super) fn source_of(feed: &Feed) -> Source {
    let url = feed.url.to_string().into();
    if feed.kind == Kind::Ocsp {
        Source::Ocsp(url)
    } else {
        Source::Crl(url)
    }
}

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
    /// One line for each source that gave no usable answer.
    pub problems: Vec<String>,
}
