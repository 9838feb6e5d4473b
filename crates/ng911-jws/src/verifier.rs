use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::sync::Arc;

use moka::sync::Cache;
use ng911_tls::pki::Timestamp;
use ng911_tls::records::{self, X5u};
use ng911_tls::{ConfigError, Ng911Tls};

use crate::claim::Claim;
use crate::envelope::Envelope;
use crate::header::Header;
use crate::record::Record;
use crate::refusal::{Reason, Refusal};

const DEFAULT_MAX_BYTES: usize = 2 << 20;
/// The memory for the headers of known signers. One with two RSA certificates takes about 12 KiB.
const KNOWN_BYTES: u64 = 32 << 20;

/// Verifies records under the trust of an [`Ng911Tls`], as that stands for each record.
///
/// Make one and clone it: clones share what they have learnt, so that a record from a known signer
/// costs little more than its signature check. Each refusal is audited.
#[derive(Clone)]
pub struct Verifier {
    shared: Arc<Shared>,
    pub(crate) max_bytes: usize,
    ed448_only: bool,
    time: Option<Timestamp>,
}

struct Shared {
    tls: Ng911Tls,
    x5u: X5u,
    /// By the text of a header that has been on a good record. This saves reading it again, and
    /// no check.
    known: Cache<Box<str>, Arc<Claim>, foldhash::fast::RandomState>,
}

/// Settings.
impl Verifier {
    /// Takes the anchors, profile, block list, scopes and status of `tls`.
    pub fn new(tls: &Ng911Tls) -> Self {
        Self {
            shared: Shared::new(tls, X5u::new(tls)),
            max_bytes: DEFAULT_MAX_BYTES,
            ed448_only: false,
            time: None,
        }
    }

    /// Fetches the `x5u` URLs that lie under `prefix`, as well as under those given before.
    ///
    /// Whoever sends a record chooses its URL, so by default none is fetched.
    pub fn x5u_prefix(mut self, prefix: &str) -> Result<Self, ConfigError> {
        // What this one fetches must not reach a clone that lacks the prefix.
        self.shared = Shared::new(&self.shared.tls, self.shared.x5u.with_prefix(prefix)?);
        Ok(self)
    }

    /// Takes only records that are signed with Ed448, as i3 asks. Default: off, since the
    /// certificate policy lists only other keys.
    #[must_use]
    pub fn ed448_only(mut self, on: bool) -> Self {
        self.ed448_only = on;
        self
    }

    /// The size of the largest record. Default: 2 MiB.
    #[must_use]
    pub fn max_bytes(mut self, limit: usize) -> Self {
        self.max_bytes = limit;
        self
    }

    /// A verifier for records that are known to have existed at `time`, such as when you stored
    /// them. A time that the record itself gives proves nothing.
    ///
    /// The signer's path must have been valid then, under today's anchors and block list. A later
    /// revocation refuses too, unless its reason is `superseded`, `affiliationChanged` or
    /// `cessationOfOperation`: a stolen key is misused before it is revoked.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pki = ng911_testkit::TestPki::new()?;
    /// # let jws = ng911_jws::Signer::from_tls(&pki.element(["ESRP"])?)?.sign(b"a log event")?;
    /// # let verifier = ng911_jws::Verifier::new(&pki.trust()?.build()?);
    /// let stored = pki.clock().timestamp();
    /// pki.clock().advance(std::time::Duration::from_secs(365 * 86_400));
    ///
    /// assert_eq!(verifier.verify(&jws).await.unwrap_err().reason().code(), "expired");
    /// assert!(verifier.as_of(stored).verify(&jws).await.is_ok());
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn as_of(&self, time: impl Into<Timestamp>) -> Self {
        Self {
            time: Some(time.into()),
            ..self.clone()
        }
    }
}

/// Verifying. A new signer's status, and an `x5u`, are each waited for up to
/// [`wait`](ng911_tls::Builder::wait), which needs a tokio runtime.
impl Verifier {
    /// Checks the signature of `jws`, and holds its signer to the checks of admission.
    pub async fn verify(&self, jws: impl AsRef<[u8]>) -> Result<Record, Refusal> {
        self.verify_from(jws.as_ref(), None).await
    }

