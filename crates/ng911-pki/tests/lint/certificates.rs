//! Rows for the basic fields, keys, validity, names and hierarchy.

use der::asn1::{Any, BitString, GeneralizedTime, Null, ObjectIdentifier as Oid};
use der::oid::db::{rfc5912, rfc8410};
use der::{Decode, Tag};
use ng911_pki::lint;
use ng911_testkit::{Flaw, KeyKind};
use x509_cert::TbsCertificate;
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::name::{Name, RelativeDistinguishedName};
use x509_cert::serial_number::SerialNumber;

use crate::fixture::*;

pub(crate) fn rows() -> Vec<Row> {
    [fields(), keys(), validity(), names(), hierarchy()].concat()
}

fn fields() -> Vec<Row> {
    let serial = |der: &[u8]| {
        element().edited("serial_number", |c| {
            c.serial_number = SerialNumber::from_der(der).unwrap()
        })
    };
    let signed_with = |rule, oid: Oid| {
        element().rewritten(rule, |c| {
            c.signature_algorithm.oid = oid;
            c.tbs_certificate.signature.oid = oid;
        })
    };
    vec![
        element().flawed("version", |s| s.flaw(Flaw::Version1)),
        serial(&[2, 1, 0]),
        serial(&[2, 1, 0x80]),
        serial(&[[2, 21].as_slice(), &[1; 21]].concat()),
        element().edited("unique_identifier", |c| {
            c.subject_unique_id = Some(BitString::from_bytes(&[1]).unwrap());
        }),
        element().edited("time_encoding", |c| {
            let time = c.validity.not_after.to_date_time();
            c.validity.not_after = GeneralizedTime::from_date_time(time).into();
        }),
        signed_with("signature_algorithm", rfc5912::SHA_1_WITH_RSA_ENCRYPTION),
        signed_with("signature_algorithm", rfc5912::ID_RSASSA_PSS),
        signed_with("signature_algorithm", rfc8410::ID_ED_448),
        // RSA's NULL is left behind.
        signed_with("signature_parameters", rfc5912::ECDSA_WITH_SHA_256),
        element().edited("signature_mismatch", |c| {
            c.signature.oid = rfc5912::SHA_384_WITH_RSA_ENCRYPTION;
        }),
    ]
}

fn keys() -> Vec<Row> {
    let key_id =
        |octets: u8| [vec![0x30, octets + 2, 0x80, octets], vec![7; octets.into()]].concat();
    vec![
        element().edited("key_algorithm", |c| {
            c.subject_public_key_info.algorithm.oid = rfc8410::ID_ED_448;
        }),
        signing().edited("key_algorithm", |c| {
            c.subject_public_key_info.algorithm.parameters = Some(Null.into());
        }),
        root().flawed("key_size", |s| s.key(&key("state"))),
        root().flawed("key_size", |s| s.key_kind(KeyKind::P256)),
        ica().flawed("key_size", |s| s.key(&key("psap"))),
        signing().flawed("key_size", |s| s.key(&key("psap"))),
        element().edited("key_size", |c| {
            let rsa_512 = [[0x30, 71, 2, 64].as_slice(), &[0x7f; 64], &[2, 3, 1, 0, 1]].concat();
            c.subject_public_key_info.subject_public_key = BitString::from_bytes(&rsa_512).unwrap();
        }),
        element().flawed("key_family", |s| s.key_kind(KeyKind::P256)),
        signing().flawed("key_family", |s| s.key(&key("city"))),
        element().flawed("ski_method", |s| s.extension(SKI, false, [4, 1, 7])),
        element().flawed("aki_method", |s| s.extension(AKI, false, key_id(20))),
        element()
            .alone()
            .flawed("aki_method", |s| s.extension(AKI, false, key_id(8))),
        ica().flawed("aki_method", |s| s.extension(AKI, false, [0x30, 0])),
    ]
}

