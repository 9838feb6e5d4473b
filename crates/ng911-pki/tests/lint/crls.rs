//! Rows for CRLs.

use der::asn1::{GeneralizedTime, ObjectIdentifier as Oid, OctetString};
use der::oid::db::{rfc5280, rfc5912};
use der::{Decode, Encode};
use ng911_pki::Crl;
use ng911_pki::lint::{self, Report};
use x509_cert::Version;
use x509_cert::crl::{CertificateList, RevokedCert, TbsCertList};
use x509_cert::ext::Extension;
use x509_cert::name::Name;
use x509_cert::serial_number::SerialNumber;

use crate::fixture::{PKI, Row, ids};

const KEY_COMPROMISE: [u8; 3] = [0x0a, 1, 1];
const CERTIFICATE_HOLD: [u8; 3] = [0x0a, 1, 6];
const REMOVE_FROM_CRL: [u8; 3] = [0x0a, 1, 8];

pub(crate) fn rows() -> Vec<Row> {
    let signed_with = |rule, oid| {
        let mut crl = good();
        crl.signature_algorithm.oid = oid;
        crl.tbs_cert_list.signature.oid = oid;
        row(rule, &crl.to_der().unwrap())
    };
    let replaced = |rule, oid, value: Option<&[u8]>| {
        edited(rule, |crl| {
            extensions(crl).retain(|extension| extension.extn_id != oid);
            extensions(crl).extend(value.map(|value| extension(oid, value)));
        })
    };
    vec![
        row("malformed", b"<html>"),
        row("malformed", crate::fixture::certificate("root").der()),
        edited("crl_version", |crl| crl.version = Version::V3),
        signed_with("crl_signature_not_rsa", rfc5912::ECDSA_WITH_SHA_256),
        signed_with("crl_signature_weak", rfc5912::SHA_1_WITH_RSA_ENCRYPTION),
        edited("signature_mismatch", |crl| crl.signature.parameters = None),
        edited("name_empty", |crl| crl.issuer = Name::default()),
        edited("time_encoding", |crl| {
            crl.this_update =
                GeneralizedTime::from_date_time(crl.this_update.to_date_time()).into();
        }),
        edited("crl_next_update", |crl| crl.next_update = None),
        edited("crl_next_update", |crl| {
            crl.this_update = crl.next_update.replace(crl.this_update).unwrap();
        }),
        edited("crl_empty_list", |crl| entries(crl).clear()),
        replaced("crl_aki", rfc5280::ID_CE_AUTHORITY_KEY_IDENTIFIER, None),
        replaced(
            "crl_aki",
            rfc5280::ID_CE_AUTHORITY_KEY_IDENTIFIER,
            Some(&[0x30, 0]),
        ),
        replaced("crl_number", rfc5280::ID_CE_CRL_NUMBER, None),
        replaced("crl_number", rfc5280::ID_CE_CRL_NUMBER, Some(&[2, 1, 0xff])),
        edited("extension_repeated", |crl| {
            extensions(crl).extend_from_within(..1)
        }),
        edited("crl_critical_extension", |crl| {
            extensions(crl)[0].critical = true
        }),
        edited("crl_critical_extension", |crl| reason(crl).critical = true),
        edited("crl_suspension", suspend),
        edited("serial_number", |crl| {
            entries(crl)[0].serial_number = SerialNumber::from(0u8)
        }),
    ]
}

#[test]
fn a_crl_that_is_no_evidence_is_still_linted() {
    let der = changed(|crl| {
        let unknown = extension("1.3.6.1.4.1.32473.1".parse().unwrap(), &[5, 0]);
        extensions(crl).push(Extension {
            critical: true,
            ..unknown
        });
        crl.next_update = None;
    });
    assert!(Crl::from_der(&der).is_err());
    assert_eq!(
        ids(&lint::crl(&der)),
        ["crl_next_update", "crl_critical_extension"]
    );
}

