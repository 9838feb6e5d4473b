//! What must hold for any input to the parsers. Each check panics when something does not.
//!
//! The fuzzers in `fuzz/targets` and the replay test call the same functions.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)] // A panic is the verdict.

mod authority;
mod crl;
mod flow_token;
mod jws;
mod loader;
mod ocsp;
mod path;
mod quad_id;
pub mod seeds;
mod sip;
mod text;

pub use crl::crl;
pub use flow_token::flow_token;
pub use jws::jws;
pub use loader::loader;
pub use ocsp::ocsp;
pub use path::path;
pub use quad_id::quad_id;
pub use sip::sip_framing;
