//! Quad IDs, roles and requirements through the public API.
#![allow(clippy::unwrap_used)]

mod quad_id;
mod requirement;
mod role;
