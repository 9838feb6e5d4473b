//! The gateway between real sockets.
#![allow(clippy::unwrap_used, clippy::panic)]

mod admin;
mod config;
mod edge;
mod headers;
mod http;
mod http2;
mod limits;
mod reload;
mod rules;
mod sip;
mod support;
mod upstream;
