use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use parking_lot::Mutex;

/// One of the things that the status service serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Channel {
    /// OCSP responses, at `/ocsp/CA`.
    Ocsp,
    /// CRLs, at `/crl/CA.crl`.
    Crl,
    /// CA certificates, at `/ca/CA.cer`.
    CaIssuers,
}

/// A way for a [`Channel`] to misbehave. Those that lie call every certificate good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Fault {
    /// Closes the connection with no answer.
    Down,
    /// Answers only once the fault is changed.
    Hanging,
    /// Answers after [`Habits::slow_delay`].
    Slow,
    /// Answers `tryLater` to OCSP, and 503 otherwise.
    TryLater,
    /// Answers 200 with a sign-in page.
    SignInPage,
    /// Lies, signed with a stranger's key.
    Forged,
    /// Lies, signed by one of the CA's own subscribers.
    SignedBySubscriber,
    /// Lies, about another serial number. On a CRL: under another CA's name.
    WrongSerial,
    /// Lies with what was true an hour ago and is still current.
    Replayed,
    /// As `Replayed`, which for a CRL means one with a lower number.
    RolledBack,
    /// Tells the truth in an answer that is past its `nextUpdate`.
    Expired,
    /// Answers `unknown` to OCSP, and 404 otherwise.
    Unknown,
    /// Redirects to itself.
    RedirectLoop,
}

impl Fault {
    pub(super) fn lies(self) -> bool {
        use Fault::*;
        matches!(
            self,
            Forged | SignedBySubscriber | WrongSerial | Replayed | RolledBack
        )
    }
}

/// The ways in which real responders and repositories differ. All are off by default.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Habits {
    /// How long answers and CRLs are current. Default: a day.
    pub lifetime: Duration,
    /// The delay of [`Fault::Slow`]. Default: 3 s.
    pub slow_delay: Duration,
    /// How far the CA's clock runs ahead.
    pub clock_ahead: Duration,
    /// Leaves `nextUpdate` out.
    pub no_next_update: bool,
    /// Redirects each request this many times first.
    pub redirects: usize,
    /// Serves CRLs and CA certificates as PEM.
    pub pem: bool,
    /// The responder names itself by name, and not by key.
    pub responder_by_name: bool,
    /// Embeds this many CA certificates beside the responder's own.
    pub extra_certificates: usize,
    /// Answers for this many other serial numbers as well.
    pub extra_answers: usize,
    /// Answers with SHA-256 `CertID`s, whatever was asked.
    pub sha256_cert_id: bool,
    /// Turns down a request with a nonce, a `CertID` that is not SHA-1, or a GET with `//` or `+`.
    pub picky: bool,
    /// Signs OCSP responses with the credential of this name, as a local responder does.
    pub ocsp_signer: Option<String>,
    /// Gives CRLs an issuing distribution point.
    pub issuing_distribution_point: bool,
    /// Lists this many made-up serial numbers on each CRL.
    pub extra_crl_entries: usize,
}

impl Default for Habits {
    fn default() -> Self {
        Self {
            lifetime: crate::issue::DAY,
            slow_delay: Duration::from_secs(3),
            clock_ahead: Duration::ZERO,
            no_next_update: false,
            redirects: 0,
            pem: false,
            responder_by_name: false,
            extra_certificates: 0,
            extra_answers: 0,
            sha256_cert_id: false,
            picky: false,
            ocsp_signer: None,
            issuing_distribution_point: false,
            extra_crl_entries: 0,
        }
    }
}

#[derive(Default)]
pub(crate) struct Behaviour {
    pub(crate) habits: Mutex<Habits>,
    pub(super) changed: tokio::sync::Notify,
    pub(super) last_crl_number: AtomicU64,
    faults: Mutex<HashMap<(Option<String>, Channel), Fault>>,
    counts: Mutex<HashMap<(Channel, String), usize>>,
}

impl Behaviour {
    pub(crate) fn set_fault(&self, ca: Option<&str>, channel: Channel, fault: Option<Fault>) {
        let key = (ca.map(str::to_owned), channel);
        match fault {
            Some(fault) => self.faults.lock().insert(key, fault),
            None => self.faults.lock().remove(&key),
        };
        self.changed.notify_waiters();
    }

    pub(super) fn fault(&self, ca: &str, channel: Channel) -> Option<Fault> {
        let faults = self.faults.lock();
        faults
            .get(&(Some(ca.to_owned()), channel))
            .or_else(|| faults.get(&(None, channel)))
            .copied()
    }

    pub(super) fn record(&self, channel: Channel, name: &str) {
        *self
            .counts
            .lock()
            .entry((channel, name.to_owned()))
            .or_default() += 1;
    }

    pub(crate) fn count(&self, channel: Channel, name: &str) -> usize {
        self.counts
            .lock()
            .get(&(channel, name.to_owned()))
            .copied()
            .unwrap_or(0)
    }
}
