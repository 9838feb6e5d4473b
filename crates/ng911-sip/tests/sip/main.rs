//! SIP framing, links and gating, over loopback sockets.
#![allow(clippy::unwrap_used, clippy::panic)]

mod corpus;
mod dialling;
mod dialog_table;
mod dialogs;
mod framing;
mod gating;
mod link;
mod messages;
mod proxy;
mod rules;
mod support;
mod usages;
