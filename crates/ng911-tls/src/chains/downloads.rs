//! Certificates from URLs that strangers choose, under the prefixes that the operator allows.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use ng911_pki::{Certificate, Loader, Timestamp};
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
/// Certificates that are taken from one URL.
pub(super) const MAX_CERTIFICATES: usize = 16;

pub(crate) struct Downloads {
    settings: Arc<Settings>,
    kind: Kind,
    pub(crate) prefixes: Arc<[Url]>,
    /// How long after a good answer its URL is left alone.
    rest: Duration,
    cache: Cache<Url, Arc<Download>>,
}

pub(crate) struct Download {
    pub(crate) feed: Feed,
    held: Mutex<Held>,
}

#[derive(Clone, Default)]
pub(crate) struct Held {
    pub(crate) certificates: Vec<Certificate>,
    pub(crate) fetched: Option<Timestamp>,
}

impl Downloads {
    pub(crate) fn new(
        settings: Arc<Settings>,
        kind: Kind,
        prefixes: Arc<[Url]>,
        rest: Duration,
    ) -> Self {
        let cache = Cache::builder()
            .max_capacity(MAX_URLS)
            .weigher(|_, download: &Arc<Download>| download.weight())
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .build();

        Self {
            settings,
            kind,
            prefixes,
            rest,
            cache,
        }
    }

    /// `text` as a URL, if it lies under one of the prefixes.
    pub(crate) fn allowed(&self, text: &str) -> Option<Url> {
        let url = Url::parse(text).ok()?;
        let is_allowed = self.prefixes.iter().any(|prefix| url.is_under(prefix));
        is_allowed.then_some(url)
    }

    pub(super) fn get(&self, url: &Url) -> Option<Arc<Download>> {
        self.cache.get(url)
    }

    /// `url` must be [`allowed`](Self::allowed).
    pub(crate) fn get_or_add(&self, url: &Url) -> Arc<Download> {
        self.cache.get_with_by_ref(url, || {
            let endpoint = Arc::new(Endpoint::new(&self.settings));
            Arc::new(Download {
                feed: Feed::new(self.kind, url.clone(), endpoint).within(self.prefixes.clone()),
                held: Mutex::default(),
            })
        })
    }

    /// Starts a fetch if it is time for one, and tells whether it did.
    pub(crate) fn refresh(&self, download: &Arc<Download>, store: &StatusStore) -> bool {
        if !download.feed.claim(self.settings.time.moment()) {
            return false;
        }

        let (download, fetcher) = (download.clone(), store.fetcher.clone());
        let (cache, time, rest) = (self.cache.clone(), self.settings.time.clone(), self.rest);
        store.runtime.spawn(async move {
            let feed = &download.feed;
            let accept = |reply: Reply| {
                let now = time.now();
                let outcome = download.accept(&reply.body, now);
                // An entry is weighed only when it is inserted, and it was empty then.
                cache.insert(feed.url.clone(), download.clone());
                std::future::ready(outcome.map(|()| now + rest))
            };

            let query = Query::get(feed.url.clone());
            fetcher.ask(feed, query, None, accept).await;
        });
        true
    }
}

impl Download {
    pub(crate) fn held(&self) -> Held {
        self.held.lock().clone()
    }

    /// Tells whether the fetch ended in time.
    pub(crate) async fn wait(&self, deadline: Instant, settings: &Settings) -> bool {
        let finished = self.feed.finished.notified();
        match self.feed.in_flight_since() {
            Some(since) => timeout_at(deadline.min(since + settings.wait), finished)
                .await
                .is_ok(),
            None => true,
        }
    }

    fn weight(&self) -> u32 {
        let held = self.held.lock();
        let bytes: usize = held.certificates.iter().map(Certificate::bytes_held).sum();
        u32::try_from(1 + bytes / BYTES_PER_URL).unwrap_or(u32::MAX)
    }

    fn accept(&self, body: &[u8], now: Timestamp) -> Result<(), FetchError> {
        let bundle = Loader::for_network().parse(body)?;
        let certificates = bundle.certificates()?.iter().take(MAX_CERTIFICATES);

        *self.held.lock() = Held {
            certificates: certificates.cloned().collect(),
            fetched: Some(now),
        };
        Ok(())
    }
}
