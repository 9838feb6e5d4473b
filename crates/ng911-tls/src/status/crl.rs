use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use ng911_pki::{AuthenticCrl, Certificate, Crl, EvidenceError, Fingerprint, Loader, Timestamp};

use super::authority::{Authority, HeldCrl};
use super::disk::Entry;
use super::watch::source_of;
use super::{StatusStore, Watch};
use crate::fetch::{Feed, FetchError, Query};

impl StatusStore {
    pub(super) async fn ask_crl(
        self: &Arc<Self>,
        watch: &Arc<Watch>,
        feed: &Feed,
    ) -> Result<Timestamp, FetchError> {
        let body = self
            .fetcher
            .fetch(feed, Query::Get(feed.url.clone()))
            .await?;

        let (store, subject, bytes) = (self.clone(), watch.clone(), body.clone());
        let (crl, new_digest) = off_thread(move || {
            let digest = Fingerprint::of(&bytes);
            match subject
                .authority
                .crls()
                .iter()
                .find(|held| held.digest == Some(digest))
            {
                Some(held) => Ok((held.crl.clone(), None)),
                None => store
                    .verify_crl(&bytes, &subject.issuer)
                    .map(|crl| (crl, Some(digest))),
            }
        })
        .await??;

        if new_digest.is_some() {
            let held = HeldCrl {
                crl: crl.clone(),
                source: source_of(feed),
                digest: new_digest,
            };
            if let Some(disk) = &self.disk {
                disk.save(Entry::crl(
                    &watch.issuer,
                    &held,
                    body,
                    self.settings.time.now(),
                ))
                .await;
            }
            let (store, watch) = (self.clone(), watch.clone());
            off_thread(move || store.hold_crl(&watch.issuer, &watch.authority, held)).await?;
        }

        // It is held either way, for what it revokes; but a better one should be sought soon.
        match self.settings.time.now() {
            now if now < crl.valid_from() => {
                Err(EvidenceError::NotYetValid(crl.this_update()).into())
            }
            now if now >= crl.expires() => Err(EvidenceError::Expired(crl.expires()).into()),
            _ => Ok(crl.expires()),
        }
    }

    pub(super) fn verify_crl(
        &self,
        body: &Bytes,
        issuer: &Certificate,
    ) -> Result<AuthenticCrl, FetchError> {
        let algorithms = self.settings.algorithms();
        // Nearly all are plain DER, which is read where it lies.
        let mut outcome = Crl::from_der_in_steps(&body[..], give_way())
            .and_then(|crl| crl.verify(issuer, algorithms));
        if matches!(outcome, Err(EvidenceError::Malformed(_))) {
            for der in Loader::for_network()
                .max_size(body.len())
                .parse(body)?
                .take_crls()?
            {
                outcome = outcome.or_else(|_| {
                    Crl::from_der_in_steps(der, give_way())?.verify(issuer, algorithms)
                });
            }
        }
        Ok(outcome?)
    }

    pub(super) fn hold_crl(&self, issuer: &Certificate, authority: &Authority, held: HeldCrl) {
        if let (Some(superseded), Some(disk)) = (authority.add_crl(held), &self.disk) {
            disk.retire(issuer, &superseded);
        }
        self.changed.notify_one();
    }
}

/// Lets requests on the same core run, which would otherwise wait out a whole time slice. It keeps
/// a third of the time, so that a busy machine still learns of revocations.
fn give_way() -> impl FnMut() {
    let (began, mut given) = (Instant::now(), Duration::ZERO);
    move || {
        let now = Instant::now();
        if given * 3 < (now - began) * 2 {
            std::thread::yield_now();
            given += now.elapsed();
        }
    }
}

/// A large CRL must not hold up the thread that serves every other fetch.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, FetchError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| FetchError::Transport(error.to_string()))
}
