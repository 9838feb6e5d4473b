//! Revocation evidence: who is watched, what is known, and when to ask again.
//!
//! Each certificate on a verified path has a [`Watch`], which every connection that rests on it
//! shares. A watch holds the best OCSP answer for its certificate. CRLs are held by the
//! `Authority` that signed them, which is a CA's name and key. A watch's status is drawn from both.

// Each line imports only from the lines below it:
//
//   store                     the facade
//   ocsp, watches, waiting    asking responders; making watches; how long admission waits
//   survey                    how the sources are doing
//   crl                       fetching CRLs
//   watch, authorities        one certificate's status; every CA that we know of
//   ladder, evidence          from evidence to a status, and to its explanation
//   authority, feeds          what is known from one CA; the URLs that are asked
//   disk                      the cache folder
//   crl_set, answer, files    the CRLs of one CA; an OCSP answer; CRLs from files
mod answer;
mod authorities;
mod authority;
mod crl;
mod crl_set;
mod disk;
mod evidence;
mod feeds;
mod files;
mod ladder;
mod ocsp;
mod store;
mod survey;
mod waiting;
mod watch;
mod watches;

pub use evidence::Evidence;
pub(crate) use files::CrlFiles;
pub(crate) use store::StatusStore;
pub use survey::{CaSources, SourceHealth};
pub(crate) use watch::Watch;
