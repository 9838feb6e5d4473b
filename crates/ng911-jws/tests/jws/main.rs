//! Signing and verifying, against the test kit's PKI and its status service on loopback.
#![allow(clippy::unwrap_used, clippy::panic)]

mod audit;
mod corpus;
mod extractor;
mod format;
mod past;
mod properties;
mod signers;
mod signing;
mod support;
mod x5u;
