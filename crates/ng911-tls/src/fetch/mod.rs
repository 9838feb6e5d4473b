//! Bounded HTTP fetches of OCSP responses, CRLs and CA certificates.

// Each line imports only from the lines below it:
//
//   client                one question: its redirects, its limits, and getting past a cache
//   feed, connection      when to ask it again; one request on the wire
//   endpoint, message     the health of a URL; what is asked and what comes back
//   schedule, kind, error
mod client;
mod connection;
mod endpoint;
mod error;
mod feed;
mod kind;
mod message;
mod schedule;

pub(crate) use client::Fetcher;
pub(crate) use endpoint::Endpoint;
pub(crate) use error::FetchError;
pub(crate) use feed::{Feed, LastCopy};
pub(crate) use kind::Kind;
pub(crate) use message::{Query, Reply};
