//! Finds the ICAs among the anchors, as in a bundle of a root and the CAs below it.

use std::collections::{HashMap, HashSet, VecDeque};

use crate::{Algorithms, Certificate, Fingerprint, Timestamp};

/// Candidate issuers to look at, each at the cost of at most one signature check. A root with
/// 10,000 ICAs needs half of this. Past it, the remaining anchors stay anchors.
const BUDGET: usize = 20_000;

/// The anchors that lie below another anchor.
pub(super) fn issued_anchors<'a>(
    anchors: &'a [Certificate],
    intermediates: impl Iterator<Item = &'a Certificate>,
    algorithms: Algorithms,
    now: Timestamp,
) -> HashSet<Fingerprint> {
    let mut ascent = Ascent {
        by_subject: HashMap::new(),
        anchors: anchors.iter().map(Certificate::fingerprint).collect(),
        algorithms,
        budget: BUDGET,
    };
    for ca in anchors.iter().chain(intermediates) {
        if ca.is_valid_at(now) {
            let namesakes = ascent.by_subject.entry(ca.subject_der()).or_default();
            namesakes.push(ca);
        }
    }

    // One at a time, so that of CAs which only certify each other, one stays an anchor.
    let mut issued = HashSet::new();
    for anchor in anchors {
        if ascent.reaches_anchor(anchor) {
            ascent.anchors.remove(&anchor.fingerprint());
            issued.insert(anchor.fingerprint());
        }
    }
    issued
}

struct Ascent<'a> {
    by_subject: HashMap<&'a [u8], Vec<&'a Certificate>>,
    anchors: HashSet<Fingerprint>,
    algorithms: Algorithms,
    budget: usize,
}

impl<'a> Ascent<'a> {
    fn reaches_anchor(&mut self, ca: &'a Certificate) -> bool {
        let mut seen = HashSet::from([ca.subject_id()]);
        let mut children = VecDeque::from([ca]);

        while let Some(child) = children.pop_front() {
            if !child.is_ca() {
                continue;
            }

            for &issuer in self
                .by_subject
                .get(child.issuer_der())
                .into_iter()
                .flatten()
            {
                if issuer == child {
                    continue;
                }
                let Some(budget) = self.budget.checked_sub(1) else {
                    return false;
                };
                self.budget = budget;

                if seen.contains(&issuer.subject_id())
                    || !child.is_signed_by(issuer, self.algorithms)
                {
                    continue;
                }
                if self.anchors.contains(&issuer.fingerprint()) {
                    return true;
                }
                seen.insert(issuer.subject_id());
                children.push_back(issuer);
            }
        }
        false
    }
}
