//! Our identity and our trust: where they come from, and replacing them while running.

mod identity;
mod own;
mod pairing;
mod password;
mod read;
mod reload;
mod sources;
mod trust_files;

pub(crate) use identity::OwnIdentity;
pub use identity::{Identity, as_pkcs11_uri};
pub(crate) use own::OwnCertificate;
pub(crate) use pairing::Job;
pub(crate) use password::PasswordSource;
pub(crate) use reload::Credentials;
pub(crate) use sources::Sources;
