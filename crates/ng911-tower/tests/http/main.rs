//! The layer, the server and the client, over loopback sockets.
#![allow(clippy::unwrap_used)]

mod gating;
mod lifetime;
mod rate;
mod support;
