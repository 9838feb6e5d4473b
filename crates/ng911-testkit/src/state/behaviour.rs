use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use ng911_tls::pki::Timestamp;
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
    /// With [`Habits::delta_crls`]: delta CRLs, at `/crl/CA+.crl`.
    DeltaCrl,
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
    /// Answers 500.
    ServerError,
    /// Tells the truth in an answer that is dated six hours ahead.
    DatedAhead,
    /// Tells the truth in CRLs whose numbers have started again, as after a restore from a backup.
    Renumbered,
    /// Says in OCSP that the certificate was never issued (RFC 6960 section 2.2).
    NeverIssued,
    /// Answers 200 with a PKCS#12 file that takes a million iterations to open.
    CostlyPkcs12,
}

impl Fault {
    pub(crate) fn lies(self) -> bool {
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
    /// Lists revocations only on a delta CRL, which the complete one names in `freshestCRL`.
    pub delta_crls: bool,
    /// CAs of one name share one CRL, which the one that was issued last signs (CP 5.6).
    pub one_crl_per_name: bool,
    /// Gives the times in OCSP responses a fraction of a second.
    pub fractional_seconds: bool,
    /// Compresses answers with gzip, unless `Accept-Encoding` rules that out.
    pub gzip: bool,
    /// Lets HTTP caches keep answers for their whole lifetime. A CRL then stays the same until
    /// there is news or it is half over, and a conditional request for it gets 304.
    pub http_caching: bool,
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
            delta_crls: false,
            one_crl_per_name: false,
            fractional_seconds: false,
            gzip: false,
            http_caching: false,
        }
    }
}

/// A CRL that is served again until `made_from` changes, or until `replace_at`.
pub(crate) struct Published {
    pub(crate) der: Vec<u8>,
    pub(crate) made_from: String,
    pub(crate) replace_at: Timestamp,
}

#[derive(Default)]
pub(crate) struct Behaviour {
    pub(crate) habits: Mutex<Habits>,
    pub(crate) changed: tokio::sync::Notify,
    pub(crate) last_crl_number: AtomicU64,
    /// With [`Habits::http_caching`], by channel and CA.
    pub(crate) published: Mutex<HashMap<(Channel, String), Published>>,
    /// How often each CA's complete CRL was sent.
    pub(crate) downloads: Mutex<HashMap<String, usize>>,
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

    pub(crate) fn fault(&self, ca: &str, channel: Channel) -> Option<Fault> {
        let faults = self.faults.lock();
        faults
            .get(&(Some(ca.to_owned()), channel))
            .or_else(|| faults.get(&(None, channel)))
            .copied()
    }

    pub(crate) fn record(&self, channel: Channel, name: &str) {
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
