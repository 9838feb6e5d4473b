use std::fmt;

use crate::domain::same_name;
use crate::{Domain, IdType, QuadId, Registry, Role, Status};

mod denial;
mod joined;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub mod reading;

pub use denial::Denial;
use joined::{Joined, either};

/// What a peer must be for a route to open, or for a server to be spoken to.
///
/// Every requirement but [`anyone`](Self::anyone) also demands a member of the PKI. A list of
/// alternatives that is empty is met by nobody.
///
/// ```
/// use ng911_identity::{Caller, QuadId, Requirement, Status};
///
/// // The agency, or anything that it owns, and only with current revocation evidence.
/// let county = ["county.example"];
/// let requirement = Requirement::any_id(county)
///     .or(Requirement::any_owner(county))
///     .and(Requirement::confirmed());
///
/// let quad_id: QuadId = "elementId/psap.county.example/PSAP/county.example".parse()?;
/// let caller = |status| Caller::Member { quad_id: Some(&quad_id), status };
/// assert!(requirement.check(caller(Status::Confirmed)).is_ok());
/// assert_eq!(requirement.check(caller(Status::Stale)).unwrap_err().code(), "unconfirmed");
/// # Ok::<(), ng911_identity::QuadIdError>(())
/// ```
///
/// With the `serde` feature it is written as a list of clauses, such as
/// `[{"any_role": ["ESRP"]}, "confirmed"]`. It is read from that, or from the keys of a gateway
/// route, such as `{"any_role": ["ESRP"], "require_confirmed": true}`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(transparent))]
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

    /// Met when `self` is, or `other`, or both.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        // With these out of the way, each side demands a member.
        match (&self.0[..], &other.0[..]) {
            ([Clause::Anyone], _) | (_, [Clause::Nobody]) => return self,
            (_, [Clause::Anyone]) | ([Clause::Nobody], _) => return other,
            _ => {}
        }

        let mut sides = self.into_sides();
        sides.extend(other.into_sides());
        Clause::AnyOf(sides).into()
    }

    /// Keeps a long chain of `or` flat.
    fn into_sides(mut self) -> Vec<Self> {
        match &mut self.0[..] {
            [Clause::AnyOf(sides)] => std::mem::take(sides),
            _ => vec![self],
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

        match self.first_unmet(quad_id, status) {
            Some(clause) => Err(clause.denial(quad_id, status)),
            None => Ok(()),
        }
    }

    fn first_unmet(&self, quad_id: Option<&QuadId>, status: Status) -> Option<&Clause> {
        self.0.iter().find(|clause| !clause.is_met(quad_id, status))
    }

    /// Whether any part of this is [`confirmed`](Self::confirmed).
    #[doc(hidden)]
    pub fn demands_confirmed(&self) -> bool {
        self.0.iter().any(|clause| match clause {
            Clause::AnyOf(sides) => sides.iter().any(Self::demands_confirmed),
            other => *other == Clause::Confirmed,
        })
    }

    fn roles(&self) -> Vec<&Role> {
        let mut roles = Vec::new();
        for clause in &self.0 {
            match clause {
                Clause::AnyRole(named) => roles.extend(named),
                Clause::AnyOf(sides) => roles.extend(sides.iter().flat_map(Self::roles)),
                _ => {}
            }
        }
        roles
    }

    /// A note on each role named here that no [`Registry`] lists, with a guess at what was meant.
    pub fn unknown_roles(&self) -> impl Iterator<Item = String> {
        self.roles()
            .into_iter()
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
    AnyOf(Vec<Requirement>),
}

impl Clause {
    fn is_met(&self, quad_id: Option<&QuadId>, status: Status) -> bool {
        let id = quad_id.map(QuadId::id);
        let owner = quad_id.and_then(QuadId::owner);
        match self {
            Self::Anyone | Self::Member => true,
            Self::Nobody => false,
            Self::AnyRole(roles) => any(roles, quad_id, |role, held| held.has_role(role)),
            Self::AnyIdType(types) => any(types, quad_id, |kind, held| held.id_type() == *kind),
            Self::AnyId(ids) => any(ids, id, |a, b| same_name(a, b)),
            Self::AnyOwner(owners) => any(owners, owner, |a, b| same_name(a, b)),
            Self::IdWithin(domains) => any(domains, id, Domain::contains),
            Self::OwnerWithin(domains) => any(domains, owner, Domain::contains),
            Self::Confirmed => status == Status::Confirmed,
            Self::AnyOf(sides) => sides
                .iter()
                .any(|side| side.first_unmet(quad_id, status).is_none()),
        }
    }

    /// What to tell a member that does not meet this.
    fn denial(&self, quad_id: Option<&QuadId>, status: Status) -> Denial {
        match self {
            Self::Anyone | Self::Member => Denial::NotMember,
            Self::Nobody => Denial::NoRoute,
            Self::AnyRole(roles) => Denial::Role(roles.clone()),
            Self::AnyIdType(types) => Denial::IdType(types.clone()),
            Self::AnyId(ids) => Denial::Id(ids.clone()),
            Self::AnyOwner(owners) => Denial::Owner(owners.clone()),
            Self::IdWithin(domains) => Denial::IdDomain(domains.clone()),
            Self::OwnerWithin(domains) => Denial::OwnerDomain(domains.clone()),
            Self::Confirmed => Denial::Unconfirmed(status),
            Self::AnyOf(sides) => {
                let unmet = sides
                    .iter()
                    .filter_map(|side| side.first_unmet(quad_id, status));
                Denial::Alternatives(unmet.map(|clause| clause.denial(quad_id, status)).collect())
            }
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
            Self::AnyOf(sides) => write!(f, "({})", Joined(sides, "; or ")),
        }
    }
}

impl From<Clause> for Requirement {
    fn from(clause: Clause) -> Self {
        Self(vec![clause])
    }
}

fn any<T, V: Copy>(wanted: &[T], value: Option<V>, meets: impl Fn(&T, V) -> bool) -> bool {
    value.is_some_and(|value| wanted.iter().any(|one| meets(one, value)))
}

fn collect<T>(items: impl IntoIterator<Item = impl Into<T>>) -> Vec<T> {
    items.into_iter().map(Into::into).collect()
}
