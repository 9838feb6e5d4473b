//! HTTP, in both directions.

mod body;
mod forward;
mod headers;
mod inbound;
mod outbound;
mod own_response;
mod relay;

pub(crate) use inbound::inbound;
pub(crate) use outbound::outbound;
