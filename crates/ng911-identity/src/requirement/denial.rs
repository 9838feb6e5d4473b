use super::joined::{Joined, either};
use crate::{Domain, IdType, Role, Status};

/// The part of a [`Requirement`](crate::Requirement) that a caller did not meet.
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
    /// The peer meets no side of an [`or`](crate::Requirement::or). Each side has its denial here.
    #[error("{}", Joined(.0, "; or "))]
    Alternatives(Vec<Denial>),
    /// Servers read this HTTP path in differing ways, so no rule can judge it. The text says why.
    #[error("the path is refused: {0}")]
    BadPath(&'static str),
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
            Self::Alternatives(_) => "alternatives",
            Self::BadPath(_) => "bad_request",
        }
    }
}
