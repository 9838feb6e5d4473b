use ng911_identity::{Denial, QuadIdError, Status};

use super::Check;
use crate::{KeyAlgorithm, Purpose, Revocation, Source, Timestamp};

/// What is wrong with a certificate. See [`Refusal`](super::Refusal).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// The peer sent no certificate.
    #[error("no certificate was presented")]
    NoCertificate,
    /// The peer sent more certificates than this limit.
    #[error("more than {0} certificates were presented (limit: chain_certificates)")]
    ChainTooLong(usize),
    /// A certificate cannot be read, for the cause given.
    #[error("{0}")]
    Malformed(String),
    /// The public key is weak, or of a kind that the CP does not list.
    #[error(
        "its key is {0}; accepted are RSA of 2048 to 8192 bits, P-256, P-384, P-521 and Ed25519"
    )]
    Key(KeyAlgorithm),
    /// The issuer signed with this weak or unknown algorithm.
    #[error(
        "it is signed with {0}; accepted are RSA and ECDSA with SHA-256 or better, and Ed25519"
    )]
    SignatureAlgorithm(String),
    /// The certificate has expired.
    #[error("expired {not_after}; the clock here says {now}")]
    Expired {
        /// The end of its validity.
        not_after: Timestamp,
        /// The time by our clock.
        now: Timestamp,
    },
    /// The certificate's validity has not begun.
    #[error("not valid until {not_before}; the clock here says {now}")]
    NotYetValid {
        /// The start of its validity.
        not_before: Timestamp,
        /// The time by our clock.
        now: Timestamp,
    },
    /// The certificate has this X.509 version, and not 3.
    #[error("it is an X.509 v{0} certificate, and only v3 can hold a Quad ID")]
    Version(u32),
    /// The path stops at a certificate whose issuer, named here, is not at hand.
    #[error(
        "its issuer \"{0}\" is not an anchor and was not presented: a missing intermediate, or another PKI"
    )]
    UnknownIssuer(String),
    /// The path ends at a self-signed certificate that is not an anchor.
    #[error("it is self-signed and is not a configured anchor")]
    UntrustedRoot,
    /// The CA of the issuer's name did not sign the certificate.
    #[error("its signature was not made by the key of the CA that it names")]
    BadSignature,
    /// A certificate that is not a CA's has issued another.
    #[error("it issued a certificate but is not a CA")]
    NotACa,
    /// A CA's certificate was presented as the peer's own.
    #[error("it is a CA certificate, presented as an end entity")]
    CaAsLeaf,
    /// A CA's `keyUsage` forbids it to sign certificates.
    #[error("it issued a certificate but its keyUsage lacks keyCertSign")]
    CaKeyUsage,
    /// There are more CAs than a `pathLenConstraint`, or the CP, allows.
    #[error("the path has more CAs than a pathLenConstraint or the limit of four ICAs allows")]
    PathLength,
    /// A CA's name constraints exclude the certificate, or cannot be applied.
    #[error("a CA's name constraints exclude it, or are of an unsupported kind")]
    NameConstraints,
    /// The certificate has a critical extension that is not understood. The
    /// [`Refusal`](super::Refusal) names it when printed.
    #[error("it has a critical extension that is not supported")]
    CriticalExtension,
    /// Path validation failed for another cause, given here.
    #[error("path validation failed: {0}")]
    InvalidPath(String),
    /// The leaf's `extKeyUsage` does not allow this direction.
    #[error("its extKeyUsage lacks {0}, as that of a Signing certificate does")]
    Purpose(Purpose),
    /// The leaf's `keyUsage` does not allow a TLS handshake.
    #[error("its keyUsage lacks digitalSignature")]
    KeyUsage,
    /// The leaf has no Quad ID.
    #[error("it has no Quad ID")]
    NoQuadId,
    /// The leaf's Quad ID cannot be read.
    #[error("its Quad ID is malformed: {0}")]
    QuadId(QuadIdError),
    /// The leaf's Quad ID is a CA's.
    #[error("its Quad ID has idType cAId, which is for CAs")]
    CaQuadId,
    /// The certificate does not assert the PCA's policy.
    #[error("it does not assert the PCA policy 1.3.6.1.4.1.55670.1")]
    Policy,
    /// The certificate is on the local block list.
    #[error("it is on the local block list")]
    Blocked,
    /// A CA has vouched for this name or role, which its local scope does not allow.
    #[error("it may not vouch for {0}")]
    OutOfScope(String),
    /// A server's certificate is for other names.
    #[error("it is not for the name {expected}, but for [{}] (wildcards never match)", presented.join(", "))]
    Name {
        /// The name that was dialled.
        expected: String,
        /// The names that the certificate is good for.
        presented: Vec<String>,
    },
    /// The handshake was not signed with the leaf's key.
    #[error("the peer did not prove that it holds this certificate's key")]
    Possession,
    /// The certificate is revoked, by this evidence.
    #[error("revoked {} ({}), by {}", .0.time, .0.reason, .1)]
    Revoked(Revocation, Source),
    /// `confirmed` status is required, and the certificate has this one.
    #[error("its status is {0}, and confirmed status is required")]
    Unconfirmed(Status),
    /// The peer is not what the caller requires.
    #[error("{0}")]
    Requirement(Denial),
}

