//! The verifiers, the acceptor and the connector, over loopback sockets.
#![allow(clippy::unwrap_used, clippy::panic)]

mod admission;
mod anchors;
mod bare;
mod cache;
mod clocks;
mod containment;
mod crls;
mod dialling;
mod ed448;
mod faults;
mod fetching;
mod holds;
mod intermediates;
mod keystores;
mod ladder;
mod lenient;
mod listener;
mod model;
mod names;
mod offline;
mod open;
mod possession;
mod proxy_protocol;
mod refusals;
mod rekey;
mod resumption;
mod rotation;
mod slow_key;
mod stapling;
mod startup;
#[cfg(target_os = "linux")]
mod storm;
mod support;
mod waiting;
