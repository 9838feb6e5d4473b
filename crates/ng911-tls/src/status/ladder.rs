//! From evidence to a status: revoked, else confirmed, else stale, else unchecked.

use std::ops::Range;
use std::sync::Arc;

use ng911_identity::Status;
use ng911_pki::{Certificate, OcspSigner, Revocation, Serial, Source, Timestamp};

use super::answer::Answer;
use super::authority::Authority;

/// A key whose CRLs count for a certificate.
pub(super) struct Publisher {
    pub(super) authority: Arc<Authority>,
    /// Whether its CRLs are known to cover the certificate. If not, they can only revoke it.
    pub(super) may_confirm: bool,
    /// No further CRL is taken from it, so a hold of its making could never end.
    pub(super) has_lapsed: bool,
}

impl Publisher {
    fn revocation(&self, serial: &Serial, now: Timestamp) -> Option<(Revocation, Source)> {
        let found = self.authority.revocation(serial, now);
        found.filter(|(revocation, _)| revocation.is_final() || !self.has_lapsed)
    }
}

/// A conclusion about one certificate.
pub(super) struct Verdict {
    pub(super) status: Status,
    pub(super) revocation: Option<Revocation>,
    pub(super) basis: Option<Basis>,
    /// The times at which the same evidence leads to the same conclusion. It has a start too,
    /// since clocks are set back.
    pub(super) holds: Range<Timestamp>,
}

/// The piece of evidence that a status rests on.
#[derive(Clone)]
pub(super) struct Basis {
    pub(super) source: Source,
    pub(super) issued: Timestamp,
}

/// All the evidence about one certificate, at one time.
pub(super) struct Case<'a> {
    pub(super) certificate: &'a Certificate,
    /// The key that issued the certificate comes first.
    pub(super) publishers: &'a [Publisher],
    pub(super) answer: Option<&'a Answer>,
    pub(super) now: Timestamp,
}

impl Case<'_> {
    pub(super) fn judge(&self) -> Verdict {
        let mut verdict = Verdict {
            status: Status::Unchecked,
            revocation: None,
            basis: None,
            holds: self.unchanging_period(),
        };
        let by_crl = self.best_crl();

        if let Some((revocation, source)) = self.revocation(by_crl.as_ref()) {
            let issued = revocation.time;
            verdict.status = Status::Revoked;
            verdict.revocation = Some(revocation);
            verdict.basis = Some(Basis { source, issued });
        } else if let Some(answer) = self.good_answer() {
            let (source, issued) = (answer.source.clone(), answer.ocsp.this_update);
            verdict.status = Status::Confirmed;
            verdict.basis = Some(Basis { source, issued });
        } else if let Some((status, basis)) = by_crl {
            verdict.status = status;
            verdict.basis = Some(basis);
        }
        verdict
    }

    /// The OCSP answer, if it says "good", is current, and its signer still stands.
    pub(super) fn good_answer(&self) -> Option<&Answer> {
        let answer = self.answer?;
        let is_current = (answer.ocsp.valid_from()..answer.ocsp.expires).contains(&self.now);
        let counts = answer.ocsp.revocation.is_none()
            && is_current
            && !self.is_signer_revoked(&answer.ocsp.signer);
        counts.then_some(answer)
    }

    /// A delegated responder without `id-pkix-ocsp-nocheck` is checked against the CRLs.
    pub(super) fn is_signer_revoked(&self, signer: &OcspSigner) -> bool {
        let OcspSigner::Delegate {
            certificate,
            no_check: false,
            ..
        } = signer
        else {
            return false;
        };

        let mut publishers = self.publishers.iter();
        publishers.any(|one| one.revocation(certificate.serial(), self.now).is_some())
    }

    /// The revocation that counts, a final one before a hold.
    fn revocation(&self, by_crl: Option<&(Status, Basis)>) -> Option<(Revocation, Source)> {
        let serial = self.certificate.serial();
        let gravity = |(revocation, _): &(Revocation, Source)| revocation.gravity();
        let (own, other_keys) = self.publishers.split_first()?;

        let found = [self.revocation_by_ocsp(by_crl), self.revocation_by(own)];
        let from_own_key = found.into_iter().flatten().max_by_key(gravity);
        if let Some((revocation, source)) = &from_own_key {
            own.authority.remember(serial, *revocation, source);
        }

        // These are not remembered here: they end if their key turns out to be compromised.
        let from_other_keys = other_keys
            .iter()
            .filter_map(|other| self.revocation_by(other));
        from_other_keys.chain(from_own_key).max_by_key(gravity)
    }

    /// Also sees to it that the cache folder keeps the CRL that tells of it.
    fn revocation_by(&self, publisher: &Publisher) -> Option<(Revocation, Source)> {
        let (revocation, source) = publisher.revocation(self.certificate.serial(), self.now)?;
        if revocation.is_final() && matches!(source, Source::Crl(_)) {
            publisher.authority.keep_crl_for(self.certificate, self.now);
        }
        Some((revocation, source))
    }

    fn revocation_by_ocsp(&self, by_crl: Option<&(Status, Basis)>) -> Option<(Revocation, Source)> {
        let answer = self.answer?;
        let revocation = answer.ocsp.revocation?;

        // A later CRL lifts a hold by leaving it out. But no CRL lists what was never issued.
        let has_later_crl = by_crl.is_some_and(|(_, crl)| crl.issued > answer.ocsp.this_update);
        if has_later_crl && !revocation.is_final() && !revocation.is_never_issued() {
            return None;
        }
        Some((revocation, answer.source.clone()))
    }

    /// The best that a CRL which covers the certificate, and does not list it, has to say.
    fn best_crl(&self) -> Option<(Status, Basis)> {
        let mut best: Option<(Status, Basis)> = None;
        for publisher in self.publishers.iter().filter(|one| one.may_confirm) {
            let crls = publisher.authority.crls();
            for held in crls.iter() {
                let status = held.crl.coverage_status(self.certificate, self.now);
                if status == Status::Unchecked || !crls.is_in_force(held, self.now) {
                    continue;
                }

                let issued = held.crl.this_update();
                let is_better = best.as_ref().is_none_or(|(best, basis)| {
                    status < *best || (status == *best && issued > basis.issued)
                });
                if is_better {
                    let source = held.source.clone();
                    best = Some((status, Basis { source, issued }));
                }
            }
        }
        best
    }

    /// The time around `now` in which no piece of evidence starts or stops being current.
    fn unchanging_period(&self) -> Range<Timestamp> {
        let mut period = Timestamp::from_unix(i64::MIN)..Timestamp::MAX;
        let mut cut_at = |change: Timestamp| match change <= self.now {
            true => period.start = period.start.max(change),
            false => period.end = period.end.min(change),
        };

        if let Some(answer) = self.answer {
            cut_at(answer.ocsp.valid_from());
            cut_at(answer.ocsp.expires);
        }
        for publisher in self.publishers {
            for held in publisher.authority.crls().iter() {
                cut_at(held.crl.valid_from());
                cut_at(held.crl.expires());
            }
        }
        period
    }
}
