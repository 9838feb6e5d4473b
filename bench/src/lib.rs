//! Benchmarks against stock rustls, nginx, HAProxy and Kamailio, and a soak of the gateway.
//! Linux only.
#![cfg(target_os = "linux")]

mod client;
mod contenders;
mod meter;
mod openssl;
mod report;
mod rig;
pub mod servers;
pub mod soak;
mod storm;
mod upstream;
pub mod work;

pub use client::sip_message;
pub use rig::Rig;
