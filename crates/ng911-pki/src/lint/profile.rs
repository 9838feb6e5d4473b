//! Which of the CP's profiles a certificate is held to. None says so itself.

use der::asn1::ObjectIdentifier as Oid;
use ng911_identity::{IdType, QuadId, Role};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{ParsedExtension, X509Extension};

use super::attributes::{Tier, tier_of};
use crate::Certificate;

/// The certificate being linted.
pub(super) struct Target<'a> {
    pub(super) certificate: &'a Certificate,
    pub(super) x509: X509Certificate<'a>,
    /// Never the certificate's own name and key.
    pub(super) issuer: Option<&'a Certificate>,
    pub(super) profile: Profile,
}

impl<'a> Target<'a> {
    pub(super) fn new(
        certificate: &'a Certificate,
        x509: X509Certificate<'a>,
        issuer: Option<&'a Certificate>,
    ) -> Self {
        // A root is not below its own rollover certificate, though that holds the signing key.
        let issuer = issuer.filter(|issuer| issuer.subject_id() != certificate.subject_id());
        let profile = Profile::of_ca(certificate, issuer)
            .unwrap_or_else(|| Profile::of_end_entity(certificate, &x509));
        Self {
            certificate,
            x509,
            issuer,
            profile,
        }
    }

    pub(super) fn extension(&self, oid: Oid) -> Option<&X509Extension<'a>> {
        self.x509
            .extensions()
            .iter()
            .find(|extension| extension.oid.as_bytes() == oid.as_bytes())
    }

    pub(super) fn parsed(&self, oid: Oid) -> Option<&ParsedExtension<'a>> {
        self.extension(oid).map(X509Extension::parsed_extension)
    }

    /// The issuer's tier, by its certificate or else by its name.
    pub(super) fn issuer_tier(&self) -> Option<Tier> {
        match self.issuer {
            Some(issuer) => Profile::of_ca(issuer, None).and_then(Profile::tier),
            None => tier_of(self.certificate.issuer_der()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Profile {
    Root,
    /// One root's name and key, signed by another (CP 5.6).
    Rollover,
    Ica,
    Agency,
    Agent,
    Element,
    Service,
    Signing,
    /// A subscriber with no Quad ID to tell its kind.
    EndEntity,
    Responder,
}

impl Profile {
    /// A CA that lacks `basicConstraints` is still linted as a CA, so that the report says so.
    fn of_ca(certificate: &Certificate, issuer: Option<&Certificate>) -> Option<Self> {
        let extensions = certificate.extensions();
        let quad_id = certificate.quad_id();
        let is_self_signed = issuer.is_none() && certificate.names_issuer(certificate);
        let acts_as_ca = match extensions.key_usage {
            Some(usage) => usage.key_cert_sign(),
            None => is_self_signed && extensions.is_ca.is_none() && extensions.purposes.is_none(),
        };
        let may_be_ca = quad_id.is_none_or(|quad_id| quad_id.id_type() == IdType::Ca);
        if !(certificate.is_ca() || acts_as_ca && may_be_ca) {
            return None;
        }

        let has_role = |role| quad_id.is_some_and(|quad_id| quad_id.has_role(&role));
        Some(match tier_of(certificate.subject_der()) {
            _ if is_self_signed => Self::Root,
            Some(Tier::Pca) if !has_role(Role::ICA) => Self::Rollover,
            None if has_role(Role::PCA) => Self::Rollover,
            _ => Self::Ica,
        })
    }

    fn of_end_entity(certificate: &Certificate, x509: &X509Certificate<'_>) -> Self {
        let purposes = x509
            .extended_key_usage()
            .ok()
            .flatten()
            .map(|extension| extension.value);
        match purposes {
            // One that also serves TLS is held to the profile of its idType.
            Some(usage) if usage.server_auth || usage.client_auth => {}
            Some(usage) if usage.ocsp_signing => return Self::Responder,
            Some(usage) if usage.code_signing => return Self::Signing,
            _ if certificate.extensions().ocsp_no_check => return Self::Responder,
            _ => {}
        }
        match certificate.quad_id().map(QuadId::id_type) {
            Some(IdType::Agency) => Self::Agency,
            Some(IdType::Agent) => Self::Agent,
            Some(IdType::Element) => Self::Element,
            Some(IdType::Service) => Self::Service,
            _ => Self::EndEntity,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Root => "root",
            Self::Rollover => "rollover",
            Self::Ica => "ICA",
            Self::Agency => "Agency",
            Self::Agent => "Agent",
            Self::Element => "Element",
            Self::Service => "Service",
            Self::Signing => "Signing",
            Self::EndEntity => "end entity",
            Self::Responder => "responder",
        }
    }

    pub(super) fn tier(self) -> Option<Tier> {
        match self {
            Self::Root | Self::Rollover => Some(Tier::Pca),
            Self::Ica => Some(Tier::Ica),
            _ => None,
        }
    }

    pub(super) fn is_ca(self) -> bool {
        self.tier().is_some()
    }

    /// Whether the end-entity tables apply. CP 1.4.1 counts responders apart.
    pub(super) fn is_subscriber(self) -> bool {
        !self.is_ca() && self != Self::Responder
    }
}
