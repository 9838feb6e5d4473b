use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ng911_identity::Status;

use crate::certificate::name_text;
use crate::revocation::CLOCK_SKEW;
use crate::signature::Signed;
use crate::{Algorithms, Certificate, EvidenceError, Fingerprint, Revocation, Serial, Timestamp};

mod entries;
pub(crate) mod parse;

use parse::Contents;

/// How long a CRL without `nextUpdate` is current: the longest interval of CP 4.9.7.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// A well-formed CRL whose signature has not been checked.
pub struct Crl<B = Vec<u8>> {
    der: B,
    contents: Arc<Contents>,
}

impl<B: AsRef<[u8]>> Crl<B> {
    /// Parses one DER CRL, in time linear in its size.
    pub fn from_der(der: B) -> Result<Self, EvidenceError> {
        Self::from_der_in_steps(der, || {})
    }

    /// As [`from_der`](Self::from_der), calling `between` every few hundred entries, so that the
    /// caller can let other work run.
    #[doc(hidden)]
    pub fn from_der_in_steps(der: B, mut between: impl FnMut()) -> Result<Self, EvidenceError> {
        let contents = Arc::new(Contents::parse(der.as_ref(), &mut between)?);
        Ok(Self { der, contents })
    }

    /// The issuer's distinguished name, as text.
    pub fn issuer(&self) -> String {
        name_text(&self.contents.issuer)
    }

    /// When it was issued.
    pub fn this_update(&self) -> Timestamp {
        self.contents.this_update
    }

    /// When the next one is due.
    pub fn next_update(&self) -> Option<Timestamp> {
        self.contents.next_update
    }

    /// How many certificates it lists.
    pub fn entry_count(&self) -> usize {
        self.contents.entries.len()
    }

    /// Checks that `issuer` made it. Two CAs of one name are told apart by their keys.
    pub fn verify(
        &self,
        issuer: &Certificate,
        algorithms: Algorithms,
    ) -> Result<AuthenticCrl, EvidenceError> {
        if *self.contents.issuer != *issuer.subject_der() {
            return Err(EvidenceError::WrongIssuer);
        }
        match Signed::parse(self.der.as_ref())?.verify(issuer.verifying_key(), algorithms) {
            Err(_) if !issuer.may_have_key_id(self.contents.authority_key_id.as_deref()) => {
                Err(EvidenceError::WrongIssuer)
            }
            Err(error) => Err(error),
            Ok(())
                if issuer
                    .extensions()
                    .key_usage
                    .is_some_and(|usage| !usage.crl_sign()) =>
            {
                Err(EvidenceError::Signer("lacks cRLSign in its keyUsage"))
            }
            Ok(()) => Ok(AuthenticCrl(self.contents.clone())),
        }
    }
}

impl<B: AsRef<[u8]>> fmt::Debug for Crl<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Crl")
            .field("issuer", &self.issuer())
            .finish_non_exhaustive()
    }
}

/// A CRL that its CA signed. It is cheap to clone, and does not hold the DER.
///
/// Ask it only about certificates that this CA issued.
#[derive(Clone)]
pub struct AuthenticCrl(Arc<Contents>);

impl AuthenticCrl {
    /// The entry for `serial`, if there is one.
    pub fn revocation(&self, serial: &Serial) -> Option<Revocation> {
        self.0.entries.get(serial.as_bytes())
    }

    /// What this CRL alone says of `certificate` at `now`.
    pub fn status(&self, certificate: &Certificate, now: Timestamp) -> Status {
        if self.revocation(certificate.serial()).is_some() {
            return Status::Revoked;
        }
        self.coverage_status(certificate, now)
    }

    /// What it would say of `certificate` at `now` if it did not list it.
    #[doc(hidden)]
    pub fn coverage_status(&self, certificate: &Certificate, now: Timestamp) -> Status {
        if self.is_partial() || !self.is_for(certificate) || now < self.valid_from() {
            Status::Unchecked
        } else if now < self.expires() {
            Status::Confirmed
        } else {
            Status::Stale
        }
    }

    /// When it was issued.
    pub fn this_update(&self) -> Timestamp {
        self.0.this_update
    }

    /// When it starts to be current, allowing for a CA whose clock is ahead.
    pub fn valid_from(&self) -> Timestamp {
        self.0.this_update - CLOCK_SKEW
    }

    /// When it stops being current.
    pub fn expires(&self) -> Timestamp {
        self.0
            .next_update
            .unwrap_or(self.0.this_update + DEFAULT_LIFETIME)
    }

    /// Whether it is a delta CRL, or for some reasons only, and so can revoke but never confirm.
    #[doc(hidden)]
    pub fn is_partial(&self) -> bool {
        self.0.coverage.is_partial
    }

    /// Where its deltas are, by `freshestCRL`.
    #[doc(hidden)]
    pub fn delta_urls(&self) -> &[String] {
        &self.0.delta_urls
    }

    /// Whether this ends the hold that `other`, of another series, has on `serial`. A delta CRL
    /// does so with `removeFromCRL`, and a complete one by leaving out what a delta listed.
    #[doc(hidden)]
    pub fn lifts_hold(&self, serial: &Serial, other: &Self) -> bool {
        let is_later = self.0.scope == other.0.scope
            && self.this_update() >= other.this_update()
            && self.is_newer_than(other);

        match (self.0.is_delta, other.0.is_delta) {
            (true, false) => is_later && self.0.released.contains(serial),
            (false, true) => is_later && self.revocation(serial).is_none(),
            _ => false,
        }
    }

    /// The same for all of a CA's CRLs that replace one another.
    #[doc(hidden)]
    pub fn series(&self) -> Fingerprint {
        self.0.series
    }

    /// Whether this comes after `other` in their series: by number, and then by date.
    #[doc(hidden)]
    pub fn is_newer_than(&self, other: &Self) -> bool {
        let numbers = self.0.number.as_ref().zip(other.0.number.as_ref());
        let by_number = numbers.map_or(std::cmp::Ordering::Equal, |(a, b)| {
            let (a, b) = (a.as_bytes(), b.as_bytes());
            (a.len(), a).cmp(&(b.len(), b))
        });
        by_number
            .then(self.this_update().cmp(&other.this_update()))
            .is_gt()
    }

    /// The final revocations here that `other` does not list as final.
    #[doc(hidden)]
    pub fn revocations_missing_from<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (Serial, Revocation)> + 'a {
        self.0
            .entries
            .iter()
            .filter(|(serial, entry)| {
                entry.is_final() && !other.0.entries.get(serial).is_some_and(|e| e.is_final())
            })
            .map(|(serial, entry)| (Serial::from_bytes(serial), entry))
    }

    /// Whether `certificate` is within its issuing distribution point.
    #[doc(hidden)]
    pub fn is_for(&self, certificate: &Certificate) -> bool {
        let coverage = &self.0.coverage;
        let is_wrong_kind = match certificate.is_ca() {
            true => coverage.only_leaves,
            false => coverage.only_cas,
        };
        if is_wrong_kind {
            return false;
        }

        let points = &certificate.extensions().crl_points;
        coverage.points.is_empty() || points.iter().any(|point| coverage.points.contains(point))
    }
}

impl fmt::Debug for AuthenticCrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuthenticCrl")
            .field("number", &self.0.number)
            .finish_non_exhaustive()
    }
}
