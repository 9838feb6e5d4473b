//! Missing intermediates, fetched from the `caIssuers` URLs that the operator allows.

use std::sync::Arc;

use moka::sync::Cache;
use ng911_pki::{Certificate, Check, Loader, Reason, Refusal, Timestamp};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use crate::config::Settings;
use crate::fetch::{Endpoint, Feed, FetchError, Kind, Query, Reply};
use crate::status::StatusStore;
use crate::url::Url;

/// Strangers choose these URLs, so they have a small cache of their own.
const MAX_URLS: u64 = 1024;
/// The memory that counts as one of those.
const BYTES_PER_URL: usize = 16 << 10;
/// Certificates that are taken from one URL, and for one chain in all.
const MAX_CERTIFICATES: usize = 16;

pub(super) struct Issuers {
    settings: Arc<Settings>,
    downloads: Cache<Url, Arc<Download>>,
}

pub(super) struct Download {
    feed: Feed,
    certificates: Mutex<Vec<Certificate>>,
}

impl Issuers {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        let downloads = Cache::builder()
            .max_capacity(MAX_URLS)
            .weigher(|_, download: &Arc<Download>| download.weight());
        Self {
            settings,
            downloads: downloads
                .eviction_policy(moka::policy::EvictionPolicy::lru())
                .build(),
        }
    }

    /// Adds to `known` what has been fetched for `leaf`, for `known`, and for those in turn.
    pub(super) fn extend(&self, leaf: &Certificate, known: &mut Vec<Certificate>) {
        let limit = known.len() + MAX_CERTIFICATES;
        let mut next = Some(leaf.clone());
        let mut followed = 0;

        while let Some(certificate) = next {
            if let Some(url) = self.url(&certificate)
                && let Some(download) = self.downloads.get(&url)
            {
                for fetched in download.certificates.lock().iter() {
                    if known.len() < limit && !known.contains(fetched) {
                        known.push(fetched.clone());
                    }
                }
            }

            next = known.get(followed).cloned();
            followed += 1;
        }
    }

    /// Starts to fetch the issuer that `refusal` lacks. Gives the download if the search is worth
    /// making again once that is over.
    pub(super) fn seek(
        &self,
        refusal: &Refusal,
        store: &Arc<StatusStore>,
    ) -> Option<Arc<Download>> {
        if refusal.reason().check() != Check::Path {
            return None;
        }
        let orphan = refusal.certificate()?;
        let url = self.url(orphan)?;

        let download = self.downloads.get_with_by_ref(&url, || {
            let endpoint = Arc::new(Endpoint::new(&self.settings));
            Arc::new(Download {
                feed: Feed::new(Kind::CaIssuers, url.clone(), endpoint),
                certificates: Mutex::default(),
            })
        });
        if download.feed.claim(self.settings.time.moment()) {
            self.start(download.clone(), store);
            return Some(download);
        }

        // In this order: the fetch may be ending now, or have ended since the search.
        if download.feed.in_flight_since().is_some() {
            return Some(download);
        }
        let is_missing = matches!(refusal.reason(), Reason::UnknownIssuer(_));
        (is_missing && download.has_issuer_of(orphan)).then_some(download)
    }

    fn start(&self, download: Arc<Download>, store: &StatusStore) {
        let (fetcher, downloads) = (store.fetcher.clone(), self.downloads.clone());
        store.runtime.spawn(async move {
            let feed = &download.feed;
            let accept = |reply: Reply| {
                let outcome = download.accept(&reply.body);
                // An entry is weighed only when it is inserted, and it was empty then.
                downloads.insert(feed.url.clone(), download.clone());
                std::future::ready(outcome)
            };

            let query = Query::get(feed.url.clone());
            fetcher.ask(feed, query, None, accept).await;
        });
    }

    /// The first `caIssuers` URL of `certificate` that the operator allows.
    fn url(&self, certificate: &Certificate) -> Option<Url> {
        let prefixes = &self.settings.ca_issuers_prefixes;
        if !self.settings.fetch || prefixes.is_empty() {
            return None;
        }

        let listed = certificate.ca_issuers_urls().iter();
        listed
            .filter_map(|url| Url::parse(url).ok())
            .find(|url| prefixes.iter().any(|prefix| url.is_under(prefix)))
    }
}

impl Download {
    fn weight(&self) -> u32 {
        let certificates = self.certificates.lock();
        let bytes: usize = certificates.iter().map(Certificate::bytes_held).sum();
        u32::try_from(1 + bytes / BYTES_PER_URL).unwrap_or(u32::MAX)
    }

    fn has_issuer_of(&self, orphan: &Certificate) -> bool {
        let certificates = self.certificates.lock();
        certificates.iter().any(|ca| orphan.names_issuer(ca))
    }

    fn accept(&self, body: &[u8]) -> Result<Timestamp, FetchError> {
        let bundle = Loader::for_network().parse(body)?;
        *self.certificates.lock() = bundle
            .certificates()?
            .iter()
            .take(MAX_CERTIFICATES)
            .cloned()
            .collect();
        Ok(Timestamp::MAX)
    }

    /// Tells whether the fetch ended in time.
    pub(super) async fn wait(&self, deadline: Instant, settings: &Settings) -> bool {
        let finished = self.feed.finished.notified();
        match self.feed.in_flight_since() {
            Some(since) => timeout_at(deadline.min(since + settings.wait), finished)
                .await
                .is_ok(),
            None => true,
        }
    }
}
