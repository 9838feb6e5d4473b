//! The lookups that the system's resolver cannot make: SRV records, and queries to chosen servers.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;
use std::time::Duration;

use hickory_resolver::TokioResolver;
use hickory_resolver::config::{LookupIpStrategy, NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;

use super::last_known::LastKnown;

const QUERY_TIMEOUT: Duration = Duration::from_secs(1);
/// A call waits for this lookup, and can often do without it.
const SRV_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RECORDS: usize = 16;

pub(super) struct Dns {
    /// Empty for those of the system.
    servers: Vec<SocketAddr>,
    /// It keeps each answer for its TTL.
    resolver: OnceLock<TokioResolver>,
    last_known: LastKnown<Vec<Record>>,
}

impl Dns {
    pub(super) fn new(servers: Vec<SocketAddr>) -> Self {
        Self {
            servers,
            resolver: OnceLock::new(),
            last_known: LastKnown::default(),
        }
    }

    /// `None` if the system's resolver is the one to ask.
    pub(super) async fn addresses(&self, host: &str) -> Option<io::Result<Vec<IpAddr>>> {
        if self.servers.is_empty() {
            return None;
        }

        let lookup = async {
            let found = self.resolver()?.lookup_ip(host).await;
            Ok(found.map_err(io::Error::other)?.iter().collect())
        };
        Some(lookup.await)
    }

    /// The hosts and ports of the service `name`, in the order in which to try them. `None` if no
    /// record is known, and empty if the records say that there is no such service.
    pub(super) async fn services(&self, name: &str) -> Option<Vec<(String, u16)>> {
        let lookup = self.last_known.or_else(name, self.query(name));
        let records = match tokio::time::timeout(SRV_TIMEOUT, lookup).await {
            Ok(Ok(records)) => records,
            Ok(Err(_)) | Err(_) => {
                tracing::warn!(target: "ng911::dial", name, "the SRV lookup failed");
                return None;
            }
        };
        if records.is_empty() {
            return None;
        }

        let ordered = order(records, &mut fastrand::Rng::new()).into_iter();
        let offered = ordered.filter(|record| record.host != ".");
        Some(
            offered
                .take(MAX_RECORDS)
                .map(|record| (record.host, record.port))
                .collect(),
        )
    }

    async fn query(&self, name: &str) -> io::Result<Vec<Record>> {
        let lookup = match self.resolver()?.srv_lookup(name).await {
            Ok(lookup) => lookup,
            Err(error) if error.is_no_records_found() => return Ok(Vec::new()),
            Err(error) => return Err(io::Error::other(error)),
        };

        let mut records = Vec::new();
        for answer in lookup.answers() {
            if let RData::SRV(srv) = &answer.data {
                records.push(Record {
                    priority: srv.priority,
                    weight: srv.weight,
                    host: srv.target.to_ascii(),
                    port: srv.port,
                });
            }
        }
        Ok(records)
    }

    fn resolver(&self) -> io::Result<&TokioResolver> {
        if let Some(resolver) = self.resolver.get() {
            return Ok(resolver);
        }

        let mut builder = match self.servers.is_empty() {
            true => TokioResolver::builder_tokio().map_err(io::Error::other)?,
            false => {
                let servers = self.servers.iter().map(name_server).collect();
                let config = ResolverConfig::from_name_servers(servers);
                TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
            }
        };
        builder.options_mut().timeout = QUERY_TIMEOUT;
        builder.options_mut().ip_strategy = LookupIpStrategy::Ipv4AndIpv6;

        let resolver = builder.build().map_err(io::Error::other)?;
        Ok(self.resolver.get_or_init(|| resolver))
    }
}

fn name_server(address: &SocketAddr) -> NameServerConfig {
    let mut server = NameServerConfig::udp_and_tcp(address.ip());
    for connection in &mut server.connections {
        connection.port = address.port();
    }
    server
}

#[derive(Clone, Debug)]
struct Record {
    priority: u16,
    weight: u16,
    host: String,
    port: u16,
}

/// Lowest priority first, and within one priority by lot, in proportion to weight (RFC 2782).
fn order(records: Vec<Record>, rng: &mut fastrand::Rng) -> Vec<Record> {
    // Of exponential draws, each is the least as often as its share of the rates.
    let draw = |record: Record| {
        let rate = f64::from(record.weight).max(0.001);
        (-(1.0 - rng.f64()).ln() / rate, record)
    };

    let mut drawn: Vec<_> = records.into_iter().map(draw).collect();
    drawn.sort_by(|(lot, a), (other, b)| a.priority.cmp(&b.priority).then(lot.total_cmp(other)));
    drawn.into_iter().map(|(_, record)| record).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priority_comes_first_and_weight_shares_out_the_rest() {
        let record = |priority, weight, port| Record {
            priority,
            weight,
            host: "host.test".into(),
            port,
        };
        let records = vec![
            record(20, 9000, 3),
            record(10, 0, 2),
            record(10, 25, 1),
            record(10, 75, 0),
        ];

        let (mut rng, mut firsts) = (fastrand::Rng::with_seed(5061), [0; 4]);
        for _ in 0..4000 {
            let ordered = order(records.clone(), &mut rng);
            assert_eq!(ordered[3].port, 3);
            firsts[usize::from(ordered[0].port)] += 1;
        }
        assert!(
            (2850..3150).contains(&firsts[0]) && firsts[2] < 5,
            "{firsts:?}"
        );
    }
}
