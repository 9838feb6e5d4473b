//! The `ng911` command, run as its users run it.
#![allow(clippy::unwrap_used, clippy::panic)]

mod corpus;
mod files;
#[cfg(unix)]
mod gateway;
mod large;
mod network;
mod pki;
mod pkits;
mod support;
