use std::sync::Arc;

use base64::Engine;
use bytes::Bytes;
use ng911_pki::{EvidenceError, OcspResponse, OcspSigner, Source, Timestamp, ocsp_request};
use tokio::time::{Instant, timeout_at};

use super::disk::Entry;
use super::watch::{Answer, source_of};
use super::{StatusStore, Watch};
use crate::fetch::{Feed, FetchError, Kind, Query};
use crate::url::Url;

/// A larger response is not kept for stapling.
const MAX_STAPLE: usize = 16 << 10;

impl StatusStore {
    pub(super) async fn ask_ocsp(
        self: &Arc<Self>,
        watch: &Arc<Watch>,
        feed: &Feed,
    ) -> Result<Timestamp, FetchError> {
        let request = ocsp_request(&watch.issuer, watch.certificate.serial())?;
        // Every responder takes POST, and some mangle GET. But only GET lets a proxy cache.
        if let Some(url) = self
            .settings
            .proxy
            .as_ref()
            .and_then(|_| get_url(&feed.url, &request))
        {
            match self.put(watch, feed, Query::Get(url)).await {
                Err(FetchError::Status(_) | FetchError::WebPage | FetchError::Evidence(_)) => {}
                outcome => return outcome,
            }
        }
        self.put(watch, feed, Query::Post(feed.url.clone(), request.into()))
            .await
    }

    async fn put(
        self: &Arc<Self>,
        watch: &Arc<Watch>,
        feed: &Feed,
        query: Query,
    ) -> Result<Timestamp, FetchError> {
        let der = self.fetcher.fetch(feed, query).await?;
        let answer = self.read_answer(watch, &der, source_of(feed))?;
        self.vet_signer(watch, &answer.ocsp.signer).await?;
        let expires = answer.ocsp.expires;
        // On disk before anybody is refused for it.
        if answer.ocsp.revocation.is_some()
            && let Some(written) = self.save_answer(watch, &answer, der.clone())
        {
            written.await;
        }
        self.accept(watch, answer, der);
        Ok(expires)
    }

    /// Takes a server's stapled response as evidence. A bad one is no answer, and no refusal.
    pub(crate) fn offer_staple(&self, watch: &Watch, der: &[u8]) {
        let settings = &self.settings;
        let is_known = watch
            .staple(settings.time.now())
            .is_some_and(|held| held == der);
        if der.is_empty() || der.len() > settings.limits.ocsp_bytes || is_known {
            return;
        }
        let der = Bytes::copy_from_slice(der);
        let answer = match self.read_answer(watch, &der, Source::Staple) {
            Ok(answer) if !watch.is_signer_revoked(&answer.ocsp.signer) => answer,
            _ => {
                return tracing::debug!(target: "ng911::status", "{}: ignoring its staple", watch.certificate);
            }
        };
        if answer.ocsp.revocation.is_some() {
            _ = self.save_answer(watch, &answer, der.clone());
        }
        let (issued, expires) = (
            answer.ocsp.this_update.min(settings.time.now()),
            answer.ocsp.expires,
        );
        if self.accept(watch, answer, der) {
            // The holder chose this response, so its age counts from when it was made.
            let responders = watch.feeds.iter().filter(|feed| feed.kind == Kind::Ocsp);
            responders.for_each(|feed| feed.plan(issued.into(), expires, settings));
        }
    }

    fn read_answer(
        &self,
        watch: &Watch,
        der: &Bytes,
        source: Source,
    ) -> Result<Answer, EvidenceError> {
        self.verify_answer(
            &watch.issuer,
            watch.certificate.serial(),
            der,
            source,
            self.settings.time.now(),
        )
    }

    pub(super) fn verify_answer(
        &self,
        issuer: &ng911_pki::Certificate,
        serial: &ng911_pki::Serial,
        der: &Bytes,
        source: Source,
        at: Timestamp,
    ) -> Result<Answer, EvidenceError> {
        let (signers, algorithms) = (&self.settings.responder_signers, self.settings.algorithms());
        let ocsp = OcspResponse::from_der(der)?.verify(issuer, serial, signers, at, algorithms)?;
        // Peers do not know our local responder's key.
        let is_staple = der.len() <= MAX_STAPLE && !matches!(ocsp.signer, OcspSigner::Trusted);
        Ok(Answer {
            ocsp,
            source,
            der: is_staple.then(|| Bytes::copy_from_slice(der)),
        })
    }

    /// Checks a delegated signer without `id-pkix-ocsp-nocheck` against the CRL, giving that a
    /// moment to arrive. If it arrives later and lists the signer, a "good" stops counting then.
    async fn vet_signer(
        self: &Arc<Self>,
        watch: &Arc<Watch>,
        signer: &OcspSigner,
    ) -> Result<(), EvidenceError> {
        if let OcspSigner::Delegate {
            certificate,
            no_check: false,
            ..
        } = signer
        {
            let own = watch
                .feeds
                .iter()
                .filter(|feed| feed.kind == Kind::Crl)
                .cloned();
            let mut feeds: Vec<_> = own.collect();
            if feeds.is_empty() {
                feeds.extend(self.crl_feeds(&watch.authority, certificate));
                feeds.iter().for_each(|feed| self.start(watch, feed));
            }
            let deadline = Instant::now() + self.settings.second_opinion();
            for feed in feeds {
                let finished = feed.finished.notified();
                if let Some(until) = feed.awaited_until(self.settings.wait) {
                    _ = timeout_at(deadline.min(until), finished).await;
                }
            }
        }
        if watch.is_signer_revoked(signer) {
            Err(EvidenceError::Signer("is revoked"))
        } else {
            Ok(())
        }
    }

    fn save_answer(
        &self,
        watch: &Watch,
        answer: &Answer,
        der: Bytes,
    ) -> Option<impl Future<Output = ()> + use<>> {
        let disk = self.disk.as_ref()?;
        Some(disk.save(Entry::answer(watch, answer, der, self.settings.time.now())))
    }

    fn accept(&self, watch: &Watch, answer: Answer, der: Bytes) -> bool {
        let is_taken = watch.offer(answer.clone(), self.settings.time.now());
        if answer.ocsp.revocation.is_some() {
            self.changed.notify_one();
        } else if is_taken {
            // Only now, so that a replayed "good" cannot overwrite a hold.
            _ = self.save_answer(watch, &answer, der);
        }
        if is_taken {
            self.answers.insert(
                (
                    watch.issuer.subject_id(),
                    watch.certificate.serial().clone(),
                ),
                answer,
            );
        }
        is_taken
    }
}

/// The GET form of RFC 5019 section 5, unless it would hold what responders mangle.
fn get_url(responder: &Url, request: &[u8]) -> Option<Url> {
    let encoded = base64::engine::general_purpose::STANDARD.encode(request);
    if encoded.contains("//") || encoded.contains('+') {
        return None;
    }
    let encoded = encoded.replace('/', "%2F").replace('=', "%3D");
    let url = format!("{}/{encoded}", responder.to_string().trim_end_matches('/'));
    Url::parse(&url).ok().filter(|_| url.len() <= 255)
}
