use std::fmt;

use crate::domain::same_name;
use crate::{Domain, IdType, QuadId, Registry, Role, Status};

/// What a peer must be for a route to open, or for a server to be spoken to.
///
/// Every requirement but [`anyone`](Self::anyone) also demands a member of the PKI. A list of
/// alternatives that is empty is met by nobody.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(try_from = "Vec<Clause>", into = "Vec<Clause>")
)]
pub struct Requirement(Vec<Clause>);

impl Requirement {
    /// Met by every caller, with or without a certificate.
    pub fn anyone() -> Self {
        Clause::Anyone.into()
    }

    /// Met by every verified member of the PKI.
    pub fn member() -> Self {
        Clause::Member.into()
    }

    /// Met by no caller. It stands for a request that no route matches.
    pub fn nobody() -> Self {
        Clause::Nobody.into()
    }

    /// The peer holds at least one of `roles`.
    pub fn any_role(roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        Clause::AnyRole(collect(roles)).into()
    }

    /// The peer holds every one of `roles`. As with the others, an empty list is met by nobody.
    pub fn all_roles(roles: impl IntoIterator<Item = impl Into<Role>>) -> Self {
        let each = roles.into_iter().map(|role| Self::any_role([role]));
        each.reduce(Self::and)
            .unwrap_or_else(|| Clause::AnyRole(Default::default()).into())
    }

    /// The peer's idType is one of `types`.
    pub fn any_id_type(types: impl IntoIterator<Item = IdType>) -> Self {
        Clause::AnyIdType(collect(types)).into()
    }

    /// The peer's iD is one of `ids`, in any letter case.
    pub fn any_id(ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Clause::AnyId(collect(ids)).into()
    }

    /// The peer's owner is one of `owners`, in any letter case.
    pub fn any_owner(owners: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Clause::AnyOwner(collect(owners)).into()
    }

    /// The peer's iD lies within one of `domains`.
    pub fn id_within(domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        Clause::IdWithin(collect(domains)).into()
    }

    /// The peer's owner lies within one of `domains`.
    pub fn owner_within(domains: impl IntoIterator<Item = impl Into<Domain>>) -> Self {
        Clause::OwnerWithin(collect(domains)).into()
    }

    /// The peer's status is [`Status::Confirmed`].
    pub fn confirmed() -> Self {
        Clause::Confirmed.into()
    }

    /// Met when both `self` and `other` are.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        // `anyone` and `member` stand alone: every other clause implies them.
        match (&self.0[..], &other.0[..]) {
            (_, [Clause::Anyone]) => self,
            ([Clause::Anyone | Clause::Member], _) => other,
            (_, [Clause::Member]) => self,
            _ => {
                self.0.extend(other.0);
                self
            }
        }
    }

    /// Decides on `caller`. This allocates only to describe a denial.
    pub fn check(&self, caller: Caller<'_>) -> Result<(), Denial> {
        let (quad_id, status) = match caller {
            Caller::Member {
                status: Status::Revoked,
                ..
            } => return Err(Denial::Lapsed),
            Caller::Member { quad_id, status } => (quad_id, status),
            _ if self.0 == [Clause::Anyone] => return Ok(()),
            _ if self.0 == [Clause::Nobody] => return Err(Denial::NoRoute),
            Caller::Anonymous => return Err(Denial::NoCertificate),
            Caller::Outsider => return Err(Denial::NotMember),
        };
        self.0
            .iter()
            .try_for_each(|clause| clause.check(quad_id, status))
    }

    /// Whether any part of this is [`confirmed`](Self::confirmed).
    #[doc(hidden)]
    pub fn demands_confirmed(&self) -> bool {
        self.0.contains(&Clause::Confirmed)
    }

    /// A note on each role named here that no [`Registry`] lists, with a guess at what was meant.
    pub fn unknown_roles(&self) -> impl Iterator<Item = String> {
        let roles = self.0.iter().flat_map(|clause| match clause {
            Clause::AnyRole(roles) => &roles[..],
            _ => &[],
        });
        roles
            .filter(|role| !Registry::ALL.contains(role))
            .map(|role| {
                let guess = Registry::ALL
                    .suggest(role)
                    .map(|known| format!("; did you mean \"{known}\"?"));
                format!(
                    "unknown role {:?}{}",
                    role.as_str(),
                    guess.unwrap_or_default()
                )
            })
    }
}

impl fmt::Display for Requirement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Joined(&self.0, ", and ").fmt(f)
    }
}

/// What a [`Requirement`] is checked against.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Caller<'a> {
    /// It presented no certificate.
    Anonymous,
    /// Its certificate leads to a public web root, which gives no membership and no role.
    Outsider,
    /// Its certificate leads to a configured anchor.
    Member {
        /// Absent only in the `lab` profile.
        quad_id: Option<&'a QuadId>,
        /// The worst status on its path.
        status: Status,
    },
}

