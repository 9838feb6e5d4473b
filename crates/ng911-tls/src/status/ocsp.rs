//! OCSP answers: from responders, from staples, and back from the cache folder.

use std::sync::Arc;

use base64::Engine;
use bytes::Bytes;
use ng911_pki::{
    Certificate, EvidenceError, OcspResponse, OcspSigner, Serial, Source, Timestamp, ocsp_request,
};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::answer::{Answer, Answers};
use super::authorities::Authorities;
use super::crl::Crls;
use super::disk::{Disk, Entry, Saved};
use super::watch::Watch;
use crate::config::Settings;
use crate::fetch::{Feed, FetchError, Fetcher, Kind, Query, Reply};
use crate::url::Url;

/// A larger response is not kept for stapling.
const MAX_STAPLE: usize = 16 << 10;
/// A request that makes a longer URL is posted (RFC 5019 section 5).
const MAX_GET_URL: usize = 255;

pub(super) struct Responders {
    pub(super) settings: Arc<Settings>,
    pub(super) runtime: Handle,
    pub(super) fetcher: Arc<Fetcher>,
    pub(super) authorities: Arc<Authorities>,
    pub(super) crls: Arc<Crls>,
    pub(super) answers: Answers,
    pub(super) disk: Arc<Disk>,
    pub(super) changed: Arc<Notify>,
}

impl Responders {
    /// Starts to ask a responder about the certificate of `watch`, if that is due.
    pub(super) fn start(self: &Arc<Self>, watch: &Arc<Watch>, feed: &Arc<Feed>) {
        if !feed.claim(self.settings.time.moment()) {
            return;
        }

        let (this, watch, feed) = (self.clone(), watch.clone(), feed.clone());
        self.runtime
            .spawn(async move { this.ask(&watch, &feed).await });
    }

    async fn ask(&self, watch: &Watch, feed: &Feed) {
        let request = match ocsp_request(watch.issuer.certificate(), watch.certificate.serial()) {
            Ok(request) => Bytes::from(request),
            Err(error) => return feed.abandon(error.into(), &self.settings),
        };

        // Every responder takes POST, and some mangle GET. But only GET lets a proxy cache.
        let post = Query::post(feed.url.clone(), request.clone());
        let (query, fallback) = match get_url(&feed.url, &request) {
            Some(url) if self.fetcher.proxy_for(feed).is_some() => (Query::get(url), Some(post)),
            _ => (post, None),
        };

        let accept = |reply| self.accept(watch, feed, reply);
        self.fetcher.ask(feed, query, fallback, accept).await;
    }

    async fn accept(
        &self,
        watch: &Watch,
        feed: &Feed,
        reply: Reply,
    ) -> Result<Timestamp, FetchError> {
        let der = reply.body;
        let answer = self.verify_now(watch, &der, feed.source())?;
        self.await_crl_for(&answer.ocsp.signer, watch).await;
        if watch.is_signer_revoked(&answer.ocsp.signer, self.settings.time.now()) {
            return Err(EvidenceError::Signer("is revoked").into());
        }

        // On disk before anybody is refused for it.
        if answer.ocsp.revocation.is_some() {
            self.save(watch, &answer, &der).await;
        }

        let expires = answer.ocsp.expires;
        self.offer(watch, answer, &der);
        Ok(expires)
    }

    /// Takes a server's stapled response as evidence. A bad one is no answer, and no refusal.
    pub(super) fn offer_staple(&self, watch: &Watch, der: &[u8]) {
        let now = self.settings.time.now();
        let is_known = watch.staple(now).is_some_and(|held| held == der);
        if der.is_empty() || der.len() > self.settings.limits.ocsp_bytes || is_known {
            return;
        }

        let der = Bytes::copy_from_slice(der);
        let answer = match self.verify_now(watch, &der, Source::Staple) {
            Ok(answer) if !watch.is_signer_revoked(&answer.ocsp.signer, now) => answer,
            _ => {
                let certificate = &watch.certificate;
                return tracing::debug!(target: "ng911::status", "{certificate}: ignoring its staple");
            }
        };
        if answer.ocsp.revocation.is_some() {
            drop(self.save(watch, &answer, &der));
        }

        // The holder chose this response, so its age counts from when it was made.
        let (issued, expires) = (answer.ocsp.this_update.min(now), answer.ocsp.expires);
        if self.offer(watch, answer, &der) {
            for feed in watch.feeds.iter().filter(|feed| feed.kind == Kind::Ocsp) {
                feed.postpone(issued.into(), expires, &self.settings);
            }
        }
    }

