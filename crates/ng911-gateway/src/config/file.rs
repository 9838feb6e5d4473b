//! The file as it is written. Each field here is a key in `docs/gateway.md`.

use std::path::PathBuf;

use ng911_sip::SipRoute;
use ng911_tls::pki::Fingerprint;
use ng911_tls::{Profile, Target};
use ng911_tower::internal::HttpRoute;
use serde::Deserialize;
use toml::Spanned;

use super::values::*;
use crate::plan::{Place, Protocol};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub(super) trust: Trust,
    pub(super) identity: Identity,
    #[serde(default)]
    pub(super) revocation: Revocation,
    #[serde(default)]
    pub(super) tls: Tls,
    #[serde(default)]
    pub(super) dns: Dns,
    #[serde(default)]
    pub(super) limits: Limits,
    #[serde(default)]
    pub(super) log: Log,
    pub(super) admin: Option<Spanned<Admin>>,
    #[serde(default)]
    pub(super) http: Vec<Spanned<Inbound<HttpRoute>>>,
    #[serde(default)]
    pub(super) sip: Vec<Spanned<Inbound<SipRoute>>>,
    #[serde(default)]
    pub(super) outbound_http: Vec<Spanned<Outbound>>,
    #[serde(default)]
    pub(super) outbound_sip: Vec<Spanned<Outbound>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Trust {
    pub(super) anchors: Vec<PathBuf>,
    #[serde(default)]
    pub(super) intermediates: Vec<PathBuf>,
    pub(super) password_file: Option<PathBuf>,
    pub(super) profile: Option<Parsed<Profile>>,
    #[serde(default)]
    pub(super) web_roots: bool,
    #[serde(default)]
    pub(super) outside_anchors: Vec<PathBuf>,
    #[serde(default)]
    pub(super) block: Block,
    #[serde(default)]
    pub(super) scope: Vec<Scope>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Block {
    pub(super) certificates: Vec<PathBuf>,
    pub(super) fingerprints: Vec<Parsed<Fingerprint>>,
    pub(super) ids: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Scope {
    pub(super) ca: PathBuf,
    pub(super) domains: Option<Vec<String>>,
    pub(super) owners: Option<Vec<String>>,
    pub(super) roles: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Identity {
    pub(super) certificate: PathBuf,
    pub(super) key: Option<PathBuf>,
    pub(super) password_file: Option<PathBuf>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Revocation {
    pub(super) cache_dir: Option<PathBuf>,
    pub(super) recheck: Time,
    pub(super) wait: Time,
    pub(super) require_confirmed: bool,
    pub(super) fetch: Option<bool>,
    pub(super) crls: Vec<PathBuf>,
    pub(super) proxy: Option<String>,
    pub(super) local_responder: Option<String>,
    pub(super) local_responder_signers: Vec<PathBuf>,
    pub(super) ca_issuers_prefixes: Vec<String>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Tls {
    pub(super) versions: Option<Vec<TlsVersion>>,
    pub(super) allow_aes_128: bool,
    pub(super) allow_ed448: bool,
    pub(super) ca_names: bool,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Dns {
    pub(super) servers: Vec<Parsed<NameServer>>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Limits {
    pub(super) chain_certificates: Option<usize>,
    pub(super) ocsp_bytes: Option<usize>,
    pub(super) crl_bytes: Option<usize>,
    pub(super) redirects: Option<usize>,
    pub(super) fetch_timeout: Time,
    pub(super) crl_timeout: Time,
    pub(super) fetches: Option<usize>,
    pub(super) cached_peers: Option<usize>,
    pub(super) cache_bytes: Option<usize>,
    pub(super) sessions: Option<usize>,
    pub(super) connections: Option<usize>,
    pub(super) connections_per_address: Option<usize>,
    pub(super) non_member_rate: Option<u32>,
    pub(super) handshake_timeout: Time,
    pub(super) expiry_grace: Time,
    pub(super) upstream_timeout: Time,
    pub(super) upstream_idle_timeout: Time,
    pub(super) idle_timeout: Time,
    pub(super) shutdown_grace: Time,
    pub(super) sip: SipLimits,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SipLimits {
    pub(super) header_bytes: Option<usize>,
    pub(super) body_bytes: Option<usize>,
    pub(super) skip_bytes: Option<usize>,
    pub(super) pending_bytes: Option<usize>,
    pub(super) keep_alive: Time,
    pub(super) message_timeout: Time,
    pub(super) idle_timeout: Time,
    pub(super) queue_bytes: Option<usize>,
    pub(super) dialogs_per_peer: Option<usize>,
    pub(super) dialogs: Option<usize>,
    pub(super) dialog_timeout: Time,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Log {
    pub(super) format: LogFormat,
    pub(super) level: Option<Parsed<tracing::Level>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Admin {
    pub(super) listen: Listen,
    #[serde(default)]
    pub(super) allow_remote_plaintext: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Inbound<Route> {
    pub(super) listen: Listen,
    pub(super) upstream: Parsed<Place>,
    pub(super) upstream_protocol: Option<Spanned<Protocol>>,
    pub(super) whoami: Option<Spanned<String>>,
    pub(super) advertise: Option<Parsed<Target>>,
    pub(super) inside: Option<Listen>,
    pub(super) flow_key_file: Option<PathBuf>,
    #[serde(default)]
    pub(super) client_certificate: ClientCertificate,
    #[serde(default)]
    pub(super) proxy_protocol_from: Vec<Parsed<ng911_tls::Network>>,
    pub(super) require_confirmed: Option<bool>,
    pub(super) explain_denials: Option<bool>,
    #[serde(default)]
    pub(super) allow_remote_plaintext: bool,
    #[serde(default = "Vec::new")]
    pub(super) route: Vec<Spanned<Route>>,
}

impl<Route> Inbound<Route> {
    /// Those that go with `advertise`.
    pub(super) fn has_edge_keys(&self) -> bool {
        self.inside.is_some() || self.flow_key_file.is_some()
    }
}

ng911_tls::identity::with_requirement! {
    pub(super) struct Outbound {
        listen: Listen,
        remote: OneOrMore<Target>,
        advertise: Option<Parsed<Target>>,
        name: Option<String>,
        allow_remote_plaintext: Option<bool>,
        route: Option<Vec<Spanned<SipRoute>>>,
    }
}
