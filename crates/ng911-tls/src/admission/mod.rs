//! The decision on a peer, shared by verifiers, acceptors, connectors and `ng911 verify`.

mod admit;
mod alert;
mod ca_names;
mod decision;
mod verifier;

pub(crate) use admit::{Admission, Applicant, Demands};
pub use decision::Decision;
pub use verifier::{ClientVerifier, ServerVerifier};
pub(crate) use verifier::{Mode, catch_verdict, may_keep_session};
