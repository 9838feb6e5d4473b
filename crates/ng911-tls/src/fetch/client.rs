//! One question, from its first request to a usable answer or a named failure.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Response, StatusCode, header};
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use ng911_pki::{Certificate, EvidenceError, Timestamp};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::connection::Transport;
use super::error::FetchError;
use super::feed::{Feed, Outcome};
use super::kind::Kind;
use super::message::{Query, Reply, unwanted};
use crate::config::Settings;
use crate::url::Proxy;

/// RFC 1952 section 2.3.1.
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

pub(crate) struct Fetcher {
    settings: Arc<Settings>,
    transport: Transport,
    slots: [Semaphore; Kind::COUNT],
}

impl Fetcher {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        let fetches = settings.limits.fetches.min(Semaphore::MAX_PERMITS);
        Self {
            transport: Transport::new(settings.clone()),
            slots: std::array::from_fn(|_| Semaphore::new(fetches)),
            settings,
        }
    }

    /// A CA's own `https` repository may have a certificate from that CA.
    pub(crate) fn trust(&self, anchors: &[Certificate]) {
        self.transport.trust(anchors);
    }

    /// Makes the fetch that was claimed from `feed`, and tells `feed` how it went.
    ///
    /// `accept` takes the evidence in a reply, and says when that stops being current. `fallback`
    /// is another form of `query`, for a server that cannot cope with the first.
    pub(crate) async fn ask<Accepted>(
        &self,
        feed: &Feed,
        query: Query,
        fallback: Option<Query>,
        accept: impl Fn(Reply) -> Accepted,
    ) where
        Accepted: Future<Output = Result<Timestamp, FetchError>>,
    {
        let mut outcome = self.ask_past_caches(feed, query, &accept).await;

        let is_refused = match &outcome.result {
            Err(error) => error.is_bad_answer() || matches!(error, FetchError::Status { .. }),
            Ok(_) => false,
        };
        if is_refused && let Some(fallback) = fallback {
            outcome = self.ask_past_caches(feed, fallback, &accept).await;
        }

        feed.finish(outcome, &self.settings);
    }

    /// When a cache may be to blame for bad evidence, asks once more, for the server's own copy.
    async fn ask_past_caches<Accepted>(
        &self,
        feed: &Feed,
        mut query: Query,
        accept: &impl Fn(Reply) -> Accepted,
    ) -> Outcome
    where
        Accepted: Future<Output = Result<Timestamp, FetchError>>,
    {
        query.bypasses_caches = feed.had_bad_answer();
        loop {
            let reply = match self.fetch(feed, query.clone()).await {
                Ok(reply) => reply,
                Err(error) => return Outcome::without_answer(error),
            };

            let may_be_cached = query.body.is_none()
                && !query.bypasses_caches
                && (reply.age.is_some() || self.proxy_for(feed).is_some());
            let (age, bytes) = (reply.age.unwrap_or_default(), reply.body.len());

            match accept(reply).await {
                Err(error) if may_be_cached && may_be_outdated(&error) => {
                    query.bypasses_caches = true;
                }
                result => return Outcome { result, age, bytes },
            }
        }
    }

    async fn fetch(&self, feed: &Feed, query: Query) -> Result<Reply, FetchError> {
        let slots = async {
            let of_url = feed.endpoint.slots.acquire().await;
            (of_url, self.slots[feed.kind as usize].acquire().await)
        };
        let slots = timeout(self.settings.wait, slots).await;
        let _slots = slots.map_err(|_| FetchError::Busy)?;

        let (name, limit) = feed.kind.timeout(&self.settings.limits);
        let reply = within(name, limit, self.follow_redirects(feed, query)).await?;

        if reply.body.trim_ascii_start().starts_with(b"<") {
            return Err(FetchError::WebPage);
        }
        if reply.body.starts_with(GZIP_MAGIC) {
            return Err(FetchError::Compressed);
        }
        Ok(reply)
    }

    async fn follow_redirects(&self, feed: &Feed, mut query: Query) -> Result<Reply, FetchError> {
        let redirects = self.settings.limits.redirects;
        for _ in 0..=redirects {
            let sending = self.transport.send(&query, self.proxy_for(feed));
            let (response, _drivers) = self.unless_silent(sending).await?;

            match response.status() {
                // A proxy may answer 203 for 200 (RFC 9110 section 15.3.4).
                StatusCode::OK | StatusCode::NON_AUTHORITATIVE_INFORMATION => {
                    let (head, body) = response.into_parts();
                    let body = self.read(body, feed.kind).await?;
                    return Ok(Reply::new(&query.url, &head.headers, body));
                }
                StatusCode::NOT_MODIFIED if query.validators().is_some() => {
                    let mut reply = Reply::new(&query.url, response.headers(), Bytes::new());
                    reply.is_unchanged = true;
                    return Ok(reply);
                }
                StatusCode::MULTIPLE_CHOICES
                | StatusCode::MOVED_PERMANENTLY
                | StatusCode::FOUND
                | StatusCode::SEE_OTHER
                | StatusCode::TEMPORARY_REDIRECT
                | StatusCode::PERMANENT_REDIRECT => self.redirect(&mut query, &response, feed)?,
                _ => return Err(unwanted(&response)),
            }
        }
        Err(FetchError::Redirects(redirects))
    }

    /// RFC 9110 section 15.4.
    fn redirect(
        &self,
        query: &mut Query,
        response: &Response<Incoming>,
        feed: &Feed,
    ) -> Result<(), FetchError> {
        let Some(location) = response.headers().get(header::LOCATION) else {
            return Err(unwanted(response));
        };
        let url = query.url.join(location.as_bytes());
        query.url = url.map_err(FetchError::Redirect)?;

        if !feed.may_go_to(&query.url) {
            return Err(FetchError::Redirect(match feed.kind {
                Kind::X5u => "it leaves the x5u prefixes",
                _ => "it leaves ca_issuers_prefixes",
            }));
        }

        // After the other statuses, an OCSP request is posted again: a bare GET would ask nothing.
        if response.status() == StatusCode::SEE_OTHER {
            query.body = None;
        }
        Ok(())
    }

    async fn read(&self, mut body: Incoming, kind: Kind) -> Result<Bytes, FetchError> {
        let (name, limit) = kind.max_bytes(&self.settings.limits);
        let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        if announced > limit {
            return Err(FetchError::TooLarge(name, limit));
        }

        let mut bytes = Vec::with_capacity(announced);
        loop {
            let next = async {
                let frame = body.frame().await;
                frame.transpose().map_err(FetchError::transport)
            };
            let Some(frame) = self.unless_silent(next).await? else {
                return Ok(bytes.into());
            };

            let data = frame.into_data().unwrap_or_default();
            if bytes.len() + data.len() > limit {
                return Err(FetchError::TooLarge(name, limit));
            }
            bytes.extend_from_slice(&data);
        }
    }

    /// The local responder is on the operator's own network, and is not asked through the proxy.
    pub(crate) fn proxy_for(&self, feed: &Feed) -> Option<&Proxy> {
        let is_local = self.settings.responder.as_ref() == Some(&feed.url);
        self.settings.proxy.as_ref().filter(|_| !is_local)
    }

    /// Gives up on one step of a fetch after `fetch_timeout`.
    async fn unless_silent<T>(
        &self,
        step: impl Future<Output = Result<T, FetchError>>,
    ) -> Result<T, FetchError> {
        within("fetch_timeout", self.settings.limits.fetch_timeout, step).await
    }
}

/// Whether the server may by now have something better than the evidence that failed with `error`.
fn may_be_outdated(error: &FetchError) -> bool {
    !matches!(
        error,
        FetchError::Evidence(EvidenceError::Rejected(_) | EvidenceError::Unavailable(_))
    )
}

async fn within<T>(
    name: &'static str,
    limit: Duration,
    work: impl Future<Output = Result<T, FetchError>>,
) -> Result<T, FetchError> {
    match timeout(limit, work).await {
        Ok(result) => result,
        Err(_) => Err(FetchError::Timeout(name, limit)),
    }
}
