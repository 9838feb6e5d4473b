//! Whether a chain belongs.

// Each line imports only from the lines below it:
//
//   store                        the public face
//   search, demote, presented    finding a path; ICAs among the anchors; parsing a peer's chain
//   diagnose, validate           whom to blame; path validation by rustls-webpki
//   checks, signatures           our own checks; who signed what, under a budget
//   contents, path               what a store holds; what a search gives
//   containment, profile
mod checks;
mod containment;
mod contents;
mod demote;
mod diagnose;
mod path;
mod presented;
mod profile;
mod search;
mod signatures;
mod store;
mod validate;

pub use containment::{BlockList, Scope};
pub use path::{NameRule, VerifiedPath};
pub use profile::{Profile, UnknownProfile};
pub use store::TrustStore;
