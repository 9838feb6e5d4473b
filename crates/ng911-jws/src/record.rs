use std::fmt;

use ng911_tls::records::VerifiedSigner;
use ng911_tls::{Certificate, Decision, QuadId, Requirement, Status};

use crate::refusal::{Reason, Refusal};

/// A payload and its verified signer. Only a [`Verifier`](crate::Verifier) makes one.
///
/// Any member of the PKI can sign anything, so [`check`](Self::check) that this one should have.
#[derive(Clone)]
pub struct Record {
    payload: Vec<u8>,
    algorithm: &'static str,
    signer: VerifiedSigner,
}

impl Record {
    pub(crate) fn new(payload: Vec<u8>, algorithm: &'static str, signer: VerifiedSigner) -> Self {
        Self {
            payload,
            algorithm,
            signer,
        }
    }

    /// What was signed, byte for byte.
    pub fn payload(&self) -> &[u8] {
        &self.payload
    }

    /// Who signed. Only a signer in the `lab` profile can have none.
    pub fn quad_id(&self) -> Option<&QuadId> {
        self.signer.path().quad_id()
    }

    /// The signer's certificate.
    pub fn certificate(&self) -> &Certificate {
        self.signer.path().leaf()
    }

    /// The signer's verified path: its certificate, the ICAs and the anchor.
    pub fn path(&self) -> &[Certificate] {
        self.signer.path().certificates()
    }

    /// The worst status on that path when the record was verified.
    pub fn status(&self) -> Status {
        self.signer.status()
    }

    /// The header's `alg`, such as `EdDSA`.
    pub fn algorithm(&self) -> &'static str {
        self.algorithm
    }

    /// Whether the signer meets `requirement`. A refusal is audited.
    ///
    /// ```
    /// use ng911_tls::{Requirement, Role};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let pki = ng911_testkit::TestPki::new()?;
    /// # let esrp = pki.element([Role::ESRP])?;
    /// # let jws = ng911_jws::Signer::from_tls(&esrp)?.sign(b"a policy")?;
    /// # let verifier = ng911_jws::Verifier::new(&esrp);
    /// let record = verifier.verify(&jws).await?;
    /// assert!(record.check(&Requirement::any_role([Role::ESRP])).is_ok());
    ///
    /// let refusal = record.check(&Requirement::any_id(["county.test"])).unwrap_err();
    /// assert_eq!(refusal.to_string(), "its signer needs iD county.test");
    /// # Ok(()) }
    /// ```
    pub fn check(&self, requirement: &Requirement) -> Result<(), Refusal> {
        let Err(denial) = self.signer.check(requirement) else {
            return Ok(());
        };

        let why = ng911_tls::Reason::Requirement(denial.clone());
        let decision = self.signer.decision(Some(self.signer.path().refusal(why)));
        let refusal = Refusal::new(Reason::Requirement(denial), Some(decision));
        self.signer.audit_refusal(refusal.reason().code(), &refusal);
        Err(refusal)
    }

    /// The signer's path and its evidence.
    #[doc(hidden)]
    pub fn decision(&self) -> Decision {
        self.signer.decision(None)
    }
}

/// The payload may hold a caller's number and location, so it is left out.
impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Record")
            .field("certificate", self.certificate())
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}
