use std::time::Duration;

use crate::error::ConfigError;

/// Bounds on what a peer, a responder or a file can cost. An error names the limit that was hit.
///
/// ```
/// let mut limits = ng911_tls::Limits::default();
/// limits.crl_bytes = 16 << 20;
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Certificates that a peer may send. Default: 16.
    pub chain_certificates: usize,
    /// Bytes in an OCSP response or a `caIssuers` file. Default: 256 KiB.
    pub ocsp_bytes: usize,
    /// Bytes in a CRL. Default: 128 MiB.
    pub crl_bytes: usize,
    /// Redirects in one fetch. Default: 5.
    pub redirects: usize,
    /// The deadline of an OCSP or `caIssuers` fetch, and the longest silence in a CRL download.
    /// Default: 10 s.
    pub fetch_timeout: Duration,
    /// The deadline of a CRL download. Default: 300 s.
    pub crl_timeout: Duration,
    /// Fetches in flight of each kind: OCSP, CRL and `caIssuers`. One URL gets a quarter. Default:
    /// 64.
    pub fetches: usize,
    /// Verified chains, and OCSP answers, that are kept for peers with no open connection. Default:
    /// 10,000.
    pub cached_peers: usize,
    /// Bytes in the cache folder. Default: 512 MiB.
    pub cache_bytes: usize,
    /// TLS sessions that each acceptor or connector keeps. Zero turns resumption off. Default:
    /// 2,048.
    pub sessions: usize,
    /// Connections on one [`Listener`](crate::Listener), handshakes included. Default: 16,384.
    pub connections: usize,
    /// Connections on one listener from one IPv4 address or IPv6 /64, handshakes included. A
    /// further one is closed, a member's too. Default: no limit.
    pub connections_per_address: Option<usize>,
    /// Requests a second to one listener from the non-members at one IPv4 address or IPv6 /64. They
    /// may come all at once. `ng911-tower` answers further ones with 429, and `ng911-sip` with 503.
    /// Default: no limit.
    pub non_member_rate: Option<u32>,
    /// The deadline of a TCP connect, of the wait for a client's first bytes, and of a TLS
    /// handshake. Default: 10 s.
    pub handshake_timeout: Duration,
    /// How long work in flight may go on after the peer's certificate expires. Default: 30 s.
    pub expiry_grace: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            chain_certificates: 16,
            ocsp_bytes: 256 << 10,
            crl_bytes: 128 << 20,
            redirects: 5,
            fetch_timeout: Duration::from_secs(10),
            crl_timeout: Duration::from_secs(300),
            fetches: 64,
            cached_peers: 10_000,
            cache_bytes: 512 << 20,
            sessions: 2048,
            connections: 16_384,
            connections_per_address: None,
            non_member_rate: None,
            handshake_timeout: Duration::from_secs(10),
            expiry_grace: Duration::from_secs(30),
        }
    }
}

impl Limits {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        for (name, count) in [
            ("chain_certificates", self.chain_certificates),
            ("ocsp_bytes", self.ocsp_bytes),
            ("crl_bytes", self.crl_bytes),
            ("fetches", self.fetches),
            ("cached_peers", self.cached_peers),
            ("cache_bytes", self.cache_bytes),
            ("connections", self.connections),
            (
                "connections_per_address",
                self.connections_per_address.unwrap_or(1),
            ),
            (
                "non_member_rate",
                self.non_member_rate.map_or(1, |rate| rate as usize),
            ),
        ] {
            if count == 0 {
                return Err(ConfigError::setting(name, "must be at least 1"));
            }
        }
        let shortest = Duration::from_millis(1);
        within("fetch_timeout", self.fetch_timeout, shortest)?;
        within("crl_timeout", self.crl_timeout, shortest)?;
        within("handshake_timeout", self.handshake_timeout, shortest)?;
        within("expiry_grace", self.expiry_grace, Duration::ZERO)
    }
}

/// The upper bound keeps arithmetic on instants from overflowing.
pub(super) fn within(
    name: &'static str,
    value: Duration,
    least: Duration,
) -> Result<(), ConfigError> {
    match (least..=Duration::from_secs(7 * 86_400)).contains(&value) {
        true => Ok(()),
        false => Err(ConfigError::setting(
            name,
            format!("must be from {least:?} to 7 days"),
        )),
    }
}