    /// As [`verify`](Self::verify), but a record with `"alg": "none"` gives `None`. A logger must
    /// take those, and a policy store must not. [`unverified_payload`](crate::unverified_payload)
    /// reads one.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let verifier = ng911_jws::Verifier::new(&ng911_testkit::TestPki::new()?.trust()?.build()?);
    /// let jws = ng911_jws::unsigned(b"a log event");
    /// assert!(verifier.verify_if_signed(&jws).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn verify_if_signed(&self, jws: impl AsRef<[u8]>) -> Result<Option<Record>, Refusal> {
        self.examine(jws.as_ref(), None).await
    }

    /// `address` is that of whoever brought it, for the audit log.
    pub(crate) async fn verify_from(
        &self,
        jws: &[u8],
        address: Option<SocketAddr>,
    ) -> Result<Record, Refusal> {
        let record = self.examine(jws, address).await?;
        record.ok_or_else(|| self.refuse(Reason::Unsigned.into(), None, address))
    }

    pub(crate) fn refuse(
        &self,
        refusal: Refusal,
        claim: Option<&Claim>,
        address: Option<SocketAddr>,
    ) -> Refusal {
        let signer = claim.map(|claim| &claim.leaf as &dyn Display);
        let code = refusal.reason().code();
        records::audit_refusal(&self.shared.tls, signer, address, code, &refusal);
        refusal
    }

    async fn examine(
        &self,
        jws: &[u8],
        address: Option<SocketAddr>,
    ) -> Result<Option<Record>, Refusal> {
        let unreadable = |reason: Reason| self.refuse(reason.into(), None, address);
        if jws.len() > self.max_bytes {
            return Err(unreadable(Reason::TooLarge(self.max_bytes)));
        }
        let envelope = Envelope::parse(jws).map_err(unreadable)?;
        let payload = envelope.payload().map_err(unreadable)?;

        // An unprotected header has to be compared with the protected one.
        let known = match envelope.unprotected {
            None => self.shared.known.get(&*envelope.protected),
            Some(_) => None,
        };
        let is_known = known.is_some();
        let claim = match known {
            Some(claim) => claim,
            None => match self.read_header(&envelope).await.map_err(unreadable)? {
                Some(claim) => Arc::new(claim),
                None => return Ok(None),
            },
        };

        let outcome = self.check(&claim, &envelope, payload).await;
        match &outcome {
            Ok(_) if !is_known => self
                .shared
                .known
                .insert(envelope.protected.into(), claim.clone()),
            // Its `x5u` may have better certificates by now.
            Err(refusal) if is_known && matches!(refusal.reason(), Reason::Signer(_)) => {
                self.shared.known.invalidate(&*envelope.protected);
            }
            _ => {}
        }
        outcome
            .map(Some)
            .map_err(|refusal| self.refuse(refusal, Some(&claim), address))
    }

    /// Gives nothing for an unsigned record.
    async fn read_header(&self, envelope: &Envelope<'_>) -> Result<Option<Claim>, Reason> {
        match Header::parse(envelope)? {
            Header::Unsigned if envelope.signature()?.is_empty() => Ok(None),
            Header::Unsigned => Err(Reason::NoneWithSignature),
            Header::Signed(alg, certificates) => {
                let Shared { tls, x5u, .. } = &*self.shared;
                Claim::new(alg, certificates, tls, x5u).await.map(Some)
            }
        }
    }

    async fn check(
        &self,
        claim: &Claim,
        envelope: &Envelope<'_>,
        payload: Vec<u8>,
    ) -> Result<Record, Refusal> {
        let key = claim.leaf.key_algorithm();
        if self.ed448_only && !key.is_ed448() {
            return Err(Reason::NotEd448(key.clone()).into());
        }

        // Certificates are public. Until the key is proved, they must cause no fetch of status and
        // leave nothing in a cache.
        claim.check_signature(envelope)?;

        match claim.chain.judge(&self.shared.tls, self.time).await {
            Ok(signer) => Ok(Record::new(payload, claim.algorithm.name, signer)),
            Err((why, decision)) => Err(Refusal::new(Reason::Signer(why), decision.map(|d| *d))),
        }
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier")
            .field("max_bytes", &self.max_bytes)
            .field("ed448_only", &self.ed448_only)
            .field("as_of", &self.time)
            .finish_non_exhaustive()
    }
}

impl Shared {
    fn new(tls: &Ng911Tls, x5u: X5u) -> Arc<Self> {
        // Headers are kilobytes long, and the default hash would add a tenth to an RSA check.
        let known = Cache::<Box<str>, Arc<Claim>>::builder()
            .max_capacity(KNOWN_BYTES)
            .weigher(|header, claim| u32::try_from(header.len() + claim.bytes).unwrap_or(u32::MAX))
            .build_with_hasher(Default::default());

        Arc::new(Self {
            tls: tls.clone(),
            x5u,
            known,
        })
    }
}
