//! The settings that are fixed once built.

mod limits;
mod provider;
mod settings;

pub use limits::Limits;
pub use provider::is_fips;
pub(crate) use provider::with_ed448;
pub(crate) use settings::{Options, Settings};
