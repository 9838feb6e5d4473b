//! From the certificates that a peer presents to a verified path, with the status of each link.

mod chain;
mod downloads;
mod issuers;
mod presented;
mod store;

pub(crate) use chain::{Chain, check_unrevoked, watch_path};
pub(crate) use downloads::Downloads;
pub(crate) use presented::Usage;
pub(crate) use store::{Chains, Findings, Verified};
