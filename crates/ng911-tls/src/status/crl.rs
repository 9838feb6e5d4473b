//! Fetching CRLs, and reading them back from the cache folder.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use ng911_pki::{
    AuthenticCrl, Certificate, Crl, EvidenceError, Fingerprint, Loader, Source, Timestamp,
};
use tokio::runtime::Handle;

use super::authorities::Authorities;
use super::authority::Authority;
use super::crl_set::HeldCrl;
use super::disk::{Disk, Entry};
use super::watch::{Issuer, Standing};
use crate::config::Settings;
use crate::fetch::{Feed, FetchError, Fetcher, LastCopy, Query, Reply};

pub(super) struct Crls {
    pub(super) settings: Arc<Settings>,
    pub(super) runtime: Handle,
    pub(super) fetcher: Arc<Fetcher>,
    pub(super) authorities: Arc<Authorities>,
    pub(super) disk: Arc<Disk>,
}

/// A key that may have signed a CRL.
#[derive(Clone)]
struct Signer {
    certificate: Certificate,
    authority: Arc<Authority>,
}

impl Crls {
    /// Starts to fetch one of the CRLs of `issuer`, if that is due.
    pub(super) fn start(self: &Arc<Self>, issuer: &Arc<Issuer>, feed: &Arc<Feed>) {
        if !feed.claim(self.settings.time.moment()) {
            return;
        }

        let (this, issuer, feed) = (self.clone(), issuer.clone(), feed.clone());
        self.runtime
            .spawn(async move { this.ask(&issuer, &feed).await });
    }

    async fn ask(self: &Arc<Self>, issuer: &Arc<Issuer>, feed: &Feed) {
        let mut query = Query::get(feed.url.clone());
        let mut copy = None;

        // "Not modified" is of use only while we still hold the copy that it refers to.
        let last = feed.last_copy.lock().clone();
        if let Some(last) = last
            && let Some((_, held)) = find_held(&self.signers(issuer), last.digest)
        {
            // A server that wrongly goes on saying so must not keep us on an expired CRL.
            let now = self.settings.time.now();
            if now < held.crl.expires() || now < last.downloaded + self.settings.recheck {
                query = query.unless_unchanged(last.validators);
                copy = Some(held);
            }
        }

        let accept = |reply| self.accept(issuer, feed, copy.as_ref(), reply);
        self.fetcher.ask(feed, query, None, accept).await;
    }

    async fn accept(
        self: &Arc<Self>,
        issuer: &Arc<Issuer>,
        feed: &Feed,
        copy: Option<&HeldCrl>,
        reply: Reply,
    ) -> Result<Timestamp, FetchError> {
        let held = match copy {
            Some(copy) if reply.is_unchanged => copy.clone(),
            _ => {
                let held = self.take(issuer, feed.source(), reply.body).await?;
                let last = held.digest.zip(reply.validators);
                *feed.last_copy.lock() = last.map(|(digest, validators)| LastCopy {
                    digest,
                    validators,
                    downloaded: self.settings.time.now(),
                });
                held
            }
        };

        // Before this fetch ends, so that an admission which waits for it waits for these too.
        for delta in &held.deltas {
            self.start(issuer, delta);
        }

        // It is held either way, for what it revokes; but a better one should be sought soon.
        let (crl, now) = (&held.crl, self.settings.time.now());
        if now < crl.valid_from() {
            return Err(EvidenceError::NotYetValid(crl.this_update()).into());
        }
        if now >= crl.expires() {
            return Err(EvidenceError::Expired(crl.expires()).into());
        }
        Ok(crl.expires())
    }

