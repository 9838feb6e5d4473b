//! Carrying SIP between peers on TLS and an element that speaks plain TCP.
//!
//! Each group imports only from those below it.

mod edge;
mod relay;

mod base;
mod flow;

mod ends;
mod hop;
mod slot;
mod steering;

mod pending;

pub use edge::{EdgeBuilder, EdgeProxy};
pub use ends::{Remote, Upstream};
pub use flow::{FlowKey, check_flow_token};
pub use relay::Relay;
