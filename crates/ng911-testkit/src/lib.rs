//! A PSAP Credentialing Agency for tests: certificates true to its policy, an OCSP and CRL service
//! on loopback, and faults on demand. Nothing that it makes is for production.
//!
//! ```
//! use ng911_testkit::TestPki;
//! use ng911_tls::{Requirement, Role};
//!
//! # #[tokio::main] async fn main() -> Result<(), ng911_testkit::Error> {
//! let pki = TestPki::new()?;
//! let server = pki.element([Role::PSAP])?; // an `Ng911Tls` for localhost
//! let client = pki.element([Role::ESRP])?;
//!
//! // With no socket: a verified peer, to put in a request's extensions.
//! let peer = pki.peer([Role::ESRP]).await?;
//! assert!(peer.check(&Requirement::any_role([Role::ESRP])).is_ok());
//! # Ok(()) }
//! ```
//!
//! [`Spec`] describes one certificate, and a [`Manifest`] a whole PKI.

#[cfg(unix)]
mod cache;
mod clock;
mod credential;
mod error;
mod extensions;
mod issue;
mod key;
mod manifest;
mod name;
mod pki;
mod service;
mod spec;
mod state;
mod wait;

#[cfg(unix)]
pub use cache::TestCache;
pub use clock::TestClock;
pub use credential::Credential;
pub use error::Error;
pub use key::{Key, KeyKind};
pub use manifest::Manifest;
pub use pki::TestPki;
pub use pki::options::Options;
pub use spec::{Flaw, KeyUsage, Kind, Spec};
pub use state::behaviour::{Channel, Fault, Habits};
pub use wait::{eventually, soon};
