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
//! - `dns`: SIP domains are looked up by SRV, and `Builder::name_servers` chooses whom to ask.
//! - `ed448`: Ed448 is known, and `Builder::allow_ed448` takes it in TLS.
//! - `fips`: AWS-LC's FIPS module does the cryptography. Building it needs CMake and Go.
//! - `pkcs11`: our key may stay in an HSM, by `Identity::pkcs11_key`.
//! - `serde`: Quad IDs, roles and requirements implement `Serialize` and `Deserialize`.

// Each line imports only from the lines below it:
//
//   records, extract          what `ng911-jws` needs of the rest; the axum extractor
//   tls, background           the facade, and the thread behind it
//   builder, net              configuration; acceptor, connector, listener and stream
//   admission                 the verifiers, and the one `admit`
//   connections, credentials  open peers and their eviction; our identity and trust files
//   chains                    verified paths and their cache
//   status                    revocation evidence
//   fetch                     bounded HTTP
//   the rest                  settings, the dialler, errors, the audit log and small tools
mod admission;
mod audit;
mod background;
mod builder;
mod chains;
mod clock;
mod config;
mod connections;
mod credentials;
mod dial;
#[cfg(feature = "ed448")]
mod ed448;
mod error;
#[cfg(feature = "axum")]
mod extract;
mod fetch;
mod file_watch;
mod keep_alive;
mod net;
#[cfg(feature = "pkcs11")]
mod pkcs11;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod records;
mod status;
mod tls;
mod url;

pub use admission::{ClientVerifier, Decision, ServerVerifier};
pub use audit::{warn_of_report_only, warn_of_unknown_roles};
pub use builder::Builder;
pub use clock::Clock;
pub use config::{Limits, is_fips};
#[doc(hidden)]
pub use connections::{Denied, Rejection};
pub use connections::{Peer, authorize};
pub use credentials::{Identity, as_pkcs11_uri};
pub use dial::{InvalidTarget, Target};
#[cfg(feature = "hyper-client")]
#[doc(hidden)]
pub use error::RefusalNote;
pub use error::{ConfigError, HandshakeError};
#[doc(hidden)]
pub use file_watch::{FileWatch, ReloadCause};
#[doc(hidden)]
pub use net::Throttle;
pub use net::{Acceptor, ConnectionInfo, Connector, InvalidNetwork, Listener, Network, TlsStream};
pub use ng911_identity::{Denial, IdType, QuadId, Requirement, Role, Status};
pub use ng911_pki::{BlockList, Certificate, Password, Profile, Reason, Refusal, Scope};
#[cfg(feature = "pkcs11")]
pub use pkcs11::{Pkcs11Key, Pkcs11Uri};
pub use status::Evidence;
pub use tls::Ng911Tls;
pub use {ng911_identity as identity, ng911_pki as pki, rustls};

/// What the gateway's status page is made from.
#[doc(hidden)]
pub mod monitor {
    pub use crate::audit::{Context, Incident, observe_incidents};
    pub use crate::connections::OpenConnection;
    pub use crate::status::{CaSources, SourceHealth};
}
