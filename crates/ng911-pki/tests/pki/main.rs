//! Files, certificates and evidence through the public API. Admission is tested in `ng911-tls`.
#![allow(clippy::unwrap_used)]

mod certificate;
mod evidence;
mod file_limits;
mod files;
mod search;
