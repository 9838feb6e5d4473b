//! Whole calls through the gateway, with other people's SIP software in its plainest configuration.
//! `interop-tests/run` installs it and runs these.
#![allow(clippy::unwrap_used, clippy::panic)]

#[path = "../../../crates/ng911-sip/tests/sip/proxy/agent.rs"]
mod agent;

mod dns;
mod flows;
mod phone;
mod stack;
mod survival;
mod vendors;
