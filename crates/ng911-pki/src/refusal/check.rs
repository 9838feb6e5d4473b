use std::fmt;

/// One step of admission. Steps compare in the order in which they are made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Check {
    /// There is a certificate, it can be read, and the chain is within its limit.
    Format,
    /// Keys and signatures are of accepted kinds and sizes.
    Algorithms,
    /// Each certificate is within its validity period.
    Validity,
    /// There is an RFC 5280 path to a configured anchor.
    Path,
    /// The leaf may be used in this direction.
    Usage,
    /// The leaf's Quad ID is present and well formed.
    QuadId,
    /// The path asserts the PCA's policy.
    Policy,
    /// No local block list or scope excludes it.
    Containment,
    /// A server's certificate is for the name that was dialled.
    Name,
    /// The peer holds the leaf's private key.
    Possession,
    /// Nothing on the path is revoked.
    Status,
    /// The peer meets the caller's requirement.
    Requirement,
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Format => "format",
            Self::Algorithms => "algorithms",
            Self::Validity => "validity",
            Self::Path => "path",
            Self::Usage => "key usage",
            Self::QuadId => "Quad ID",
            Self::Policy => "policy",
            Self::Containment => "containment",
            Self::Name => "name",
            Self::Possession => "possession",
            Self::Status => "status",
            Self::Requirement => "requirement",
        })
    }
}