    /// Puts an answer from the cache folder into effect.
    ///
    /// It is verified as of when it was obtained: the responder's certificate may have expired
    /// since, or our clock may now be wrong. Whether it is still current is for the ladder.
    pub(super) fn restore(&self, entry: &Entry, serial: &Serial) -> Result<(), EvidenceError> {
        let source = match &entry.origin {
            Some(url) => Source::Ocsp(url.as_str().into()),
            None => Source::Staple,
        };
        let (ca, der) = (&entry.issuer, &entry.evidence);
        let answer = self.verify(ca, serial, der, source, entry.obtained)?;

        match answer.ocsp.revocation {
            Some(revocation) if revocation.is_final() => {
                let authority = self.authorities.get(ca);
                authority.remember(serial, revocation, &answer.source);
            }
            _ => self
                .answers
                .insert((ca.subject_id(), serial.clone()), answer),
        }
        Ok(())
    }

    fn verify_now(
        &self,
        watch: &Watch,
        der: &[u8],
        source: Source,
    ) -> Result<Answer, EvidenceError> {
        let (ca, serial) = (watch.issuer.certificate(), watch.certificate.serial());
        self.verify(ca, serial, der, source, self.settings.time.now())
    }

    fn verify(
        &self,
        ca: &Certificate,
        serial: &Serial,
        der: &[u8],
        source: Source,
        at: Timestamp,
    ) -> Result<Answer, EvidenceError> {
        let (trusted, algorithms) = (&self.settings.responder_signers, self.settings.algorithms());
        let ocsp = OcspResponse::from_der(der)?.verify(ca, serial, trusted, at, algorithms)?;

        // Peers do not know our local responder's key.
        let is_staple = der.len() <= MAX_STAPLE && !matches!(ocsp.signer, OcspSigner::Trusted);
        Ok(Answer {
            ocsp,
            source,
            staple: is_staple.then(|| Bytes::copy_from_slice(der)),
        })
    }

    /// A delegated signer without `id-pkix-ocsp-nocheck` is checked against the CRL, so this gives
    /// the CRL a moment to arrive. If it arrives later and lists the signer, a "good" stops
    /// counting then.
    async fn await_crl_for(&self, signer: &OcspSigner, watch: &Watch) {
        let OcspSigner::Delegate {
            certificate,
            no_check: false,
            ..
        } = signer
        else {
            return;
        };

        let mut feeds = watch.all_feeds();
        feeds.retain(|feed| feed.kind == Kind::Crl);
        if feeds.is_empty() {
            let (urls, authority) = (certificate.crl_urls(), &watch.issuer.authority);
            feeds = self.authorities.feeds.for_crls(urls, authority);
            for feed in &feeds {
                self.crls.start(&watch.issuer, feed);
            }
        }

        let deadline = Instant::now() + self.settings.second_opinion();
        for feed in feeds {
            let finished = feed.finished.notified();
            if let Some(until) = feed.worth_awaiting_until(self.settings.wait) {
                _ = timeout_at(deadline.min(until), finished).await;
            }
        }
    }

    /// Tells whether `answer` was better than what `watch` had.
    fn offer(&self, watch: &Watch, answer: Answer, der: &Bytes) -> bool {
        let is_taken = watch.offer(answer.clone(), self.settings.time.now());
        if answer.ocsp.revocation.is_some() {
            self.changed.notify_one();
        } else if is_taken {
            // Only now, so that a replayed "good" cannot overwrite a hold.
            drop(self.save(watch, &answer, der));
        }

        if is_taken {
            let ca = watch.issuer.certificate().subject_id();
            let serial = watch.certificate.serial().clone();
            self.answers.insert((ca, serial), answer);
        }
        is_taken
    }

    fn save(&self, watch: &Watch, answer: &Answer, der: &Bytes) -> Saved {
        let (ca, now) = (watch.issuer.certificate(), self.settings.time.now());
        let entry = || Entry::answer(ca, &watch.certificate, answer, der.clone(), now);
        self.disk.save(entry)
    }
}

/// The GET form of RFC 5019 section 5, unless it would hold what responders mangle.
fn get_url(responder: &Url, request: &[u8]) -> Option<Url> {
    let encoded = base64::engine::general_purpose::STANDARD.encode(request);
    if encoded.contains("//") || encoded.contains('+') || responder.target().contains('?') {
        return None;
    }

    let encoded = encoded.replace('/', "%2F").replace('=', "%3D");
    let url = format!("{}/{encoded}", responder.to_string().trim_end_matches('/'));
    if url.len() > MAX_GET_URL {
        return None;
    }
    Url::parse(&url).ok()
}