    /// Verifies a downloaded CRL, saves it, and puts it into effect.
    async fn take(
        self: &Arc<Self>,
        issuer: &Issuer,
        source: Source,
        body: Bytes,
    ) -> Result<HeldCrl, FetchError> {
        let signers = self.signers(issuer);
        let bytes = body.clone();
        let digest = off_thread(move || Fingerprint::of(&bytes)).await?;

        if let Some((signer, held)) = find_held(&signers, digest) {
            signer.authority.add_origin(&source);
            return Ok(held);
        }

        let (this, bytes) = (self.clone(), body.clone());
        let (signer, crl) = off_thread(move || this.verify(&bytes, &signers)).await??;
        let held = self
            .authorities
            .prepare(&signer.authority, crl, source, Some(digest));

        // On disk before anybody is refused for it.
        let now = self.settings.time.now();
        let entry = || Entry::crl(&signer.certificate, &held, body, now);
        self.disk.save(entry).await;

        let (authorities, new) = (self.authorities.clone(), held.clone());
        off_thread(move || authorities.hold(&signer.authority, new)).await?;
        Ok(held)
    }

    /// Puts a CRL from the cache folder into effect.
    pub(super) fn restore(&self, entry: &Entry) -> Result<(), FetchError> {
        let signer = Signer {
            certificate: entry.issuer.clone(),
            authority: self.authorities.get(&entry.issuer),
        };
        let (Signer { authority, .. }, crl) = self.verify(&entry.evidence, &[signer])?;

        let source = Source::Crl(entry.origin.clone().unwrap_or_default().into());
        let digest = Some(Fingerprint::of(&entry.evidence));
        let held = self.authorities.prepare(&authority, crl, source, digest);
        self.authorities.hold(&authority, held);
        Ok(())
    }

    /// The key that issued the certificate, and then the CA's other keys that still stand.
    fn signers(&self, issuer: &Issuer) -> Vec<Signer> {
        let now = self.settings.time.now();
        let mut signers = vec![Signer {
            certificate: issuer.certificate().clone(),
            authority: issuer.authority.clone(),
        }];

        for key in issuer.other_keys.load().iter() {
            if key.standing(now) == Standing::Good {
                signers.push(Signer {
                    certificate: key.certificate.clone(),
                    authority: key.authority.clone(),
                });
            }
        }
        signers
    }

    fn verify(
        &self,
        body: &[u8],
        signers: &[Signer],
    ) -> Result<(Signer, AuthenticCrl), FetchError> {
        // Nearly all are plain DER, which is read where it lies.
        let mut outcome = self.verify_der(body, signers);
        if !matches!(outcome, Err(EvidenceError::Malformed(_))) {
            return Ok(outcome?);
        }

        let loader = Loader::for_network().max_size(body.len());
        for der in loader.parse(body)?.take_crls()? {
            outcome = self.verify_der(&der, signers);
            if outcome.is_ok() {
                break;
            }
        }
        Ok(outcome?)
    }

    fn verify_der(
        &self,
        der: &[u8],
        signers: &[Signer],
    ) -> Result<(Signer, AuthenticCrl), EvidenceError> {
        let crl = Crl::from_der_in_steps(der, give_way())?;

        let mut error = EvidenceError::WrongIssuer;
        for signer in signers {
            match crl.verify(&signer.certificate, self.settings.algorithms()) {
                Ok(crl) => return Ok((signer.clone(), crl)),
                Err(EvidenceError::WrongIssuer) => {}
                Err(other) => error = other,
            }
        }

        let has_cas_name = signers
            .iter()
            .any(|signer| signer.certificate.subject() == crl.issuer());
        if error == EvidenceError::WrongIssuer && has_cas_name {
            return Err(EvidenceError::Signer(
                "is another CA of the same name, or a key of this CA that we do not know or that \
                 is revoked; after a re-key, add the new certificate to the intermediates, or a new \
                 root to the anchors",
            ));
        }
        Err(error)
    }
}

/// The CRL with this digest, if one of `signers` holds it.
fn find_held(signers: &[Signer], digest: Fingerprint) -> Option<(&Signer, HeldCrl)> {
    for signer in signers {
        let crls = signer.authority.crls();
        if let Some(held) = crls.iter().find(|held| held.digest == Some(digest)) {
            return Some((signer, held.clone()));
        }
    }
    None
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
    let result = tokio::task::spawn_blocking(work).await;
    result.map_err(|error| FetchError::Transport(error.to_string()))
}
