//! Mutual TLS under the PSAP Credentialing Agency's policy, with HTTP routes gated by i3 role.
//!
//! `serve` admits peers, a [`RulesLayer`] or a [`RequireLayer`] decides what each may ask for, and a
//! `Client` calls other elements.
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use ng911_tower::{Ng911Tls, Peer, Requirement, Role, Rule, Rules, RulesLayer};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let tls = Ng911Tls::builder().anchors_file("pca.pem").identity_file("psap.pfx", "secret").build()?;
//! let rules = Rules::new([Rule::new("/whoami", Requirement::any_role([Role::ESRP]))?]);
//! let app = Router::new()
//!     .route("/whoami", get(async |peer: Peer| peer.to_string()))
//!     .layer(RulesLayer::new(rules));
//! ng911_tower::serve(tokio::net::TcpListener::bind("[::]:8443").await?, tls.acceptor(), app).await?;
//! # Ok(()) }
//! ```
//!
//! # Features
//!
//! | Feature | Default | What it adds |
//! |---|---|---|
//! | `server` | yes | `serve`, for HTTP/1.1 and HTTP/2 |
//! | `client` | yes | `Client`, and `HttpsConnector` for hyper's own client |
//! | `axum` | yes | [`Peer`] as an extractor, and `ConnectInfo` under `serve` |
//! | `tonic` | no | [`Require`] keeps a gRPC service's name |
//! | `serde` | no | `Serialize` and `Deserialize` for Quad IDs, roles and requirements |
//! | `toml` | no | `Rules::from_toml`, for the gateway's `[[http.route]]` tables |

mod behind_gateway;
#[cfg(feature = "client")]
mod client;
#[cfg(feature = "client")]
mod connector;
mod denial;
#[cfg(feature = "client")]
mod early_alert;
mod forwarded;
mod gate;
#[doc(hidden)]
pub mod identity_headers;
mod layer;
pub mod protocol;
#[cfg(feature = "client")]
mod read_first;
mod rules;
#[cfg(feature = "server")]
mod serve;

pub use behind_gateway::{TrustGatewayHeaders, TrustGatewayHeadersLayer};
#[cfg(feature = "client")]
pub use client::Client;
#[cfg(feature = "client")]
pub use connector::{HttpsConnector, HttpsStream};
pub use denial::ResponseBody;
pub use forwarded::ForwardedPeer;
pub use layer::{Require, RequireLayer, ResponseFuture};
pub use ng911_tls::{
    self as tls, ConnectionInfo, Denial, IdType, Identity, Ng911Tls, Peer, Profile, QuadId,
    Requirement, Role, Status,
};
pub use rules::{InvalidRule, Rule, Rules, RulesLayer, RulesService};
#[cfg(feature = "server")]
pub use serve::{Serve, serve};

/// What joins our own crates. None of it is promised.
#[doc(hidden)]
pub mod internal {
    pub use crate::behind_gateway::Forwarded;
    pub use crate::denial::{problem_text, problem_text_with};
    pub use crate::gate::Gate;
    #[cfg(feature = "client")]
    pub use crate::read_first::ReadFirst;
    pub use crate::rules::path::{normalise, normalise_uri};
    #[cfg(feature = "toml")]
    pub use crate::rules::reading::{HttpRoute, methods, read};
    #[cfg(feature = "server")]
    pub use crate::serve::proxy::{RequestBody, serve_http1};
}
