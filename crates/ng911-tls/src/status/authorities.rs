//! Every CA that we know of, and the one way in for their CRLs.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use ng911_pki::{AuthenticCrl, Certificate, EvidenceError, Fingerprint, Source};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::authority::{Authority, FileReport};
use super::crl_set::HeldCrl;
use super::disk::Disk;
use super::feeds::Feeds;
use super::files::CrlFiles;
use crate::config::Settings;

/// CAs whose evidence is kept while no peer rests on them.
const MAX_IDLE: usize = 10_000;
/// Certificates that are remembered under one CA name.
const MAX_NAMESAKES: usize = 16;

pub(super) struct Authorities {
    pub(super) feeds: Feeds,
    settings: Arc<Settings>,
    disk: Arc<Disk>,
    changed: Arc<Notify>,
    state: Mutex<State>,
    namesakes_seen: AtomicU64,
}

#[derive(Default)]
struct State {
    by_id: HashMap<Fingerprint, Arc<Authority>>,
    /// The CA certificates that have been seen, by subject name, the oldest first.
    by_name: HashMap<Box<[u8]>, Vec<Certificate>>,
    files: CrlFiles,
}

impl Authorities {
    pub(super) fn new(settings: Arc<Settings>, disk: Arc<Disk>, changed: Arc<Notify>) -> Self {
        Self {
            feeds: Feeds::new(settings.clone()),
            settings,
            disk,
            changed,
            state: Mutex::default(),
            namesakes_seen: AtomicU64::new(0),
        }
    }

    /// The authority with the name and key of `ca`.
    pub(super) fn get(&self, ca: &Certificate) -> Arc<Authority> {
        let mut state = self.state.lock();

        let namesakes = state.by_name.entry(ca.subject_der().into()).or_default();
        if !namesakes.contains(ca) {
            if !namesakes.is_empty() {
                self.namesakes_seen.fetch_add(1, Ordering::Release);
            }
            if namesakes.len() == MAX_NAMESAKES {
                namesakes.remove(0);
            }
            namesakes.push(ca.clone());
        }

        if let Some(authority) = state.by_id.get(&ca.subject_id()) {
            return authority.clone();
        }
        let authority = Arc::new(Authority::new(ca.clone(), self.disk.clone()));
        self.apply_files(&state.files, &authority);
        state.by_id.insert(ca.subject_id(), authority.clone());
        authority
    }

    /// The CA certificates with this DER name that have been seen. They are not to be trusted.
    pub(super) fn named(&self, name: &[u8]) -> Vec<Certificate> {
        let state = self.state.lock();
        state.by_name.get(name).cloned().unwrap_or_default()
    }

    /// Grows whenever a CA's name is seen on a further certificate.
    pub(super) fn namesakes_seen(&self) -> u64 {
        self.namesakes_seen.load(Ordering::Acquire)
    }

    /// Makes `crl`, which `authority` signed, ready to be [held](Self::hold).
    pub(super) fn prepare(
        &self,
        authority: &Authority,
        crl: AuthenticCrl,
        source: Source,
        digest: Option<Fingerprint>,
    ) -> HeldCrl {
        HeldCrl {
            deltas: self.feeds.for_crls(crl.delta_urls(), authority),
            crl,
            source,
            digest,
        }
    }

    /// Puts `crl` into effect. This takes time linear in its size.
    pub(super) fn hold(&self, authority: &Authority, crl: HeldCrl) {
        for superseded in authority.add_crl(crl, self.settings.time.now()) {
            let ca = &authority.certificate;
            self.disk.retire(ca, &superseded.old, &superseded.by);
        }
        self.changed.notify_one();
    }

    pub(super) fn set_files(&self, mut files: CrlFiles) {
        let mut state = self.state.lock();
        files.fill_gaps_from(std::mem::take(&mut state.files));
        state.files = files;
        drop(state);

        self.reapply_files();
    }

    /// Offers each CA the CRLs in the files.
    pub(super) fn reapply_files(&self) {
        let state = self.state.lock();
        for authority in state.by_id.values() {
            self.apply_files(&state.files, authority);
        }
    }

    fn apply_files(&self, files: &CrlFiles, authority: &Authority) {
        let ca = &authority.certificate;
        let mut report = FileReport {
            problems: Vec::new(),
            are_all_foreign: !files.crls.is_empty(),
        };

        for file in &files.crls {
            match file.verify(ca, self.settings.algorithms()) {
                Err(EvidenceError::WrongIssuer) => continue,
                Ok(crl) => self.hold(authority, self.prepare(authority, crl, file.source(), None)),
                Err(why) => {
                    let source = file.source();
                    tracing::warn!(target: "ng911::status", "a {source} for {ca} is set aside: {why}");
                    report.problems.push(format!("{source}: {why}"));
                }
            }
            report.are_all_foreign = false;
        }
        *authority.file_report.lock() = report;
    }

    /// Forgets idle CAs when there are too many, those with revocations last.
    pub(super) fn prune(&self, watches: usize) {
        let State { by_id, by_name, .. } = &mut *self.state.lock();
        let limit = MAX_IDLE + watches;
        if by_id.len() <= limit {
            return;
        }

        let is_in_use = |authority: &Arc<Authority>| Arc::strong_count(authority) > 1;
        by_id.retain(|_, authority| is_in_use(authority) || authority.has_revocations());
        if by_id.len() > limit {
            by_id.retain(|_, authority| is_in_use(authority));
        }

        by_name.retain(|_, namesakes| {
            namesakes.retain(|ca| by_id.contains_key(&ca.subject_id()));
            !namesakes.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use ng911_testkit::{Spec, TestPki};

    use super::*;

    #[test]
    fn a_ca_that_is_in_use_or_has_revocations_outlasts_idle_ones() {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue(Spec::element("esrp.test", ["ESRP"])).unwrap();
        pki.revoke(leaf.name()).unwrap();
        let (ca, serial) = (&leaf.chain()[1], leaf.certificate().serial());

        let tls = crate::Ng911Tls::builder().anchors([pki.anchor().unwrap()]);
        let settings = tls.anonymous().build().unwrap().admission.settings.clone();
        let crl = ng911_pki::Crl::from_der(pki.crl("state").unwrap()).unwrap();
        let crl = crl.verify(ca, settings.algorithms()).unwrap();

        let disk = Arc::new(Disk::open(&settings));
        let authorities = Authorities::new(settings, disk.clone(), Arc::default());
        let revocation = crl.revocation(serial).unwrap();
        authorities
            .get(ca)
            .remember(serial, revocation, &Source::Staple);
        for number in 0..MAX_IDLE {
            let idle = Arc::new(Authority::new(ca.clone(), disk.clone()));
            let id = Fingerprint::of(&number.to_be_bytes());
            authorities.state.lock().by_id.insert(id, idle);
        }

        let root = pki.anchor().unwrap();
        let in_use = authorities.get(&root);

        authorities.prune(0);
        assert_eq!(authorities.state.lock().by_id.len(), 2);
        assert_eq!(authorities.named(root.subject_der()).len(), 1);
        assert!(Arc::ptr_eq(&authorities.get(&root), &in_use));
        assert!(
            authorities
                .get(ca)
                .revocation(serial, revocation.time)
                .is_some()
        );
    }
}
