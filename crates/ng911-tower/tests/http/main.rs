//! The layer, the server and the client, over loopback sockets.
#![allow(clippy::unwrap_used)]

mod audit;
mod behind_gateway;
mod early;
mod gating;
mod lifetime;
mod rate;
mod rules;
mod support;
mod traps;