fn validity() -> Vec<Row> {
    let at_most = |draft: Draft, rule, days: u32| {
        let draft = draft.alone().with(|s| s.lifetime(days * DAY));
        draft.flawed(rule, |s| s.lifetime((days + 1) * DAY))
    };
    let issuer = certificate("state");
    vec![
        element().edited("validity_reversed", |c| {
            std::mem::swap(&mut c.validity.not_before, &mut c.validity.not_after);
        }),
        at_most(root(), "lifetime", 3653),
        at_most(rollover(), "lifetime", 3653),
        at_most(ica(), "lifetime", 1096),
        at_most(element(), "lifetime_over_three_months", 92),
        element().flawed("lifetime_over_three_months", |s| s.lifetime(366 * DAY)),
        agent().flawed("lifetime_over_one_year", |s| s.lifetime(367 * DAY)),
        agent().flawed("lifetime_over_one_year", |s| s.lifetime(1096 * DAY)),
        signing().flawed("lifetime", |s| s.lifetime(1097 * DAY)),
        element()
            .with(|s| s.not_before(issuer.not_after() - DAY).lifetime(DAY))
            .flawed("ends_after_issuer", |s| s.lifetime(2 * DAY)),
        element()
            .with(|s| s.not_before(issuer.not_before()))
            .flawed("starts_before_issuer", |s| {
                s.not_before(issuer.not_before() - DAY)
            }),
    ]
}

fn names() -> Vec<Row> {
    let named = |draft: Draft, rule, subject: &str| draft.flawed(rule, |s| s.subject(subject));
    let locality = |tag, text: &[u8]| {
        element().edited("name_encoding", |c| {
            add_locality(c, Any::new(tag, text).unwrap())
        })
    };
    let organization = |length| format!("C=US, O={}, CN=esrp.test", "é".repeat(length));
    vec![
        named(element(), "name_empty", ""),
        element()
            .alone()
            .edited("name_empty", |c| c.issuer = Name::default()),
        locality(Tag::Utf8String, b"Fairfax"),
        locality(Tag::Utf8String, b"\xff"),
        locality(Tag::PrintableString, b"A & B"),
        locality(Tag::TeletexString, b"Fairfax"),
        named(agent(), "name_pseudonym", "C=US, O=Test, pseudonym=Nobody"),
        named(
            element().with(|s| s.subject(organization(64))),
            "name_length",
            &organization(65),
        ),
        named(element(), "country", "O=Test, CN=esrp.test"),
        named(ica(), "country", "C=USA, O=Test, OU=ICA-1, CN=Test ICA"),
        named(element(), "organization", "C=US, CN=esrp.test"),
        named(root(), "organization", "OU=PCA-1, CN=PCA Root"),
        named(root(), "ca_unit", "O=Test, CN=PCA Root"),
        named(ica(), "ca_unit", "O=Test, OU=ICA, CN=Test ICA"),
        named(ica(), "ca_unit", "O=Test, OU=America 1, CN=Test ICA"),
        named(ica(), "ca_common_name", "O=Test, OU=ICA-1"),
        rollover().edited("ca_name_reused", |c| c.subject = c.issuer.clone()),
        named(element(), "common_name", "C=US, O=Test, CN=other-esrp.test"),
        named(element(), "disputed_omission", "C=US, O=Test"),
    ]
}

fn add_locality(certificate: &mut TbsCertificate, value: Any) {
    let attribute = AttributeTypeAndValue {
        oid: der::oid::db::rfc4519::L,
        value,
    };
    certificate
        .subject
        .0
        .push(RelativeDistinguishedName([attribute].try_into().unwrap()));
}

fn hierarchy() -> Vec<Row> {
    let path_length = |draft: Draft, n| draft.flawed("path_length", |s| constraints(s, true, n));
    vec![
        Row {
            rule: "issuer_mismatch",
            good: lint::certificate(&certificate("psap"), Some(&certificate("state"))),
            flawed: lint::certificate(&certificate("psap"), Some(&certificate("city"))),
        },
        element().versus("issuer_not_ca", |d| d.under("lis")),
        element().versus("issuer_not_ica", |d| d.under("root")),
        element().versus("issuer_not_ica", |d| d.under("root-new-with-old")),
        element()
            .alone()
            .versus("issuer_not_ica", |d| d.under("root")),
        element().versus("issuer_not_ica", Draft::self_signed),
        ica().flawed("ca_flag", |s| constraints(s, false, None)),
        path_length(root(), Some(4)),
        path_length(ica(), None),
        path_length(ica(), Some(2)),
        path_length(ica().alone(), Some(2)),
        path_length(ica().under("state"), Some(1)),
        path_length(ica().under("state").alone(), Some(3)),
        ica().versus("path_length", |d| d.under("city")),
    ]
}
