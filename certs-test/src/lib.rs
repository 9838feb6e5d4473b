//! The manifest of the standard test PKI, which `ng911-testkit` builds.

/// The text of `pki.toml`.
pub const MANIFEST: &str = include_str!("../pki.toml");
