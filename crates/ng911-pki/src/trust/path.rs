use std::net::IpAddr;

use ng911_identity::QuadId;
use pki_types::ServerName;

use super::containment::Scope;
use super::profile::Profile;
use crate::{Certificate, Reason, Refusal, Timestamp};

/// A path that has passed [`TrustStore::verify`](super::TrustStore::verify), which alone makes one.
#[derive(Clone, Debug)]
pub struct VerifiedPath {
    /// Never empty.
    chain: Vec<Certificate>,
    /// `None` for an outsider.
    profile: Option<Profile>,
    scopes: Vec<Scope>,
    not_before: Timestamp,
    not_after: Timestamp,
}

impl VerifiedPath {
    pub(super) fn member(chain: Vec<Certificate>, profile: Profile, scopes: Vec<Scope>) -> Self {
        Self {
            profile: Some(profile),
            scopes,
            ..Self::outsider(chain)
        }
    }

    pub(super) fn outsider(chain: Vec<Certificate>) -> Self {
        Self {
            not_before: chain
                .iter()
                .map(Certificate::not_before)
                .max()
                .unwrap_or(Timestamp::MAX),
            not_after: chain
                .iter()
                .map(Certificate::not_after)
                .min()
                .unwrap_or(Timestamp::MAX),
            chain,
            profile: None,
            scopes: Vec::new(),
        }
    }

    /// The peer's own certificate.
    pub fn leaf(&self) -> &Certificate {
        &self.chain[0]
    }

    /// The leaf, the CAs above it and, for a member, the anchor.
    pub fn certificates(&self) -> &[Certificate] {
        &self.chain
    }

    /// Whether the path ends at a configured anchor, and not at an outside one.
    pub fn is_member(&self) -> bool {
        self.profile.is_some()
    }

    /// The leaf's Quad ID. An outsider has none, whatever its certificate claims.
    pub fn quad_id(&self) -> Option<&QuadId> {
        self.leaf().quad_id().filter(|_| self.is_member())
    }

    /// The last second at which every certificate on the path is valid.
    pub fn not_after(&self) -> Timestamp {
        self.not_after
    }

    /// Whether every certificate on the path is valid at `now`.
    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&now)
    }

    /// A refusal of this path's leaf.
    #[doc(hidden)]
    pub fn refusal(&self, reason: Reason) -> Refusal {
        Refusal::new(reason, self.leaf(), &self.chain)
    }

    /// Checks that the leaf is for the server called `name`.
    pub fn check_name(&self, name: &ServerName<'_>, rule: NameRule) -> Result<(), Refusal> {
        let leaf = self.leaf();
        let names = self.names(rule);
        let is_listed = |text: &str| {
            names
                .iter()
                .any(|own| own.trim_end_matches('.').eq_ignore_ascii_case(text))
        };
        let matches = match name {
            // The web PKI's rules, wildcards included, hold for its own servers.
            _ if !self.is_member() && rule == NameRule::Https => {
                webpki::EndEntityCert::try_from(leaf.der_for_webpki())
                    .is_ok_and(|leaf| leaf.verify_is_valid_for_subject_name(name).is_ok())
            }
            ServerName::DnsName(dns) => is_listed(dns.as_ref().trim_end_matches('.')),
            ServerName::IpAddress(ip) => {
                let ip = IpAddr::from(*ip);
                leaf.ip_addresses().contains(&ip)
                    || (leaf.dns_names().is_empty() && is_listed(&ip.to_string()))
            }
            _ => false,
        };
        if !matches {
            let ips = leaf.ip_addresses().iter().map(IpAddr::to_string);
            let presented = names.into_iter().map(str::to_owned).chain(ips).collect();
            return Err(self.refusal(Reason::Name {
                expected: name.to_str().into(),
                presented,
            }));
        }
        match name {
            ServerName::DnsName(dns) => self
                .scopes
                .iter()
                .try_for_each(|scope| scope.check_name(dns.as_ref(), &self.chain)),
            _ => Ok(()),
        }
    }

    fn names(&self, rule: NameRule) -> Vec<&str> {
        let leaf = self.leaf();
        let mut names = Vec::new();
        if rule == NameRule::Sip {
            names.extend(leaf.uris().iter().filter_map(|uri| sip_domain(uri)));
        }
        if names.is_empty() {
            names.extend(leaf.dns_names().iter().map(String::as_str));
        }
        if names.is_empty() && self.profile == Some(Profile::Lab) {
            names.extend(self.quad_id().map(QuadId::id));
        }
        names
    }
}

/// Which of a certificate's names a server is known by. Wildcards never match (CP Table 30).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NameRule {
    /// Its `dNSName` and `iPAddress` entries.
    #[default]
    Https,
    /// RFC 5922 section 7.1: its `sip:` URIs that have no user part or, with none of those, as
    /// for HTTPS.
    Sip,
}

fn sip_domain(uri: &str) -> Option<&str> {
    let (scheme, rest) = uri.split_once(':')?;
    let host = rest.split([':', ';', '?']).next();
    host.filter(|_| scheme.eq_ignore_ascii_case("sip") && !rest.contains('@'))
}
