//! Ed448 (RFC 8032), which AWS-LC lacks. It comes from `crrl`, and is outside the FIPS module.

mod key;
mod provider;

pub(crate) use provider::add_to;
