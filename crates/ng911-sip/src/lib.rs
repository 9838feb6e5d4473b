//! SIP over mutual TLS under the PSAP Credentialing Agency's policy, with requests gated by i3 role.
//!
//! This is a transport and a gate. Transactions and routing stay with your proxy or user agent,
//! which an [`EdgeProxy`] can stand in front of.
//!
//! ```no_run
//! use ng911_sip::{Method, Ng911Tls, Request, RequireLayer, Role, Route, Router, StatusCode};
//! use ng911_sip::{Layer, service_fn};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let tls = Ng911Tls::builder().anchors_file("pca.pem").identity_file("psap.pfx", "secret").build()?;
//! let calls = Route::new().method(Method::INVITE).uri("urn:service:sos");
//! let router = Router::new().route(calls, RequireLayer::any_role([Role::ESRP]));
//! let answer = service_fn(async |request: Request| {
//!     Ok::<_, std::convert::Infallible>(request.reply(StatusCode::OK))
//! });
//! let listener = tokio::net::TcpListener::bind("[::]:5061").await?;
//! ng911_sip::serve(listener, tls.acceptor(), router.layer(answer)).await?;
//! # Ok(()) }
//! ```
//!
//! - [`serve`] accepts links, and an [`Endpoint`] also dials them.
//! - A [`Link`] sends at any time, and its [`Incoming`] half gives what arrives.
//! - A [`Router`] picks the [`RequireLayer`] for each request.
//! - [`Codec`] is the framing alone.
//!
//! # Features
//!
//! - `dns`: a domain that is dialled with no port is looked up by SRV.
//! - `toml`: `Router::from_toml` reads the gateway's `[[sip.route]]` tables.

mod codec;
mod denial;
mod dialog;
mod endpoint;
mod limits;
mod link;
mod message;
mod proxy;
mod recent;
mod route;
mod router;
mod serve;

pub use codec::{Codec, Frame, FrameError};
pub use endpoint::Endpoint;
pub use limits::Limits;
pub use link::{Ended, Incoming, Link, LinkError, Responses};
pub use message::{Builder, Headers, Malformed, Message, Method, Request, Response, StatusCode};
#[cfg(feature = "toml")]
pub use ng911_tower::InvalidRule;
pub use ng911_tower::{
    ConnectionInfo, Denial, ForwardedPeer, IdType, Identity, Ng911Tls, Peer, Profile, QuadId,
    RequireLayer, Requirement, Role, Status, TrustGatewayHeadersLayer, tls,
};
pub use proxy::{EdgeBuilder, EdgeProxy, FlowKey, Remote, Upstream};
#[doc(hidden)]
pub use proxy::{Relay, check_flow_token};
pub use route::Route;
#[cfg(feature = "toml")]
#[doc(hidden)]
pub use router::reading::SipRoute;
pub use router::{Routed, RoutedFuture, Router};
pub use serve::{Serve, serve};
pub use tower::{Layer, Service, service_fn};
