//! The password-based schemes that key files use, put together from RustCrypto's parts.

mod cipher;
mod keyring;
mod mac;
mod parameters;
mod scheme;

pub(super) use keyring::{Keyring, Secret};
pub(super) use mac::Mac;
pub(super) use scheme::{Encrypted, open_pem};
