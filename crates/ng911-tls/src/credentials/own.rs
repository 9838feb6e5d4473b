//! Our own certificate: served with a fresh staple, and watched like a peer's.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use ng911_pki::{Certificate, Timestamp};
use parking_lot::Mutex;
use rustls::SignatureScheme;
use rustls::client::ResolvesClientCert;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::identity::OwnIdentity;
use crate::status::{Evidence, Watch};

const WARN_DAYS: i64 = 30;
const WARNING_INTERVAL: Duration = Duration::from_secs(12 * 3600);
const ALARM_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct OwnCertificate {
    served: ArcSwapOption<CertifiedKey>,
    edition: AtomicU64,
    key_may_block: AtomicBool,
    state: Mutex<Option<State>>,
}

struct State {
    identity: OwnIdentity,
    /// Empty if our own chain does not verify under our own trust.
    watches: Vec<Arc<Watch>>,
    next_warning: Timestamp,
    next_alarm: Timestamp,
}

impl OwnCertificate {
    /// Changes with the chain. Sessions of an older edition must not resume, since they would
    /// present the old certificate again.
    pub(crate) fn edition(&self) -> u64 {
        self.edition.load(Ordering::Acquire)
    }

    /// Whether our key is outside the process, so that signing may keep a thread waiting.
    pub(crate) fn key_may_block(&self) -> bool {
        self.key_may_block.load(Ordering::Acquire)
    }

    pub(crate) fn certificate(&self) -> Option<Certificate> {
        self.state
            .lock()
            .as_ref()
            .map(|state| state.identity.leaf.clone())
    }

    pub(crate) fn identity(&self) -> Option<OwnIdentity> {
        self.state
            .lock()
            .as_ref()
            .map(|state| state.identity.clone())
    }

    /// For each certificate of ours below the anchor. It is empty if our chain does not verify.
    pub(crate) fn evidence(&self, now: Timestamp) -> Vec<Evidence> {
        let state = self.state.lock();
        let watches = state.iter().flat_map(|state| &state.watches);
        watches.map(|watch| watch.evidence(now)).collect()
    }

    pub(super) fn set(
        &self,
        identity: Option<OwnIdentity>,
        watches: Vec<Arc<Watch>>,
        now: Timestamp,
    ) {
        let mut state = self.state.lock();
        let is_same =
            state.as_ref().map(|s| &s.identity.chain) == identity.as_ref().map(|i| &i.chain);
        let (next_warning, next_alarm) = match &*state {
            Some(old) if is_same => (old.next_warning, old.next_alarm),
            _ => (now, now),
        };
        let may_block = identity.as_ref().is_some_and(|own| own.key_may_block);
        self.key_may_block.store(may_block, Ordering::Release);
        *state = identity.map(|identity| State {
            identity,
            watches,
            next_warning,
            next_alarm,
        });
        self.served
            .store(state.as_ref().map(|state| state.stapled(now)));
        if !is_same {
            self.edition.fetch_add(1, Ordering::Release);
        }
    }

    pub(crate) fn maintain(&self, now: Timestamp) {
        let mut state = self.state.lock();
        let Some(state) = state.as_mut() else { return };
        let staple = state.watches.first().and_then(|leaf| leaf.staple(now));
        if self
            .served
            .load()
            .as_ref()
            .is_some_and(|key| key.ocsp.as_deref() != staple.as_deref())
        {
            self.served.store(Some(state.stapled(now)));
        }
        state.report(now);
    }
}

impl State {
    fn stapled(&self, now: Timestamp) -> Arc<CertifiedKey> {
        let ocsp = self
            .watches
            .first()
            .and_then(|leaf| leaf.staple(now))
            .map(Vec::from);
        Arc::new(CertifiedKey {
            ocsp,
            ..self.identity.key.clone()
        })
    }

    fn report(&mut self, now: Timestamp) {
        let on_path = self.watches.iter().map(|watch| &watch.certificate);
        let first = on_path
            .min_by_key(|c| c.not_after())
            .unwrap_or(&self.identity.leaf);
        let (expires, days) = (first.not_after(), first.not_after().days_after(now));
        let revoked = self
            .watches
            .iter()
            .find_map(|w| Some((&w.certificate, w.revocation(now)?)));
        metrics::gauge!("ng911_certificate_expiry_days").set(days as f64);
        metrics::gauge!("ng911_certificate_revoked").set(u8::from(revoked.is_some()));

        // A clock that has been set back must not keep us quiet.
        self.next_alarm = self.next_alarm.min(now + ALARM_INTERVAL);
        self.next_warning = self.next_warning.min(now + WARNING_INTERVAL);

        // A short-lived certificate is not news until its last third.
        let warn_days = WARN_DAYS.min(expires.days_after(first.not_before()) / 3);
        if (revoked.is_some() || now > expires) && now >= self.next_alarm {
            self.next_alarm = now + ALARM_INTERVAL;
            let (certificate, what) = match revoked {
                Some((certificate, reason)) => (certificate, reason.to_string()),
                None => (first, format!("expired {expires}")),
            };
            tracing::error!(target: "ng911::identity", "peers will refuse us: our certificate {certificate}: {what}");
        } else if (0..warn_days).contains(&days) && now >= self.next_warning {
            self.next_warning = now + WARNING_INTERVAL;
            tracing::warn!(target: "ng911::identity", "our certificate {first} expires in {days} days, at {expires}");
        }
    }
}

impl ResolvesServerCert for OwnCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.served.load_full()
    }
}

impl ResolvesClientCert for OwnCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.served.load_full()
    }

    fn has_certs(&self) -> bool {
        self.served.load().is_some()
    }
}

impl fmt::Debug for OwnCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OwnCertificate")
            .field(&self.certificate())
            .finish()
    }
}
