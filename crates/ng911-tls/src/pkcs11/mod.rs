//! A private key that stays in an HSM or a smart card, reached through its PKCS#11 module.

mod error;
mod key;
mod kind;
mod token;
mod uri;

pub use key::Pkcs11Key;
pub use uri::Pkcs11Uri;
