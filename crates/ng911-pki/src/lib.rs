//! Certificates and revocation evidence under the PSAP Credentialing Agency's policy.
//!
//! Nothing here reads a clock or opens a socket: bytes and a [`Timestamp`] go in. Services reach
//! this crate through `ng911-tls`, which fetches evidence and keeps it fresh.
//!
//! - [`Loader`] reads certificates, keys and CRLs in the forms that people have them.
//! - [`TrustStore`] decides whether a chain belongs, and a [`Refusal`] says why not.
//! - [`Crl`] and [`OcspResponse`] are evidence about revocation.
//!
//! "CP" is the NIOC *PSAP Credentialing Agency (PCA) Certificate Policy*, version 1.2.

mod asn1;
mod certificate;
mod crl;
mod files;
mod format_error;
pub mod lint;
mod ocsp;
mod refusal;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod request;
mod revocation;
mod signature;
mod text;
mod timestamp;
mod trust;

pub use certificate::{
    Certificate, Fingerprint, InvalidFingerprint, KeyAlgorithm, Purpose, Serial,
};
pub use crl::{AuthenticCrl, Crl};
pub use files::{Bundle, FileError, Issuers, Loader, Password, read_text};
pub use format_error::FormatError;
pub use ocsp::{OcspAnswer, OcspEntry, OcspResponse, OcspSigner, OcspStatus, ocsp_request};
pub use refusal::{Check, Reason, Refusal};
pub use revocation::{EvidenceError, Revocation, RevocationReason, Source};
pub use signature::Algorithms;
pub use text::Escaped;
pub use timestamp::{InvalidTimestamp, Timestamp};
pub use trust::{BlockList, NameRule, Profile, Scope, TrustStore, UnknownProfile, VerifiedPath};
