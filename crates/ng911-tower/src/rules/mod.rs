//! One table of rules for a whole HTTP service.

mod layer;
pub(crate) mod path;
#[cfg(feature = "toml")]
pub(crate) mod reading;
mod rule;
mod segment;
mod table;

pub use layer::{RulesLayer, RulesService};
pub use rule::{InvalidRule, Rule};
pub use table::Rules;
