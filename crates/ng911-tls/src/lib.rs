//! Mutual TLS under the PSAP Credentialing Agency's policy.
//!
//! An [`Ng911Tls`] holds this element's identity, its trust and what it knows about revocation. Its
//! [`Acceptor`] and [`Connector`] give a [`TlsStream`] only once the [`Peer`] is admitted, and end
//! that stream if the peer is later revoked, expires or loses its anchor.
//!
//! ```no_run
//! use ng911_tls::Ng911Tls;
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let tls = Ng911Tls::builder().anchors_file("pca.pem").identity_file("psap.pfx", "secret").build()?;
//! let mut listener = tls.acceptor().listen(tokio::net::TcpListener::bind("[::]:5061").await?);
//! loop {
//!     let stream = listener.accept().await;
//!     println!("admitted {:?}", stream.peer());
//! }
//! # }
//! ```
//!
//! HTTP services use this through `ng911-tower`, and SIP services through `ng911-sip`.
//!
//! # Features
//!
//! - `axum`: [`Peer`] is an axum extractor.
//! - `serde`: Quad IDs, roles and requirements implement `Serialize` and `Deserialize`.

mod admission;
mod audit;
mod background;
mod clock;
mod config;
mod error;
mod fetch;
mod net;
mod peer;
mod status;
mod tls;

pub use admission::{ClientVerifier, Decision, ServerVerifier};
pub use audit::{authorize, warn_of_unknown_roles};
pub use clock::Clock;
pub use config::{Builder, Identity, Limits};
pub use error::{ConfigError, HandshakeError};
pub use net::{Acceptor, ConnectionInfo, Connector, Listener, TlsStream};
pub use ng911_identity::{Denial, IdType, QuadId, Requirement, Role, Status};
pub use ng911_pki::{BlockList, Certificate, Password, Profile, Reason, Refusal, Scope};
pub use peer::Peer;
pub use status::Evidence;
pub use tls::Ng911Tls;
pub use {ng911_identity as identity, ng911_pki as pki, rustls};