impl Reason {
    /// A stable name for logs, metrics and scripts, such as `revoked`.
    pub fn code(&self) -> &'static str {
        self.facts().0
    }

    /// The step of admission that failed.
    pub fn check(&self) -> Check {
        self.facts().1
    }

    fn facts(&self) -> (&'static str, Check) {
        match self {
            Self::NoCertificate => ("no_certificate", Check::Format),
            Self::ChainTooLong(..) => ("chain_too_long", Check::Format),
            Self::Malformed(..) => ("malformed", Check::Format),
            Self::Key(..) => ("unsupported_key", Check::Algorithms),
            Self::SignatureAlgorithm(..) => ("unsupported_signature", Check::Algorithms),
            Self::Expired { .. } => ("expired", Check::Validity),
            Self::NotYetValid { .. } => ("not_yet_valid", Check::Validity),
            Self::Version(..) => ("version", Check::Path),
            Self::UnknownIssuer(..) => ("unknown_issuer", Check::Path),
            Self::UntrustedRoot => ("untrusted_root", Check::Path),
            Self::BadSignature => ("bad_signature", Check::Path),
            Self::NotACa => ("not_a_ca", Check::Path),
            Self::CaAsLeaf => ("ca_as_leaf", Check::Path),
            Self::CaKeyUsage => ("ca_key_usage", Check::Path),
            Self::PathLength => ("path_length", Check::Path),
            Self::NameConstraints => ("name_constraints", Check::Path),
            Self::CriticalExtension => ("critical_extension", Check::Path),
            Self::InvalidPath(..) => ("invalid_path", Check::Path),
            Self::Purpose(..) => ("wrong_purpose", Check::Usage),
            Self::KeyUsage => ("key_usage", Check::Usage),
            Self::NoQuadId => ("no_quad_id", Check::QuadId),
            Self::QuadId(..) => ("malformed_quad_id", Check::QuadId),
            Self::CaQuadId => ("ca_quad_id", Check::QuadId),
            Self::Policy => ("policy", Check::Policy),
            Self::Blocked => ("blocked", Check::Containment),
            Self::OutOfScope(..) => ("out_of_scope", Check::Containment),
            Self::Name { .. } => ("wrong_name", Check::Name),
            Self::Possession => ("possession", Check::Possession),
            Self::Revoked(..) => ("revoked", Check::Status),
            Self::Unconfirmed(..) => ("unconfirmed", Check::Status),
            Self::Requirement(..) => ("requirement", Check::Requirement),
        }
    }

    /// What to do about it.
    #[rustfmt::skip]
    pub fn advice(&self) -> &'static str {
        match self {
            Self::NoCertificate =>
                "Configure the peer to send its PCA certificate and the ICAs above it.",
            Self::ChainTooLong(..) =>
                "Have the peer send only its leaf and the ICAs above it, or raise the limit.",
            Self::Malformed(..) =>
                "Have the CA issue the certificate again; `ng911 lint` shows what is wrong.",
            Self::Key(key) if key.is_ed448() =>
                "Get a certificate for a key that CP 6.1.5 and 7.1.3 allow. To take Ed448 in TLS, set allow_ed448.",
            Self::Key(..) =>
                "Get a certificate for a key that CP 6.1.5 and 7.1.3 allow.",
            Self::SignatureAlgorithm(..) =>
                "Have the CA sign with an algorithm that CP 7.1.3 lists.",
            Self::Expired { .. } =>
                "Renew the certificate. If the time shown is wrong, set this machine's clock.",
            Self::NotYetValid { .. } =>
                "A wrong clock, here or at the CA, is the usual cause. Check both.",
            Self::Version(..) =>
                "Issue it again with extensions, which makes it v3 (CP 7.1.1).",
            Self::UnknownIssuer(..) =>
                "Have the peer send its ICAs, add them to the intermediates, or add the right anchor. A CA of the same name with another key does not count. If a client has several keys and picked the wrong one, set ca_names.",
            Self::UntrustedRoot =>
                "Get a certificate from the PCA. If this root should be trusted, add it to the anchors.",
            Self::BadSignature =>
                "The CA may have a new key: get its current certificate. Otherwise this one is damaged or forged.",
            Self::NotACa =>
                "Get the certificate from an ICA (CP 7.1.2.6).",
            Self::CaAsLeaf =>
                "Present an Element, Service, Agency or Agent certificate, with CA:FALSE.",
            Self::CaKeyUsage =>
                "Have the CA's certificate issued again with keyCertSign (CP 6.1.7.1).",
            Self::PathLength =>
                "Get the certificate from an ICA of tier 5 or above (CP 7.1.2.6).",
            Self::NameConstraints =>
                "Get the certificate from a CA whose constraints allow its names.",
            Self::CriticalExtension =>
                "Have it issued again with only the extensions of CP 7.1.2. Paths through the Federal Bridge, with a critical policyConstraints, are not supported.",
            Self::InvalidPath(..) =>
                "Run `ng911 lint` on each certificate of the chain.",
            Self::Purpose(..) =>
                "Present the Authentication certificate of the pair (CP 1.4.1, 7.1.2.9).",
            Self::KeyUsage =>
                "Have it issued again with digitalSignature (CP 6.1.7.2).",
            Self::NoQuadId =>
                "Get a certificate with a Quad ID (CP 7.1.2.11). For test certificates, use the lab profile.",
            Self::QuadId(..) =>
                "Have it issued again with one idType/iD/roles/owner string (CP 7.1.2.11).",
            Self::CaQuadId =>
                "Have it issued again with an end entity's idType (CP 7.1.2.11).",
            Self::Policy =>
                "Get a certificate issued under the PCA's policy (CP 7.1.6). For test certificates, use the lab profile.",
            Self::Blocked =>
                "Ask this service's operator, who put it there.",
            Self::OutOfScope(..) =>
                "Get the certificate from the CA responsible for that name or role, or widen this CA's scope.",
            Self::Name { .. } =>
                "Dial a name that the certificate holds, or have this name added to it (CP Table 30).",
            Self::Possession =>
                "Check that the peer's key belongs to its certificate.",
            Self::Revoked(..) =>
                "Get a new certificate from the CA: the PCA has no suspension (CP 4.9.13).",
            Self::Unconfirmed(..) =>
                "Restore the route to the CA's OCSP responder or CRL, or supply a current CRL file.",
            Self::Requirement(..) =>
                "Check that this is the right element, and that its certificate has the role.",
        }
    }
}