#[test]
fn a_part_with_the_wrong_tag_is_malformed() {
    let crl = good();
    let entry = &crl.tbs_cert_list.revoked_certificates.as_ref().unwrap()[0];
    let list = crl.tbs_cert_list.crl_extensions.as_ref().unwrap();
    let reason = &entry.crl_entry_extensions.as_ref().unwrap()[0];
    for part in [
        entry.to_der(),
        reason.to_der(),
        list.to_der(),
        list[0].to_der(),
    ] {
        let (part, mut der) = (part.unwrap(), crl.to_der().unwrap());
        let at = der
            .windows(part.len())
            .position(|found| found == part)
            .unwrap();
        der[at] = der::Tag::Set.octet();
        assert!(Crl::from_der(&der).is_err());
        assert!(ids(&lint::crl(&der)).contains(&"malformed"));
    }
}

#[test]
fn a_number_or_scope_that_is_in_doubt_makes_a_crl_no_evidence() {
    for (oid, value, mistagged) in [
        (rfc5280::ID_CE_CRL_NUMBER, &[2, 1, 1][..], &[4, 1, 1][..]),
        (
            rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT,
            &[0x30, 0],
            &[5, 0],
        ),
    ] {
        let parses = |values: &[&[u8]]| {
            let list = values.iter().map(|value| extension(oid, value)).collect();
            Crl::from_der(changed(|crl| *extensions(crl) = list)).is_ok()
        };
        assert!(parses(&[value]) && !parses(&[value, value]) && !parses(&[mistagged]));
    }
}

#[test]
fn a_second_reason_does_not_undo_a_revocation() {
    for reasons in [
        [KEY_COMPROMISE, REMOVE_FROM_CRL],
        [REMOVE_FROM_CRL, KEY_COMPROMISE],
    ] {
        let list = reasons.map(|reason| extension(rfc5280::ID_CE_CRL_REASONS, &reason));
        let der = changed(|crl| entries(crl)[0].crl_entry_extensions = Some(list.into()));
        assert_eq!(Crl::from_der(der).unwrap().entry_count(), 1);
    }
}

#[test]
fn many_entries_give_one_finding() {
    let Report { findings, .. } = lint::crl(&changed(|crl| {
        suspend(crl);
        *entries(crl) = vec![entries(crl)[0].clone(); 1000];
    }));
    let messages: Vec<_> = findings.iter().map(|finding| &finding.message).collect();
    assert_eq!(
        messages,
        ["entry 07: the reason is certificateHold (and 999 more)"]
    );
}

/// The test kit's CRL, with one entry.
pub(crate) fn good() -> CertificateList {
    let mut crl = CertificateList::from_der(&PKI.crl("state").unwrap()).unwrap();
    crl.tbs_cert_list.revoked_certificates = Some(vec![RevokedCert {
        serial_number: SerialNumber::from(7u8),
        revocation_date: crl.tbs_cert_list.this_update,
        crl_entry_extensions: Some(vec![extension(rfc5280::ID_CE_CRL_REASONS, &KEY_COMPROMISE)]),
    }]);
    crl
}

fn row(rule: &'static str, flawed: &[u8]) -> Row {
    Row {
        rule,
        good: lint::crl(&changed(|_| {})),
        flawed: lint::crl(flawed),
    }
}

fn edited(rule: &'static str, edit: impl FnOnce(&mut TbsCertList)) -> Row {
    row(rule, &changed(edit))
}

fn changed(edit: impl FnOnce(&mut TbsCertList)) -> Vec<u8> {
    let mut crl = good();
    edit(&mut crl.tbs_cert_list);
    crl.to_der().unwrap()
}

fn suspend(crl: &mut TbsCertList) {
    *reason(crl) = extension(rfc5280::ID_CE_CRL_REASONS, &CERTIFICATE_HOLD);
}

fn extension(extn_id: Oid, value: &[u8]) -> Extension {
    Extension {
        extn_id,
        critical: false,
        extn_value: OctetString::new(value).unwrap(),
    }
}

fn extensions(crl: &mut TbsCertList) -> &mut Vec<Extension> {
    crl.crl_extensions.as_mut().unwrap()
}

fn entries(crl: &mut TbsCertList) -> &mut Vec<RevokedCert> {
    crl.revoked_certificates.as_mut().unwrap()
}

fn reason(crl: &mut TbsCertList) -> &mut Extension {
    &mut entries(crl)[0].crl_entry_extensions.as_mut().unwrap()[0]
}
