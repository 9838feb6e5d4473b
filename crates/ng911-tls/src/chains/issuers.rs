//! Missing intermediates, fetched from the `caIssuers` URLs that the operator allows.

use std::sync::Arc;

use ng911_pki::{Certificate, Check, Reason, Refusal};

use super::downloads::{Download, Downloads, MAX_CERTIFICATES};
use crate::config::Settings;
use crate::fetch::Kind;
use crate::status::StatusStore;
use crate::url::Url;

pub(super) struct Issuers(Downloads);

impl Issuers {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        let prefixes = match settings.fetch {
            true => settings.ca_issuers_prefixes.as_slice().into(),
            false => Arc::default(),
        };
        let rest = settings.recheck;
        Self(Downloads::new(settings, Kind::CaIssuers, prefixes, rest))
    }

    /// Adds to `known` what has been fetched for `leaf`, for `known`, and for those in turn.
    pub(super) fn extend(&self, leaf: &Certificate, known: &mut Vec<Certificate>) {
        let limit = known.len() + MAX_CERTIFICATES;
        let mut next = Some(leaf.clone());
        let mut followed = 0;

        while let Some(certificate) = next {
            if let Some(url) = self.url(&certificate)
                && let Some(download) = self.0.get(&url)
            {
                for fetched in download.held().certificates {
                    if known.len() < limit && !known.contains(&fetched) {
                        known.push(fetched);
                    }
                }
            }

            next = known.get(followed).cloned();
            followed += 1;
        }
    }

    /// Starts to fetch the issuer that `refusal` lacks. Gives the download if the search is worth
    /// making again once that is over.
    pub(super) fn seek(&self, refusal: &Refusal, store: &StatusStore) -> Option<Arc<Download>> {
        if refusal.reason().check() != Check::Path {
            return None;
        }
        let orphan = refusal.certificate()?;
        let download = self.0.get_or_add(&self.url(orphan)?);

        // In this order: the fetch may be ending now, or have ended since the search.
        if self.0.refresh(&download, store) || download.feed.in_flight_since().is_some() {
            return Some(download);
        }
        let is_missing = matches!(refusal.reason(), Reason::UnknownIssuer(_));
        let held = download.held().certificates;
        (is_missing && held.iter().any(|ca| orphan.names_issuer(ca))).then_some(download)
    }

    /// The first `caIssuers` URL of `certificate` that the operator allows.
    fn url(&self, certificate: &Certificate) -> Option<Url> {
        if self.0.prefixes.is_empty() {
            return None;
        }

        let mut listed = certificate.ca_issuers_urls().iter();
        listed.find_map(|url| self.0.allowed(url))
    }
}
