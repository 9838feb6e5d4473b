//! The catalogue. Scripts depend on the ids: add to them, and never rename one.

use super::report::{Rule, Severity};

/// Declares a constant for each rule, and the list of them all.
macro_rules! rules {
    ($($name:ident = $id:literal, $severity:ident, $section:literal, $summary:literal;)*) => {
        $(
            pub(super) const $name: Rule = Rule {
                id: $id,
                severity: Severity::$severity,
                section: $section,
                summary: $summary,
            };
        )*
        pub(super) const ALL: &[Rule] = &[$($name),*];
    };
}

rules! {
    // Basic fields, of certificates and CRLs alike.
    MALFORMED = "malformed", Error, "CP 7.1, 7.2",
        "The certificate or CRL is well-formed DER.";
    VERSION = "version", Error, "CP 7.1.1",
        "A certificate is X.509 version 3.";
    SERIAL_NUMBER = "serial_number", Error, "CP 7.1",
        "A serial number is positive and at most 20 octets long.";
    UNIQUE_IDENTIFIER = "unique_identifier", Error, "CP 7.1",
        "There is no issuerUniqueID or subjectUniqueID (RFC 5280).";
    TIME_ENCODING = "time_encoding", Error, "CP 7.1, 7.2",
        "Times are in UTC, to the second, and UTCTime through 2049 (RFC 5280).";
    SIGNATURE_ALGORITHM = "signature_algorithm", Error, "CP 7.1.3",
        "A certificate is signed by RSA PKCS#1 or ECDSA with SHA-256, -384 or -512, or by Ed25519.";
    SIGNATURE_PARAMETERS = "signature_parameters", Error, "CP 7.1.3",
        "The signature algorithm has no parameters, other than NULL for RSA.";
    SIGNATURE_MISMATCH = "signature_mismatch", Error, "CP 7.1, 7.2",
        "The signature algorithm is the same inside and outside the signed part.";

    // Keys.
    KEY_ALGORITHM = "key_algorithm", Error, "CP 7.1.3",
        "The key is RSA, P-256, P-384, P-521 or Ed25519.";
    KEY_SIZE = "key_size", Error, "CP 6.1.5",
        "The key is as strong as Table 7 asks of the profile.";
    KEY_FAMILY = "key_family", Note, "CP 6.1.5",
        "The key is elliptic-curve in a Signing certificate, and RSA in any other.";
    SKI_METHOD = "ski_method", Error, "CP 7.1.2.13",
        "The subject key identifier is the SHA-1 hash of the key (Method 1).";
    AKI_METHOD = "aki_method", Error, "CP 7.1.2.5",
        "The authority key identifier is the SHA-1 hash of the issuer's key (Method 1).";

    // Validity.
    VALIDITY_REVERSED = "validity_reversed", Error, "CP 7.1",
        "Validity does not end before it starts.";
    LIFETIME = "lifetime", Error, "CP 6.3.2",
        "A root lasts at most ten years; an ICA or a subscriber, three.";
    LIFETIME_OVER_ONE_YEAR = "lifetime_over_one_year", Warning, "CP 6.3.2",
        "A subscriber lasts over a year only if its CA's practice statement says why.";
    LIFETIME_OVER_THREE_MONTHS = "lifetime_over_three_months", Warning, "CP 6.3.2",
        "A subscriber lasts at most three months.";
    ENDS_AFTER_ISSUER = "ends_after_issuer", Error, "CP 6.3.2",
        "A certificate ends no later than its issuer's.";
    STARTS_BEFORE_ISSUER = "starts_before_issuer", Warning, "CP 6.3.2",
        "A certificate starts no earlier than its issuer's.";

    // Distinguished names.
    NAME_EMPTY = "name_empty", Error, "CP 3.1.1",
        "Neither the subject nor the issuer is an empty name.";
    NAME_ENCODING = "name_encoding", Error, "CP 3.1.1",
        "An attribute is a PrintableString where its text fits one, and otherwise a UTF8String.";
    NAME_PSEUDONYM = "name_pseudonym", Error, "CP 3.1.3",
        "The subject has no pseudonym attribute.";
    NAME_LENGTH = "name_length", Error, "CP 7.1.4.3",
        "The subject's O and OU have at most 64 characters.";
    COUNTRY = "country", Error, "CP 7.1.4",
        "The subject's C is two capital letters, and a subscriber has one.";
    ORGANIZATION = "organization", Error, "CP 7.1.4",
        "The subject has an O.";
    CA_UNIT = "ca_unit", Error, "CP 7.1.4",
        "A CA's OU gives the kind of CA and a number.";
    CA_COMMON_NAME = "ca_common_name", Error, "CP 7.1.4",
        "A CA's subject has a CN.";
    CA_NAME_REUSED = "ca_name_reused", Warning, "CP 3.1.5",
        "A CA's new key comes with a new name.";
    COMMON_NAME = "common_name", Warning, "CP 3.1.2",
        "A subscriber's CN is its iD, or includes it.";

    // Hierarchy.
    ISSUER_MISMATCH = "issuer_mismatch", Error, "CP 7.1.4",
        "The issuer field is the subject of the issuer's certificate.";
    ISSUER_NOT_CA = "issuer_not_ca", Error, "CP 7.1.2.6",
        "The issuer is a CA.";
    ISSUER_NOT_ICA = "issuer_not_ica", Error, "CP 3.1.1",
        "A subscriber is issued by an ICA, not by the root or by itself.";
    CA_FLAG = "ca_flag", Error, "CP 7.1.2.6",
        "A CA's basicConstraints sets cA.";
    PATH_LENGTH = "path_length", Error, "CP 7.1.2.6",
        "pathLenConstraint is absent in a root, 3 below it, and one less at each further tier.";

    // Presence and criticality of extensions.
    EXTENSION_REPEATED = "extension_repeated", Error, "CP 7.1, 7.2",
        "No extension appears twice (RFC 5280).";
    EXTENSION_MALFORMED = "extension_malformed", Error, "CP 7.1.2",
        "Each standard extension can be read.";
    EXTENSION_UNKNOWN_CRITICAL = "extension_unknown_critical", Warning, "CP 7.1.2",
        "No extension outside the CP and RFC 5280 is critical, since verifiers would refuse it.";
    DISPUTED_OMISSION = "disputed_omission", Note, "CP 7.1",
        "Nothing is left out that one passage of the CP requires and another makes optional.";
    AIA_MISSING = "aia_missing", Error, "CP 7.1.2.4",
        "An ICA or a subscriber has authorityInfoAccess.";
    AIA_CRITICALITY = "aia_criticality", Error, "CP 7.1.2.4",
        "authorityInfoAccess is not critical.";
    AKI_MISSING = "aki_missing", Error, "CP 7.1.2.5",
        "Every certificate but a root has authorityKeyIdentifier.";
    AKI_CRITICALITY = "aki_criticality", Error, "CP 7.1.2.5",
        "authorityKeyIdentifier is not critical.";
    BASIC_CONSTRAINTS_MISSING = "basic_constraints_missing", Error, "CP 7.1.2.6",
        "A CA has basicConstraints.";
    BASIC_CONSTRAINTS_CRITICALITY = "basic_constraints_criticality", Error, "CP 7.1.2.6",
        "A CA's basicConstraints is critical.";
    CRL_POINTS_MISSING = "crl_points_missing", Error, "CP 7.1.2.8",
        "An ICA or a subscriber has cRLDistributionPoints.";
    CRL_POINTS_CRITICALITY = "crl_points_criticality", Error, "CP 7.1.2.8",
        "cRLDistributionPoints is not critical.";
    EKU_MISSING = "eku_missing", Error, "CP 7.1.2.9",
        "An Element or a responder has extKeyUsage.";
    EKU_CRITICALITY = "eku_criticality", Error, "CP 7.1.2.9",
        "A subscriber's extKeyUsage is critical.";
    EKU_FORBIDDEN = "eku_forbidden", Error, "CP 7.1.2.9",
        "An Agency or an Agent has no extKeyUsage.";
    KEY_USAGE_MISSING = "key_usage_missing", Error, "CP 6.1.7",
        "A CA or a subscriber has keyUsage.";
    KEY_USAGE_CRITICALITY = "key_usage_criticality", Error, "CP 6.1.7",
        "The keyUsage of a CA or a subscriber is critical.";
    POLICIES_MISSING = "policies_missing", Error, "CP 7.1.6",
        "A subscriber has certificatePolicies.";
    POLICIES_CRITICALITY = "policies_criticality", Error, "CP 7.1.9",
        "certificatePolicies is not critical.";
    SAN_MISSING = "san_missing", Error, "CP 7.1.2.11",
        "A subscriber has subjectAltName.";
    SAN_CRITICALITY = "san_criticality", Error, "CP 7.1.2.11",
        "subjectAltName is not critical.";
    SIA_MISSING = "sia_missing", Error, "CP 7.1.2.12",
        "An ICA that can have ICAs below it has subjectInfoAccess.";
    SIA_CRITICALITY = "sia_criticality", Error, "CP 7.1.2.12",
        "subjectInfoAccess is not critical.";
    SKI_MISSING = "ski_missing", Error, "CP 7.1.2.13",
        "A CA or a subscriber has subjectKeyIdentifier.";
    SKI_CRITICALITY = "ski_criticality", Error, "CP 7.1.2.13",
        "subjectKeyIdentifier is not critical.";
    OCSP_NO_CHECK_MISSING = "ocsp_no_check_missing", Error, "CP 7.3",
        "A responder has id-pkix-ocsp-nocheck.";

    // Usages and policies.
    KEY_USAGE_BIT_MISSING = "key_usage_bit_missing", Error, "CP 6.1.7",
        "keyUsage has the bits of the profile's table.";
    KEY_USAGE_BIT_FORBIDDEN = "key_usage_bit_forbidden", Error, "CP 6.1.7",
        "A CA's key only signs, and no other key has keyCertSign.";
    EKU_PURPOSE_MISSING = "eku_purpose_missing", Error, "CP 7.1.2.9",
        "extKeyUsage has the purposes of the profile's table.";
    EKU_PURPOSE_EXTRA = "eku_purpose_extra", Note, "CP 7.1.2.9",
        "extKeyUsage has no purpose beyond the profile's table.";
    POLICY_OID = "policy_oid", Error, "CP 7.1.6",
        "The certificatePolicies of an ICA, a subscriber or a responder has 1.3.6.1.4.1.55670.1.";
    POLICY_QUALIFIER = "policy_qualifier", Error, "CP 7.1.8",
        "No policy has a qualifier.";

    // Pointers.
    OCSP_URL = "ocsp_url", Error, "CP 7.1.2.4",
        "The authorityInfoAccess of an ICA or a subscriber has an OCSP URL.";
    CA_ISSUERS_URL = "ca_issuers_url", Error, "CP 7.1.2.4",
        "A subscriber's authorityInfoAccess has a caIssuers URL.";
    CRL_URL = "crl_url", Error, "CP 7.1.2.8",
        "The cRLDistributionPoints of an ICA or a subscriber has a URL.";
    REPOSITORY_URL = "repository_url", Error, "CP 7.1.2.12",
        "An ICA's subjectInfoAccess has a caRepository URL.";

    // Quad ID and host names.
    QUAD_ID_MISSING = "quad_id_missing", Error, "CP 7.1.2.11",
        "The subjectAltName of a CA or a subscriber holds a Quad ID.";
    QUAD_ID_MALFORMED = "quad_id_malformed", Error, "CP 7.1.2.11",
        "There is at most one Quad ID, a UTF8String of the form idType/iD/roles/owner.";
    QUAD_ID_SPELLING = "quad_id_spelling", Note, "CP 7.1.2.11",
        "The Quad ID has four fields, no padding, and the CP's spelling of its idType.";
    ID_TYPE = "id_type", Error, "CP 7.1.2.11",
        "The idType is cAId in a CA, and never in a subscriber.";
    CA_ID = "ca_id", Error, "CP 7.1.2.11",
        "A CA's iD is a fully qualified domain name.";
    ID_FORM = "id_form", Warning, "CP 7.1.2.11",
        "An agent's iD is user@domain; another subscriber's is a fully qualified domain name.";
    CA_ROLE = "ca_role", Error, "CP 7.1.2.11",
        "A root's one role is PCA, and an ICA's is ICA.";
    ROLE_MISSING = "role_missing", Error, "CP 7.1.2.11",
        "A subscriber has a role.";
    ROLE_WRONG_REGISTRY = "role_wrong_registry", Warning, "VP 8.4",
        "A known role comes from the registry of the holder's idType.";
    ROLE_UNKNOWN = "role_unknown", Note, "VP 8.4",
        "Each role is in a known registry.";
    OWNER_MISSING = "owner_missing", Error, "CP 7.1.2.11",
        "An ICA, an agent, an element or a service names an owner.";
    OWNER_FORM = "owner_form", Error, "VP 8.6",
        "The owner is a fully qualified domain name, as an agency's or a CA's iD is.";
    DNS_NAME_MISSING = "dns_name_missing", Error, "CP 7.1.2.11",
        "An Agency or an Element has a dNSName.";
    DNS_NAME_NOT_ID = "dns_name_not_id", Error, "CP 7.1.2.11",
        "A subscriber's first dNSName is its iD.";
    DNS_NAME_WILDCARD = "dns_name_wildcard", Error, "CP 7.1.2.11",
        "No dNSName is a wildcard.";
    DNS_NAME_SYNTAX = "dns_name_syntax", Error, "CP 7.1",
        "Each dNSName is a host name (RFC 5280).";

    // CRLs.
    CRL_VERSION = "crl_version", Error, "CP 7.2.1",
        "A CRL is version 2.";
    CRL_SIGNATURE_NOT_RSA = "crl_signature_not_rsa", Error, "CP 7.2",
        "A CRL is signed with RSA.";
    CRL_SIGNATURE_WEAK = "crl_signature_weak", Warning, "CP 7.2",
        "A CRL's RSA signature uses SHA-256, -384 or -512, as a certificate's does.";
    CRL_NEXT_UPDATE = "crl_next_update", Error, "CP 7.2",
        "A CRL has a nextUpdate, not before its thisUpdate.";
    CRL_EMPTY_LIST = "crl_empty_list", Error, "CP 7.2",
        "A CRL with no entries leaves revokedCertificates out.";
    CRL_AKI = "crl_aki", Error, "CP 7.2",
        "A CRL has an authorityKeyIdentifier with a keyIdentifier.";
    CRL_NUMBER = "crl_number", Error, "CP 7.2",
        "A CRL has a cRLNumber, not negative and at most 20 octets long.";
    CRL_CRITICAL_EXTENSION = "crl_critical_extension", Error, "CP 7.2.2",
        "No extension of a CRL or of an entry is critical.";
    CRL_SUSPENSION = "crl_suspension", Warning, "CP 4.9.13",
        "No entry is a certificateHold.";
}
