use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// An IP address, or a range of them in CIDR form.
///
/// ```
/// use ng911_tls::Network;
///
/// let network: Network = "10.0.0.0/24".parse()?;
/// assert!(network.contains([10, 0, 0, 7].into()));
/// assert!(!network.contains([10, 0, 1, 7].into()));
/// # Ok::<(), ng911_tls::InvalidNetwork>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Network {
    first: IpAddr,
    prefix_length: u32,
}

/// The text is not a [`Network`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidNetwork(&'static str);

impl Network {
    /// Whether `address` is in it. An IPv4 address also counts in its IPv6 form, `::ffff:a.b.c.d`.
    pub fn contains(&self, address: IpAddr) -> bool {
        let is_in = |address| keep_prefix(address, self.prefix_length) == self.first;
        is_in(address) || is_in(address.to_canonical())
    }
}

impl From<IpAddr> for Network {
    fn from(address: IpAddr) -> Self {
        Self {
            first: address,
            prefix_length: bits(address),
        }
    }
}

impl FromStr for Network {
    type Err = InvalidNetwork;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (address, length) = match text.split_once('/') {
            Some((address, length)) => (address, Some(length)),
            None => (text, None),
        };
        let Ok(first) = address.parse::<IpAddr>() else {
            return Err(InvalidNetwork(
                "expected an IP address, or a range such as 10.0.0.0/24",
            ));
        };

        let prefix_length = match length.map(str::parse) {
            None => return Ok(first.into()),
            Some(Ok(length)) if length <= bits(first) => length,
            Some(_) => {
                return Err(InvalidNetwork(
                    "the prefix length is 0 to 32, or 0 to 128 for IPv6",
                ));
            }
        };

        // Whoever wrote 10.0.0.5/24 may have meant one host, and must not get 256.
        if keep_prefix(first, prefix_length) != first {
            return Err(InvalidNetwork(
                "the address has bits set beyond its prefix length",
            ));
        }
        Ok(Self {
            first,
            prefix_length,
        })
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.prefix_length == bits(self.first) {
            true => self.first.fmt(f),
            false => write!(f, "{}/{}", self.first, self.prefix_length),
        }
    }
}

fn bits(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(_) => u32::BITS,
        IpAddr::V6(_) => u128::BITS,
    }
}

fn keep_prefix(address: IpAddr, length: u32) -> IpAddr {
    match address {
        IpAddr::V4(ip) => IpAddr::V4((ip.to_bits() & !u32::MAX.unbounded_shr(length)).into()),
        IpAddr::V6(ip) => IpAddr::V6((ip.to_bits() & !u128::MAX.unbounded_shr(length)).into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_holds_only_its_own_addresses() {
        for (text, inside, outside) in [
            ("127.0.0.5", "127.0.0.5", "127.0.0.4"),
            ("10.0.0.0/23", "::ffff:10.0.1.255", "10.0.2.0"),
            ("0.0.0.0/0", "192.0.2.1", "::1"),
            ("2001:db8::/32", "2001:db8:1::1", "2001:db9::"),
            ("::/0", "2001:db8::1", "192.0.2.1"),
        ] {
            let network: Network = text.parse().unwrap();
            assert!(network.contains(inside.parse().unwrap()), "{text}");
            assert!(!network.contains(outside.parse().unwrap()), "{text}");
            assert_eq!(network.to_string(), text);
        }
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("lb.example", "expected an IP address"),
            ("10.0.0.1:443", "expected an IP address"),
            ("10.0.0.0/33", "the prefix length"),
            ("10.0.0.0/", "the prefix length"),
            ("10.0.0.5/24", "bits set beyond"),
        ] {
            let error = text.parse::<Network>().unwrap_err();
            assert!(error.to_string().contains(cause), "{text}: {error}");
        }
    }
}
