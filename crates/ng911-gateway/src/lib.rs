//! The sidecar behind `ng911 gateway`. It ends mutual TLS for HTTP and SIP, applies routes, and
//! tells the element behind it who is calling. It also dials out for that element.
//!
//! `docs/gateway.md` describes the configuration file.
//!
//! ```no_run
//! use ng911_gateway::{Config, Gateway};
//!
//! # async fn run() -> Result<(), ng911_gateway::Error> {
//! let gateway = Gateway::start(Config::load("gateway.toml", None)?).await?;
//! // Later:
//! gateway.shutdown().await;
//! # Ok(()) }
//! ```

// Each group imports only from those below it.
mod gateway;

mod config;

mod listener;

mod admin;
mod http;
mod sip;

mod plain;

mod context;
mod upstream;

mod error;
mod identity;
mod plan;

pub use config::Config;
pub use error::Error;
pub use gateway::Gateway;
