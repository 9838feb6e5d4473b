//! What `ng911-jws` needs of this crate: paths and status for signers, `x5u`, and keys.

mod key;
mod signer;
mod x5u;

use std::fmt::Display;
use std::net::SocketAddr;

use rustls::SignatureScheme;
use rustls::pki_types::SignatureVerificationAlgorithm;

pub use key::{RecordKey, provider};
pub use signer::{SignerChain, VerifiedSigner};
pub use x5u::{X5u, X5uError};

use crate::audit::Event;
use crate::tls::Ng911Tls;

/// How `tls` checks a signature of `scheme`, if it can.
pub fn verification(
    tls: &Ng911Tls,
    scheme: SignatureScheme,
) -> Option<&'static dyn SignatureVerificationAlgorithm> {
    let mut mapping = tls.admission.settings.signatures.mapping.iter();
    let (_, algorithms) = mapping.find(|(known, _)| *known == scheme)?;
    // The others are for TLS 1.2, where a scheme does not fix the curve.
    algorithms.first().copied()
}

/// `signer` is who the record claims to be from, and `address` who brought it.
pub fn audit_refusal(
    tls: &Ng911Tls,
    signer: Option<&dyn Display>,
    address: Option<SocketAddr>,
    reason: &'static str,
    detail: &dyn Display,
) {
    let event = Event {
        time: tls.now(),
        address,
        peer: signer,
    };
    event.record_refused(reason, detail);
}
