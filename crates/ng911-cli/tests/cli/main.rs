//! The `ng911` command, run as its users run it.
#![allow(clippy::unwrap_used, clippy::panic)]

mod corpus;
mod csr;
mod files;
#[cfg(unix)]
mod gateway;
mod jws;
mod large;
#[cfg(unix)]
mod log;
mod network;
mod pki;
mod pkits;
mod support;
