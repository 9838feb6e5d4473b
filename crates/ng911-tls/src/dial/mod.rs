//! The one dialler. It finds a host's addresses, and gets past those that are dead.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::net::{TcpStream, lookup_host};

#[cfg(feature = "dns")]
mod dns;
mod last_known;
mod race;
mod target;

use last_known::LastKnown;
use race::Racer;
pub(crate) use race::{Attempt, DialError};
pub use target::{InvalidTarget, Target};

/// SIP over TLS (RFC 3261 section 19.1.2).
const SIPS_PORT: u16 = 5061;

pub(crate) struct Dialer {
    racer: Racer,
    last_known: LastKnown<Vec<SocketAddr>>,
    #[cfg(feature = "dns")]
    dns: dns::Dns,
}

impl Dialer {
    #[cfg_attr(not(feature = "dns"), expect(unused_variables))]
    pub(crate) fn new(name_servers: Vec<SocketAddr>) -> Self {
        Self {
            racer: Racer::default(),
            last_known: LastKnown::default(),
            #[cfg(feature = "dns")]
            dns: dns::Dns::new(name_servers),
        }
    }

    /// Runs `work` on a connection to `host`, and on others while that fails or is slow to answer.
    ///
    /// `work` must be safe to repeat and to cancel, and should call [`Attempt::answered`].
    pub(crate) async fn dial<T, E, F: Future<Output = Result<T, E>>>(
        &self,
        (host, port): (&str, u16),
        connect_timeout: Duration,
        work: impl Fn(TcpStream, Attempt) -> F,
    ) -> Result<T, DialError<E>> {
        self.dial_any([self.addresses(host, port)], connect_timeout, work)
            .await
    }

    /// As [`dial`](Self::dial), for several hosts, best first.
    pub(crate) async fn dial_any<T, E, F: Future<Output = Result<T, E>>>(
        &self,
        lookups: impl IntoIterator<Item = impl Future<Output = io::Result<Vec<SocketAddr>>>>,
        connect_timeout: Duration,
        work: impl Fn(TcpStream, Attempt) -> F,
    ) -> Result<T, DialError<E>> {
        self.racer.run(lookups, connect_timeout, work).await
    }

    pub(crate) async fn addresses(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        if let Ok(ip) = host.parse::<IpAddr>() {
            return Ok(vec![SocketAddr::new(ip, port)]);
        }

        let place = format!("{host}:{port}");
        let found = self
            .last_known
            .or_else(&place, self.look_up(host, port))
            .await;
        found.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot look up {host}: {error}"))
        })
    }

    async fn look_up(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        #[cfg(feature = "dns")]
        if let Some(found) = self.dns.addresses(host).await {
            return Ok(interleave(
                found?.into_iter().map(|ip| SocketAddr::new(ip, port)),
            ));
        }
        Ok(interleave(lookup_host((host, port)).await?))
    }

    /// The addresses of the SIP domain `domain`: by its SRV records or, with none, its own
    /// (RFC 3263 section 4.2).
    pub(crate) async fn sip_addresses(&self, domain: &str) -> io::Result<Vec<SocketAddr>> {
        #[cfg(feature = "dns")]
        if domain.parse::<IpAddr>().is_err()
            && let Some(services) = self.dns.services(&format!("_sips._tcp.{domain}")).await
        {
            return self.service_addresses(domain, &services).await;
        }
        self.addresses(domain, SIPS_PORT).await
    }

    #[cfg(feature = "dns")]
    async fn service_addresses(
        &self,
        domain: &str,
        services: &[(String, u16)],
    ) -> io::Result<Vec<SocketAddr>> {
        /// So that one host whose lookup hangs does not hide the others for long.
        const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

        let mut lookups = Vec::new();
        for (host, port) in services {
            lookups.push(tokio::time::timeout(
                LOOKUP_TIMEOUT,
                self.addresses(host, *port),
            ));
        }

        let mut addresses = Vec::new();
        for found in futures_util::future::join_all(lookups).await {
            if let Ok(Ok(found)) = found {
                addresses.extend(found);
            }
        }
        if addresses.is_empty() {
            let cause = format!("the SRV records of {domain} name no host that has an address");
            return Err(io::Error::new(io::ErrorKind::NotFound, cause));
        }
        Ok(addresses)
    }
}

/// Alternates IPv6 and IPv4, so that a broken family costs one delay (RFC 8305 section 4).
pub(crate) fn interleave(addresses: impl IntoIterator<Item = SocketAddr>) -> Vec<SocketAddr> {
    let mut seen_of_family = [0_usize; 2];
    let mut turns = Vec::new();
    for address in addresses {
        let seen = &mut seen_of_family[usize::from(address.is_ipv6())];
        turns.push((*seen, address));
        *seen += 1;
    }

    turns.sort_by_key(|(turn, _)| *turn);
    turns.into_iter().map(|(_, address)| address).collect()
}
