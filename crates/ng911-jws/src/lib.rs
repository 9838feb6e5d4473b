//! Signed records for NG9-1-1: log events and policies as i3's JWS (RFC 7515, flattened JSON).
//!
//! Mutual TLS proves only the last hop. A [`Signer`] makes a record that proves where it began. A
//! [`Verifier`] holds its signer to the anchors, status, block list and scopes of an
//! [`Ng911Tls`](ng911_tls::Ng911Tls), and gives a [`Record`] or a [`Refusal`].
//!
//! ```
//! use ng911_jws::{Signer, Verifier};
//! use ng911_testkit::{Spec, TestPki};
//! use ng911_tls::{Requirement, Role};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let pki = TestPki::new()?;
//! let esrp = pki.issue(Spec::element("esrp.state.test", [Role::ESRP]))?;
//! let jws = Signer::new(&esrp.identity()?)?.sign(b"a log event")?;
//!
//! let verifier = Verifier::new(&pki.element([Role::LOGGING])?);
//! let record = verifier.verify(&jws).await?;
//! record.check(&Requirement::any_id(["esrp.state.test"]))?;
//! assert_eq!(record.payload(), b"a log event");
//! # Ok(()) }
//! ```
//!
//! # Features
//!
//! - `axum`: `SignedBody` is an axum extractor.
//! - `ed448`: Ed448, the one algorithm that i3 allows. Turn it on to work with other vendors.

// Each line imports only from the lines below it:
//
//   extract
//   verifier, signer
//   record, claim        what a check gives; a key and the certificates that a header names
//   header, envelope     the two layers of a record
//   json, algorithm
//   refusal
mod algorithm;
mod claim;
mod envelope;
#[cfg(feature = "axum")]
mod extract;
mod header;
mod json;
mod record;
mod refusal;
mod signer;
mod verifier;

pub use envelope::unverified_payload;
#[cfg(feature = "axum")]
pub use extract::SignedBody;
pub use record::Record;
pub use refusal::{Reason, Refusal};
pub use signer::{SignError, Signer, unsigned};
pub use verifier::Verifier;
