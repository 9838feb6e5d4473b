//! How each CA's sources of status are doing, for people.

use std::collections::HashMap;
use std::sync::Arc;

use ng911_pki::{Certificate, Source, Timestamp};

use super::authority::Authority;
use super::watch::Watch;

/// Sources that are listed for one CA, whose certificates might each name another.
const MAX_SOURCES: usize = 16;

/// A CA that issued a certificate which is in use.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct CaSources {
    pub ca: Certificate,
    pub sources: Vec<SourceHealth>,
    /// What is wrong with its CRL files, or with the order of its CRLs.
    pub problems: Vec<String>,
}

/// One responder, CRL or CRL file.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct SourceHealth {
    pub source: Source,
    /// When the newest evidence from there was issued, and when it runs out.
    pub evidence: Option<(Timestamp, Timestamp)>,
    /// There is none once it has answered again.
    pub last_error: Option<String>,
}

pub(super) fn survey(watches: &[Arc<Watch>], now: Timestamp) -> Vec<CaSources> {
    let mut by_ca = HashMap::new();
    for watch in watches {
        let authority = &watch.issuer.authority;
        let entry = by_ca.entry(authority.certificate.subject_id());
        let ca = entry.or_insert_with(|| CaSources::new(authority));

        // Its sources are no longer asked, so their errors would never clear.
        if !watch.is_closed(now) {
            for feed in watch.all_feeds() {
                ca.note(feed.source(), None, feed.last_error());
            }
        }
        if let Some(answer) = watch.answer() {
            let evidence = (answer.ocsp.this_update, answer.ocsp.expires);
            ca.note(answer.source, Some(evidence), None);
        }
    }

    let mut cas: Vec<_> = by_ca.into_values().collect();
    for ca in &mut cas {
        ca.sources.sort_by_cached_key(|one| one.source.to_string());
    }
    cas.sort_by_cached_key(|one| one.ca.to_string());
    cas
}

impl CaSources {
    fn new(authority: &Authority) -> Self {
        let mut this = Self {
            ca: authority.certificate.clone(),
            sources: Vec::new(),
            problems: authority.file_report.lock().problems.clone(),
        };
        this.problems.extend(authority.order_warning());

        for held in authority.crls().iter() {
            let evidence = (held.crl.this_update(), held.crl.expires());
            this.note(held.source.clone(), Some(evidence), None);
        }
        this
    }

    fn note(
        &mut self,
        source: Source,
        evidence: Option<(Timestamp, Timestamp)>,
        last_error: Option<String>,
    ) {
        if let Some(known) = self.sources.iter_mut().find(|known| known.source == source) {
            known.evidence = known.evidence.max(evidence);
            known.last_error = known.last_error.take().or(last_error);
        } else if self.sources.len() < MAX_SOURCES {
            self.sources.push(SourceHealth {
                source,
                evidence,
                last_error,
            });
        }
    }
}
