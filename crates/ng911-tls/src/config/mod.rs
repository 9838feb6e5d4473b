mod builder;
mod identity;
mod limits;
mod settings;
mod sources;

pub use builder::Builder;
pub use identity::Identity;
pub(crate) use identity::OwnIdentity;
pub use limits::Limits;
pub(crate) use settings::Settings;
pub(crate) use sources::{Loaded, Sources, Stamp};
