//! Two sample functional elements: an ESRP, and a PSAP that also hosts the i3 logging and policy
//! routes. Each is both a server and a client, on HTTPS and SIP.
//!
//! Their rules on which role may do what are examples. i3 leaves that to each agency's policy.

mod dialog;
mod element;
pub mod esrp;
mod logger;
mod policy_store;
pub mod psap;
mod state;
mod web;

/// Compiles the Rust in the README and the manual.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
#[doc = include_str!("../../docs/http.md")]
#[doc = include_str!("../../docs/signed-records.md")]
#[doc = include_str!("../../docs/service.md")]
#[doc = include_str!("../../docs/sip.md")]
#[doc = include_str!("../../docs/test-pki.md")]
#[doc = include_str!("../../docs/trust.md")]
struct Manual;
