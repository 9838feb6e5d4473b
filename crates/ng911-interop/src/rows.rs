//! The matrix itself.

use ng911_testkit::{Fault, Flaw, Kind};

use crate::hello::Hello;

pub(crate) struct Definition {
    pub(crate) group: &'static str,
    pub(crate) name: &'static str,
    pub(crate) expected: Expected,
    pub(crate) section: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) case: Case,
    /// Ids in Texas A&M's conformance programme, tamu-edu/ng911-dev.
    pub(crate) requirements: &'static [&'static str],
}

impl Definition {
    pub(crate) fn is_named(&self, name: &str) -> bool {
        match name {
            "full" => self.case.route().is_none(),
            _ => name == self.group || name == self.name,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expected {
    Admit,
    Refuse,
}

#[derive(Clone, Copy)]
pub(crate) enum Case {
    Subscriber(Kind),
    DeepChain,
    Rollover,
    Anonymous,
    Flawed(Flaw),
    Expired,
    NotYetValid,
    ForeignRoot,
    SelfSigned,
    UnderSubscriber,
    UnderNonSigningIca,
    StolenCertificate,
    OtherName,
    Wildcard,
    WrongRole,
    RevokedIca,
    /// With the faults of OCSP and of the CRL. The leaf is revoked if a refusal is expected.
    Status(Option<Fault>, Option<Fault>),
    Resumption,
    OpenLink,
    Tls12,
    Tls13,
    Sha256Suites,
    Cipher(&'static str),
    Legacy(Hello),
    Record(Route, Signing),
}

/// What kind of record an element takes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Route {
    Logging,
    Policies,
}

/// How a record is signed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Signing {
    ByValue,
    ByReference,
    ChangedPayload,
    Revoked,
    ForeignRoot,
    OtherSigner,
    Unsigned,
}

impl Case {
    /// Whether it applies when the element is the server, or else the client.
    pub(crate) fn applies(self, is_server: bool, is_sip: bool) -> bool {
        use Case::*;
        match self {
            OtherName | Wildcard => !is_server,
            Subscriber(Kind::Agent) | Anonymous | Resumption | OpenLink | Legacy(_) => is_server,
            Sha256Suites => is_server,
            Record(..) => is_server && !is_sip,
            _ => true,
        }
    }

    /// Where it posts a record, if it does.
    pub(crate) fn route(self) -> Option<Route> {
        match self {
            Self::Record(route, _) => Some(route),
            _ => None,
        }
    }
}

macro_rules! matrix {
    ($($group:literal { $($name:literal $expected:ident $section:literal $summary:literal $case:expr $(=> $($id:literal)*)?;)* })*) => {
        pub(crate) const ROWS: &[Definition] = {
            use Case::*;
            use Fault::{Down, Forged, Hanging};
            use Route::{Logging, Policies};
            &[$($(Definition {
                group: $group,
                name: $name,
                expected: Expected::$expected,
                section: $section,
                summary: $summary,
                case: $case,
                requirements: &[$($($id),*)?],
            },)*)*]
        };
    };
}

matrix! {
    "certificates" {
        "element" Admit "CP 7.1.2.3" "An Element certificate" Subscriber(Kind::Element)
            => "RQ_ECRF_009" "RQ_LIS_005";
        "service" Admit "CP 7.1.2.3" "A Service certificate" Subscriber(Kind::Service)
            => "RQ_ECRF_009" "RQ_LIS_005";
        "agency" Admit "CP 7.1.2.9" "An Agency certificate, which has no extKeyUsage" Subscriber(Kind::Agency)
            => "RQ_ECRF_009" "RQ_LIS_005";
        "agent" Admit "CP 7.1.2.3" "An Agent certificate" Subscriber(Kind::Agent)
            => "RQ_ECRF_009" "RQ_LIS_005";
        "deep-chain" Admit "CP 7.1.2.6" "A leaf under four ICAs" DeepChain;
        "rollover" Admit "CP 5.6" "A leaf under a new root key that the old one signed" Rollover;
        "no-certificate" Refuse "CP 1.4.1" "No certificate" Anonymous;
        "signing" Refuse "CP 7.1.2.9" "A Signing certificate, which is not for TLS" Subscriber(Kind::Signing);
        "expired" Refuse "CP 1.4.2" "An expired leaf" Expired;
        "not-yet-valid" Refuse "CP 6.3.2" "A leaf whose validity has not begun" NotYetValid;
        "foreign-root" Refuse "CP 1.1" "A leaf under another root" ForeignRoot;
        "self-signed" Refuse "CP 1.1" "A self-signed leaf" SelfSigned;
        "bad-signature" Refuse "RFC 5280 6.1" "A leaf that its CA did not sign" Flawed(Flaw::BadSignature);
        "stolen-certificate" Refuse "RFC 8446" "A good certificate without its key" StolenCertificate;
        "under-subscriber" Refuse "CP 7.1.2.6" "A leaf issued by a subscriber" UnderSubscriber;
        "under-no-cert-sign-ica" Refuse "CP 6.1.7.1" "A leaf under an ICA without keyCertSign" UnderNonSigningIca;
        "no-digital-signature" Refuse "CP 6.1.7.2" "A keyUsage without digitalSignature" Flawed(Flaw::NoDigitalSignature);
        "critical-extension" Refuse "RFC 5280 4.2" "An unknown critical extension" Flawed(Flaw::UnknownCriticalExtension);
        "version-1" Refuse "CP 7.1.1" "An X.509 v1 leaf" Flawed(Flaw::Version1);
        "no-policy" Refuse "CP 7.1.6" "A leaf without the PCA policy" Flawed(Flaw::NoPolicy);
        "no-quad-id" Refuse "CP 7.1.2.11" "A leaf with no Quad ID" Flawed(Flaw::NoQuadId);
        "malformed-quad-id" Refuse "CP 7.1.2.11" "A Quad ID of five fields" Flawed(Flaw::MalformedQuadId);
        "two-quad-ids" Refuse "CP 7.1.2.11" "Two Quad IDs" Flawed(Flaw::TwoQuadIds);
        "ca-quad-id" Refuse "CP 7.1.2.11" "A leaf whose idType is cAId" Flawed(Flaw::CaQuadId);
        "other-name" Refuse "RFC 9525" "A server certificate for another name" OtherName;
        "wildcard" Refuse "CP Table 30" "A server certificate with a wildcard" Wildcard;
    }
    "roles" {
        "right-role" Admit "CP 7.1.2.11" "The role that is needed" Subscriber(Kind::Element);
        "wrong-role" Refuse "CP 7.1.2.11" "Another role" WrongRole;
    }
    "status" {
        "revoked" Refuse "CP 4.9.6" "A revoked leaf" Status(None, None);
        "revoked-ica" Refuse "CP 4.5.2" "A leaf under a revoked ICA" RevokedIca;
        "ocsp-down" Admit "CP 4.9.6" "A good leaf; OCSP is down and the CRL works" Status(Some(Down), None);
        "ocsp-hanging" Admit "CP 4.9.6" "A good leaf; OCSP hangs and the CRL works" Status(Some(Hanging), None);
        "all-down" Admit "CP 4.9.6" "A good leaf; OCSP and the CRL are down" Status(Some(Down), Some(Down));
        "revoked-ocsp-down" Refuse "CP 4.9.6" "A revoked leaf; only the CRL works" Status(Some(Down), None);
        "revoked-crl-down" Refuse "CP 4.9.6" "A revoked leaf; only OCSP works" Status(None, Some(Down));
        "revoked-ocsp-forged" Refuse "CP 7.3" "A revoked leaf; a forged response calls it good" Status(Some(Forged), None);
        "resumed-after-revocation" Refuse "CP 4.5.2" "A session from before the revocation" Resumption;
        "revoked-on-open-link" Refuse "CP 4.5.2" "A connection from before the revocation" OpenLink;
    }
    "tls" {
        "tls-1.3" Admit "RFC 8446" "TLS 1.3 only" Tls13;
        "tls-1.2" Admit "RFC 5246" "TLS 1.2 only" Tls12;
        "tls-1.1" Refuse "RFC 8996" "TLS 1.1 or 1.0 only" Legacy(Hello::Obsolete);
        "aes-256" Admit "i3 5.8" "AES-256-GCM only" Cipher("AES_256_GCM")
            => "RQ_BCF_088" "RQ_LOG_189";
        "aes-128" Refuse "i3 5.8" "AES-128-GCM only" Cipher("AES_128_GCM")
            => "RQ_BCF_088" "RQ_LOG_189";
        "sha-256" Admit "i3 5.7" "Cipher suites with SHA-256 only" Sha256Suites
            => "RQ_BCF_087" "RQ_CHFE_328" "RQ_LOG_187";
        "no-forward-secrecy" Refuse "RFC 9325 4.1" "RSA key transport only" Legacy(Hello::NoForwardSecrecy);
    }
    "logging" {
        "log-good" Admit "i3 5.10" "A signed event, with its certificates in x5c" Record(Logging, Signing::ByValue)
            => "RQ_LOG_195" "RQ_LOG_218";
        "log-x5u" Admit "i3 5.10" "A signed event, with its certificates at an x5u URL" Record(Logging, Signing::ByReference)
            => "RQ_LOG_200" "RQ_LOG_218";
        "log-unsigned" Admit "i3 5.10" "An event whose alg is none" Record(Logging, Signing::Unsigned)
            => "RQ_LOG_195" "RQ_LOG_219";
        "log-changed-payload" Refuse "i3 4.12.3.1" "An event that was changed after signing; the answer must be 434" Record(Logging, Signing::ChangedPayload)
            => "RQ_LOG_196" "RQ_LOG_197";
        "log-revoked-signer" Refuse "CP 4.5.2" "An event whose signer is revoked" Record(Logging, Signing::Revoked);
        "log-foreign-root" Refuse "VP 3.3.7" "An event whose signer is under another root" Record(Logging, Signing::ForeignRoot)
            => "RQ_LOG_221";
        "log-wrong-owner" Refuse "i3 5.10" "An event signed by another element than it names" Record(Logging, Signing::OtherSigner);
    }
    "policies" {
        "policy-good" Admit "i3 3.3" "A policy signed by its owner, with its certificates in x5c" Record(Policies, Signing::ByValue)
            => "RQ_PS_006";
        "policy-x5u" Admit "i3 5.10" "A policy signed by its owner, with its certificates at an x5u URL" Record(Policies, Signing::ByReference);
        "policy-unsigned" Refuse "i3 3.3" "A policy whose alg is none" Record(Policies, Signing::Unsigned)
            => "RQ_PS_004" "RQ_PS_096";
        "policy-changed-payload" Refuse "i3 3.3.1.2.2" "A policy that was changed after signing" Record(Policies, Signing::ChangedPayload)
            => "RQ_PS_028";
        "policy-revoked-signer" Refuse "CP 4.5.2" "A policy whose signer is revoked" Record(Policies, Signing::Revoked);
        "policy-foreign-root" Refuse "i3 3.3" "A policy whose signer is under another root" Record(Policies, Signing::ForeignRoot)
            => "RQ_PS_008";
        "policy-wrong-owner" Refuse "i3 3.3" "A policy signed by another agency than its owner" Record(Policies, Signing::OtherSigner)
            => "RQ_PS_004";
    }
}
