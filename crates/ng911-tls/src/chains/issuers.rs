//! Missing intermediates, fetched from the `caIssuers` URLs that the operator allows.

use std::sync::Arc;

use moka::sync::Cache;
use ng911_pki::{Certificate, Check, Loader, Reason, Refusal, Timestamp};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use crate::config::Settings;
use crate::fetch::{Endpoint, Feed, FetchError, Kind, Query};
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
        let (mut next, mut followed) = (Some(leaf.clone()), 0);
        while let Some(certificate) = next {
            if let Some(download) = self
                .url(&certificate)
                .and_then(|url| self.downloads.get(&url))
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

    /// Starts a fetch that might mend `refusal`, and gives it if it is worth another try.
    pub(super) fn seek(
        &self,
        refusal: &Refusal,
        store: &Arc<StatusStore>,
    ) -> Option<Arc<Download>> {
        let settings = &self.settings;
        let orphan = refusal
            .certificate()
            .filter(|_| refusal.reason().check() == Check::Path)?;
        let url = self.url(orphan)?;
        let download = self.downloads.get_with_by_ref(&url, || {
            let feed = Feed::new(Kind::CaIssuers, url.clone(), Endpoint::new(settings));
            Arc::new(Download {
                feed,
                certificates: Mutex::default(),
            })
        });
        if !download.feed.start(settings.time.moment(), settings) {
            // In this order: it may have ended since the search, or be ending now.
            let may_help = download.feed.started().is_some()
                || matches!(refusal.reason(), Reason::UnknownIssuer(_))
                    && download
                        .certificates
                        .lock()
                        .iter()
                        .any(|ca| orphan.names_issuer(ca));
            return may_help.then_some(download);
        }
        let (task, fetching, settings) = (download.clone(), store.clone(), settings.clone());
        let downloads = self.downloads.clone();
        store.runtime.spawn(async move {
            let outcome = task.fetch(&fetching).await;
            // An entry is weighed only when it is inserted, and it was empty then.
            downloads.insert(url, task.clone());
            task.feed.finish(outcome, &settings);
        });
        Some(download)
    }

    fn url(&self, certificate: &Certificate) -> Option<Url> {
        let prefixes = &self.settings.ca_issuers_prefixes;
        let listed = certificate.ca_issuers_urls().iter();
        let listed = listed.filter(|_| self.settings.fetch && !prefixes.is_empty());
        listed
            .filter_map(|url| Url::parse(url).ok())
            .find(|url| prefixes.iter().any(|p| url.is_under(p)))
    }
}

impl Download {
    fn weight(&self) -> u32 {
        let certificates = self.certificates.lock();
        let bytes: usize = certificates.iter().map(Certificate::bytes_held).sum();
        u32::try_from(1 + bytes / BYTES_PER_URL).unwrap_or(u32::MAX)
    }

    async fn fetch(&self, store: &StatusStore) -> Result<Timestamp, FetchError> {
        let body = store
            .fetcher
            .fetch(&self.feed, Query::Get(self.feed.url.clone()))
            .await?;
        let bundle = Loader::for_network().parse(&body)?;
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
        match self.feed.started() {
            Some(since) => timeout_at(deadline.min(since + settings.wait), finished)
                .await
                .is_ok(),
            None => true,
        }
    }
}
