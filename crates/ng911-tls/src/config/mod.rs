//! The settings that are fixed once built.

mod limits;
mod settings;

pub use limits::Limits;
pub(crate) use settings::{Options, Settings};