/// The part of a [`Requirement`] that a caller did not meet.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// There is no verified peer.
    #[error("needs a verified certificate, and there is none")]
    NoCertificate,
    /// The peer's certificate is from outside the PKI.
    #[error("needs a member of the PKI, and the certificate is from a public web CA")]
    NotMember,
    /// Since its admission the peer was revoked, has expired, or is no longer trusted.
    #[error("the certificate is no longer valid")]
    Lapsed,
    /// Nobody may make this request.
    #[error("no route allows this request")]
    NoRoute,
    /// The peer holds none of these roles.
    #[error("needs role {}", either(.0))]
    Role(Vec<Role>),
    /// The peer has none of these idTypes.
    #[error("needs idType {}", either(.0))]
    IdType(Vec<IdType>),
    /// The peer has none of these iDs.
    #[error("needs iD {}", either(.0))]
    Id(Vec<String>),
    /// The peer has none of these owners.
    #[error("needs owner {}", either(.0))]
    Owner(Vec<String>),
    /// The peer's iD is in none of these domains.
    #[error("needs an iD within {}", either(.0))]
    IdDomain(Vec<Domain>),
    /// The peer's owner is in none of these domains.
    #[error("needs an owner within {}", either(.0))]
    OwnerDomain(Vec<Domain>),
    /// The peer's status is this, and not `confirmed`.
    #[error("needs confirmed status, and it is {0}")]
    Unconfirmed(Status),
}

impl Denial {
    /// A stable name for logs, metrics and error bodies.
    pub fn code(&self) -> &'static str {
        match self {
            Self::NoCertificate => "no_certificate",
            Self::NotMember => "not_member",
            Self::Lapsed => "lapsed",
            Self::NoRoute => "no_route",
            Self::Role(_) => "role",
            Self::IdType(_) => "id_type",
            Self::Id(_) => "id",
            Self::Owner(_) => "owner",
            Self::IdDomain(_) => "id_domain",
            Self::OwnerDomain(_) => "owner_domain",
            Self::Unconfirmed(_) => "unconfirmed",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
enum Clause {
    Anyone,
    Member,
    Nobody,
    AnyRole(Vec<Role>),
    AnyIdType(Vec<IdType>),
    AnyId(Vec<String>),
    AnyOwner(Vec<String>),
    IdWithin(Vec<Domain>),
    OwnerWithin(Vec<Domain>),
    Confirmed,
}

impl Clause {
    fn check(&self, quad_id: Option<&QuadId>, status: Status) -> Result<(), Denial> {
        let id = quad_id.map(QuadId::id);
        let owner = quad_id.and_then(QuadId::owner);
        match self {
            Self::Anyone | Self::Member => Ok(()),
            Self::Nobody => Err(Denial::NoRoute),
            Self::AnyRole(roles) => any(roles, quad_id, |r, held| held.has_role(r), Denial::Role),
            Self::AnyIdType(types) => any(types, quad_id, |t, q| q.id_type() == *t, Denial::IdType),
            Self::AnyId(ids) => any(ids, id, |a, b| same_name(a, b), Denial::Id),
            Self::AnyOwner(owners) => any(owners, owner, |a, b| same_name(a, b), Denial::Owner),
            Self::IdWithin(domains) => any(domains, id, Domain::contains, Denial::IdDomain),
            Self::OwnerWithin(domains) => {
                any(domains, owner, Domain::contains, Denial::OwnerDomain)
            }
            Self::Confirmed if status == Status::Confirmed => Ok(()),
            Self::Confirmed => Err(Denial::Unconfirmed(status)),
        }
    }
}

impl fmt::Display for Clause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anyone => f.write_str("anyone"),
            Self::Member => f.write_str("any member"),
            Self::Nobody => f.write_str("nobody"),
            Self::AnyRole(roles) => write!(f, "role {}", either(roles)),
            Self::AnyIdType(types) => write!(f, "idType {}", either(types)),
            Self::AnyId(ids) => write!(f, "iD {}", either(ids)),
            Self::AnyOwner(owners) => write!(f, "owner {}", either(owners)),
            Self::IdWithin(domains) => write!(f, "iD within {}", either(domains)),
            Self::OwnerWithin(domains) => write!(f, "owner within {}", either(domains)),
            Self::Confirmed => f.write_str("confirmed status"),
        }
    }
}

impl From<Clause> for Requirement {
    fn from(clause: Clause) -> Self {
        Self(vec![clause])
    }
}

#[cfg(feature = "serde")]
impl TryFrom<Vec<Clause>> for Requirement {
    type Error = &'static str;

    fn try_from(clauses: Vec<Clause>) -> Result<Self, Self::Error> {
        let all = clauses.into_iter().map(Self::from).reduce(Self::and);
        all.ok_or("a requirement needs at least one clause")
    }
}

#[cfg(feature = "serde")]
impl From<Requirement> for Vec<Clause> {
    fn from(requirement: Requirement) -> Self {
        requirement.0
    }
}

fn any<T: Clone, V: Copy>(
    wanted: &[T],
    value: Option<V>,
    meets: impl Fn(&T, V) -> bool,
    denial: fn(Vec<T>) -> Denial,
) -> Result<(), Denial> {
    match value {
        Some(value) if wanted.iter().any(|one| meets(one, value)) => Ok(()),
        _ => Err(denial(wanted.to_vec())),
    }
}

fn collect<T>(items: impl IntoIterator<Item = impl Into<T>>) -> Vec<T> {
    items.into_iter().map(Into::into).collect()
}

fn either<T>(items: &[T]) -> Joined<'_, T> {
    Joined(items, " or ")
}

struct Joined<'a, T>(&'a [T], &'static str);

impl<T: fmt::Display> fmt::Display for Joined<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.0.split_first() else {
            return f.write_str("(none listed)");
        };
        write!(f, "{first}")?;
        rest.iter()
            .try_for_each(|item| write!(f, "{}{item}", self.1))
    }
}
