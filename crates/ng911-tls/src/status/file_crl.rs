use std::path::Path;

use ng911_pki::{Algorithms, AuthenticCrl, Certificate, Crl, EvidenceError, Fingerprint, Source};
use parking_lot::Mutex;

/// A CRL from a file. Its CA may be known only from a peer's chain, so it is verified when that
/// CA is first seen, and only then gives up its DER.
pub(crate) struct FileCrl {
    pub(super) source: Source,
    state: Mutex<State>,
}

enum State {
    Unverified(Crl),
    Verified(Fingerprint, AuthenticCrl),
}

impl FileCrl {
    pub(crate) fn new(crl: Crl, path: &Path) -> Self {
        let source = Source::Crl(path.display().to_string().into());
        Self {
            source,
            state: Mutex::new(State::Unverified(crl)),
        }
    }

    pub(super) fn verify(
        &self,
        issuer: &Certificate,
        algorithms: Algorithms,
    ) -> Result<AuthenticCrl, EvidenceError> {
        let mut state = self.state.lock();
        match &*state {
            State::Verified(id, crl) if *id == issuer.subject_id() => Ok(crl.clone()),
            State::Verified(..) => Err(EvidenceError::WrongIssuer),
            State::Unverified(crl) => {
                let crl = crl.verify(issuer, algorithms)?;
                *state = State::Verified(issuer.subject_id(), crl.clone());
                Ok(crl)
            }
        }
    }
}
