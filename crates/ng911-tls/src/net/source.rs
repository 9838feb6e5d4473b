use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// The bits of an IPv6 address that a host cannot choose for itself (RFC 4291 section 2.5.1).
const IPV6_SUBNET_MASK: u128 = u128::MAX << 64;

/// Where a client is, as far as fairness and limits go: an IPv4 address, or an IPv6 /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Source(IpAddr);

impl Source {
    /// Shared by the clients of a transport that has no addresses.
    pub(super) const UNKNOWN: Self = Self(IpAddr::V6(Ipv6Addr::UNSPECIFIED));
}

impl From<SocketAddr> for Source {
    fn from(address: SocketAddr) -> Self {
        // A socket that serves both families shows IPv4 clients as `::ffff:a.b.c.d`.
        Self(match address.ip().to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() & IPV6_SUBNET_MASK).into(),
            ip => ip,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_an_ipv4_address_or_an_ipv6_subnet() {
        let source = |text: &str| Source::from(text.parse::<SocketAddr>().unwrap());
        assert_eq!(source("192.0.2.1:1"), source("[::ffff:192.0.2.1]:2"));
        assert_ne!(
            source("[::ffff:192.0.2.1]:1"),
            source("[::ffff:192.0.2.2]:1")
        );
        assert_eq!(
            source("[2001:db8::1]:1"),
            source("[2001:db8::ffff:0:0:2]:1")
        );
        assert_ne!(source("[2001:db8::1]:1"), source("[2001:db8:0:1::1]:1"));
    }
}
