//! Reads the cache folder back at start-up. Nothing in it is believed without its signature.

use ng911_pki::Source;

use super::StatusStore;
use super::authority::HeldCrl;
use super::disk::{Entry, Subject};
use crate::fetch::FetchError;

impl StatusStore {
    /// Evidence is filed under the name and key that signed it, so the stored issuer needs no
    /// trust: it matters only once a verified path leads to the same name and key.
    pub(super) fn restore(&self) {
        let Some(disk) = &self.disk else { return };
        disk.read_all(|entry| self.restore_entry(entry).map_err(|error| error.to_string()));
    }

    fn restore_entry(&self, entry: Entry) -> Result<(), FetchError> {
        let Entry {
            issuer,
            evidence,
            obtained,
            origin,
            ..
        } = &entry;
        match &entry.subject {
            Subject::Crl => {
                let crl = self.verify_crl(evidence, issuer)?;
                let source = Source::Crl(origin.clone().unwrap_or_default().into());
                let digest = Some(ng911_pki::Fingerprint::of(evidence));
                self.hold_crl(
                    issuer,
                    &self.authority(issuer),
                    HeldCrl {
                        crl,
                        source,
                        digest,
                    },
                );
            }
            Subject::Certificate(serial) => {
                let source = origin
                    .clone()
                    .map_or(Source::Staple, |url| Source::Ocsp(url.into()));
                // The responder's certificate may have expired since; what it revoked stays so.
                let at = self.settings.time.now().min(*obtained);
                let answer = self.verify_answer(issuer, serial, evidence, source, at)?;
                match answer
                    .ocsp
                    .revocation
                    .filter(|revocation| revocation.is_final())
                {
                    Some(revocation) => {
                        self.authority(issuer)
                            .remember(serial, revocation, &answer.source)
                    }
                    None => self
                        .answers
                        .insert((issuer.subject_id(), serial.clone()), answer),
                }
            }
        }
        Ok(())
    }
}
