use der::asn1::{Any, ObjectIdentifier};
use der::{Encode, Tag};
use ng911_identity::QuadIdError;
use ng911_pki::{Certificate, Crl, OcspResponse, Serial, Timestamp};
use ng911_testkit::{Spec, TestPki};
use x509_cert::ext::pkix::name::{GeneralName, OtherName};

fn other_name(oid: &str, tag: Tag, text: &[u8]) -> GeneralName {
    GeneralName::OtherName(OtherName {
        type_id: ObjectIdentifier::new_unwrap(oid),
        value: Any::new(tag, text).unwrap(),
    })
}

#[test]
fn the_quad_id_is_found_among_other_names_and_must_be_a_utf8_string() {
    let pki = TestPki::new().unwrap();
    let quad = |tag, text: &[u8]| other_name("1.3.6.1.4.1.55670.1.1", tag, text);
    let upn = || {
        other_name(
            "1.3.6.1.4.1.311.20.2.3",
            Tag::Utf8String,
            b"elementId/upn.test/PSAP",
        )
    };
    let read = |names: Vec<GeneralName>| {
        let spec =
            Spec::element("a.test", ["LIS"]).extension("2.5.29.17", false, names.to_der().unwrap());
        let certificate = pki.issue(spec).unwrap().certificate().clone();
        (
            certificate.quad_id().map(ToString::to_string),
            certificate.quad_id_error().cloned(),
        )
    };
    let text = b"elementId/a.test/ESRP/";
    assert_eq!(
        read(vec![upn(), quad(Tag::Utf8String, text), upn()]),
        (Some("elementId/a.test/ESRP/".into()), None)
    );
    assert_eq!(read(vec![upn()]), (None, None));
    assert_eq!(
        read(vec![quad(Tag::Ia5String, text)]),
        (None, Some(QuadIdError::NotUtf8String))
    );
    assert_eq!(
        read(vec![quad(Tag::Utf8String, b"elementId/\xff/ESRP")]),
        (None, Some(QuadIdError::NotUtf8String))
    );
}

#[test]
fn an_unreadable_restriction_does_not_pass_for_an_absent_one() {
    let pki = TestPki::new().unwrap();
    for (oid, name) in [
        ("2.5.29.15", "keyUsage"),
        ("2.5.29.37", "extKeyUsage"),
        ("2.5.29.32", "certificatePolicies"),
    ] {
        let error = pki
            .issue(Spec::element("a.test", ["LIS"]).extension(oid, false, [5, 0]))
            .unwrap_err();
        assert!(
            error
                .to_string()
                .contains(&format!("its {name} extension is malformed")),
            "{error}"
        );
    }
}

#[test]
fn every_truncation_is_an_error() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(Spec::element("a.test", ["LIS"])).unwrap();
    pki.revoke(leaf.name()).unwrap();
    type Parses = fn(&[u8]) -> bool;
    let cases: [(Vec<u8>, Parses); 3] = [
        (leaf.certificate().der().to_vec(), |der| {
            Certificate::from_der(der).is_ok()
        }),
        (pki.crl("state").unwrap(), |der| Crl::from_der(der).is_ok()),
        (pki.ocsp_response(leaf.name()).unwrap(), |der| {
            OcspResponse::from_der(der).is_ok()
        }),
    ];
    for (der, parses) in cases {
        assert!((0..=der.len()).all(|end| parses(&der[..end]) == (end == der.len())));
    }
}

#[test]
fn padding_does_not_change_a_serial_but_its_sign_does() {
    assert_eq!(
        Serial::from_bytes(&[0, 0, 0x7f]),
        Serial::from_bytes(&[0x7f])
    );
    assert_ne!(Serial::from_bytes(&[0, 0xff]), Serial::from_bytes(&[0xff]));
}

#[test]
fn times_read_and_print() {
    let time: Timestamp = "2026-03-02T09:07:05-05:00".parse().unwrap();
    assert_eq!(
        (time.to_string().as_str(), time.to_rfc3339().as_str()),
        ("2026-03-02 14:07 UTC", "2026-03-02T14:07:05Z")
    );
    assert!(
        "2026-03-02"
            .parse::<Timestamp>()
            .unwrap_err()
            .to_string()
            .contains("RFC 3339")
    );
}
