use std::collections::HashSet;

use ng911_identity::{Domain, Role};

use crate::{Certificate, Fingerprint, Reason, Refusal};

/// Credentials that are refused here, whatever their CA says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BlockList {
    fingerprints: HashSet<Fingerprint>,
    subjects: HashSet<Fingerprint>,
    ids: HashSet<String>,
}

impl BlockList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Blocks `certificate`, and any other with its subject and key. For a CA, that blocks
    /// everything issued below it.
    #[must_use]
    pub fn certificate(mut self, certificate: &Certificate) -> Self {
        self.subjects.insert(certificate.subject_id());
        self
    }

    /// Blocks the leaf or CA certificate with this SHA-256 fingerprint.
    ///
    /// Prefer [`certificate`](Self::certificate) under a CA that signs with ECDSA: anyone can
    /// alter such a signature, and so the fingerprint, and it still verifies.
    #[must_use]
    pub fn fingerprint(mut self, fingerprint: Fingerprint) -> Self {
        self.fingerprints.insert(fingerprint);
        self
    }

    /// Blocks every leaf or CA whose Quad ID has this iD.
    #[must_use]
    pub fn id(mut self, id: &str) -> Self {
        self.ids.insert(fold(id));
        self
    }

    /// Also blocks all that `other` does.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.fingerprints.extend(other.fingerprints);
        self.subjects.extend(other.subjects);
        self.ids.extend(other.ids);
        self
    }

    pub(super) fn check(&self, certificate: &Certificate) -> Result<(), Reason> {
        let is_blocked = self.fingerprints.contains(&certificate.fingerprint())
            || self.subjects.contains(&certificate.subject_id())
            || certificate
                .quad_id()
                .is_some_and(|quad_id| self.ids.contains(&fold(quad_id.id())));
        if is_blocked {
            Err(Reason::Blocked)
        } else {
            Ok(())
        }
    }
}

fn fold(id: &str) -> String {
    id.trim().trim_end_matches('.').to_ascii_lowercase()
}

/// What one anchor or ICA may vouch for, directly or through the CAs below it.
///
/// The CA is recognised by its name and key. What is not limited is allowed, and a leaf must be
/// within every scope on its path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    ca: Certificate,
    domains: Option<Vec<Domain>>,
    owners: Option<Vec<Domain>>,
    roles: Option<Vec<Role>>,
}

impl Scope {
    /// A scope for `ca` that limits nothing yet.
    pub fn new(ca: &Certificate) -> Self {
        Self {
            ca: ca.clone(),
            domains: None,
            owners: None,
            roles: None,
        }
    }

    /// A leaf's iD, and the host name that a server is dialled by, must be within one of these.
    ///
    /// A second call replaces the first. [`also_domains`](Self::also_domains) adds to it.
    #[must_use]
    pub fn domains(mut self, domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        self.domains = Some(domains.into_iter().map(Into::into).collect());
        self
    }

    /// A leaf's owner, if it has one, must be within one of these.
    ///
    /// A second call replaces the first. [`also_owners`](Self::also_owners) adds to it.
    #[must_use]
    pub fn owners(mut self, domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        self.owners = Some(domains.into_iter().map(Into::into).collect());
        self
    }

    /// Each of a leaf's roles must [satisfy](Role::satisfies) one of these.
    ///
    /// A second call replaces the first. [`also_roles`](Self::also_roles) adds to it.
    #[must_use]
    pub fn roles(mut self, roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        self.roles = Some(roles.into_iter().map(Into::into).collect());
        self
    }

    /// As [`domains`](Self::domains), and those given before stay allowed.
    #[must_use]
    pub fn also_domains(mut self, domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        let allowed = self.domains.get_or_insert_default();
        allowed.extend(domains.into_iter().map(Into::into));
        self
    }

    /// As [`owners`](Self::owners), and those given before stay allowed.
    #[must_use]
    pub fn also_owners(mut self, domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        let allowed = self.owners.get_or_insert_default();
        allowed.extend(domains.into_iter().map(Into::into));
        self
    }

    /// As [`roles`](Self::roles), and those given before stay allowed.
    #[must_use]
    pub fn also_roles(mut self, roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        let allowed = self.roles.get_or_insert_default();
        allowed.extend(roles.into_iter().map(Into::into));
        self
    }

    pub(super) fn is_for(&self, ca: &Certificate) -> bool {
        self.ca.subject_id() == ca.subject_id()
    }

    pub(super) fn check_quad_id(&self, chain: &[Certificate]) -> Result<(), Refusal> {
        let Some(quad_id) = chain.first().and_then(Certificate::quad_id) else {
            return Ok(());
        };
        let is_allowed = |role: &Role| allows(&self.roles, |allowed| role.satisfies(allowed));
        let excess = if !allows(&self.domains, |domain| domain.contains(quad_id.id())) {
            format!("the iD {}", quad_id.id())
        } else if let Some(role) = quad_id.roles().iter().find(|role| !is_allowed(role)) {
            format!("the role {role}")
        } else if let Some(owner) = quad_id.owner()
            && !allows(&self.owners, |domain| domain.contains(owner))
        {
            format!("the owner {owner}")
        } else {
            return Ok(());
        };
        Err(Refusal::new(Reason::OutOfScope(excess), &self.ca, chain))
    }

    pub(super) fn check_name(&self, name: &str, chain: &[Certificate]) -> Result<(), Refusal> {
        match allows(&self.domains, |domain| domain.contains(name)) {
            true => Ok(()),
            false => Err(Refusal::new(
                Reason::OutOfScope(format!("the name {name}")),
                &self.ca,
                chain,
            )),
        }
    }
}

fn allows<T>(limit: &Option<Vec<T>>, fits: impl Fn(&T) -> bool) -> bool {
    limit.as_ref().is_none_or(|list| list.iter().any(fits))
}
