//! Our identity and our trust: where they come from, and replacing them while running.

mod identity;
mod own;
mod read;
mod reload;
mod sources;

pub use identity::Identity;
pub(crate) use own::OwnCertificate;
pub(crate) use reload::Credentials;
pub(crate) use sources::Sources;
