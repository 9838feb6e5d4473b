//! OCSP responses and CRLs in forms that the test kit's service never sends.

use std::time::Duration;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use aws_lc_rs::{digest, rand::SystemRandom};
use der::asn1::{BitString, ObjectIdentifier as Oid, OctetString};
use der::oid::db::{rfc5280, rfc5912, rfc6960};
use der::{Decode, Encode};
use ng911_identity::Status;
use ng911_pki::{
    Algorithms, AuthenticCrl, Certificate, Crl, EvidenceError, OcspAnswer, OcspResponse,
    RevocationReason,
};
use ng911_testkit::{Credential, Kind, Spec, TestPki};
use x509_cert::crl::{CertificateList, RevokedCert, TbsCertList};
use x509_cert::ext::Extension;
use x509_ocsp::{BasicOcspResponse, CertStatus, ResponseData, RevokedInfo};

const ALGORITHMS: Algorithms = &[webpki::aws_lc_rs::ECDSA_P256_SHA256];
const HOUR: Duration = Duration::from_secs(3600);
const UNKNOWN: Oid = Oid::new_unwrap("1.3.6.1.4.1.32473.1");
const CRITICAL: &str = "it uses the critical extension 1.3.6.1.4.1.32473.1, which is not supported";

/// The reason for a revocation, if there is one, or why the evidence does not count.
type Verdict = Result<Option<RevocationReason>, String>;

const GOOD: Verdict = Ok(None);

struct Scene {
    pki: TestPki,
    ca: Credential,
    leaf: Credential,
}

impl Scene {
    fn new() -> Self {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue(Spec::element("esrp.test", ["ESRP"])).unwrap();
        Self {
            ca: pki.get("state").unwrap(),
            leaf,
            pki,
        }
    }

    fn sign(&self, body: &impl Encode) -> BitString {
        let key = self.ca.key().unwrap().der();
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, key.secret_der());
        let signature = key
            .unwrap()
            .sign(&SystemRandom::new(), &body.to_der().unwrap());
        BitString::from_bytes(signature.unwrap().as_ref()).unwrap()
    }

    fn response(&self) -> BasicOcspResponse {
        let der = self.pki.ocsp_response(self.leaf.name()).unwrap();
        let bytes = x509_ocsp::OcspResponse::from_der(&der)
            .unwrap()
            .response_bytes
            .unwrap();
        BasicOcspResponse::from_der(bytes.response.as_bytes()).unwrap()
    }

    fn judge(
        &self,
        basic: BasicOcspResponse,
        trusted: &[Certificate],
    ) -> Result<OcspAnswer, String> {
        let der = x509_ocsp::OcspResponse::successful(basic)
            .unwrap()
            .to_der()
            .unwrap();
        let (serial, now) = (
            self.leaf.certificate().serial(),
            self.pki.clock().timestamp(),
        );
        OcspResponse::from_der(&der)
            .and_then(|ocsp| ocsp.verify(self.ca.certificate(), serial, trusted, now, ALGORITHMS))
            .map_err(|error| error.to_string())
    }

    fn ocsp(&self, edit: impl FnOnce(&mut ResponseData)) -> Verdict {
        let mut basic = self.response();
        edit(&mut basic.tbs_response_data);
        basic.signature = self.sign(&basic.tbs_response_data);
        Ok(self
            .judge(basic, &[])?
            .revocation
            .map(|revocation| revocation.reason))
    }

    fn authentic(&self, edit: impl FnOnce(&mut TbsCertList)) -> Result<AuthenticCrl, String> {
        let mut crl = CertificateList::from_der(&self.pki.crl("state").unwrap()).unwrap();
        edit(&mut crl.tbs_cert_list);
        crl.signature = self.sign(&crl.tbs_cert_list);
        Crl::from_der(crl.to_der().unwrap())
            .and_then(|crl| crl.verify(self.ca.certificate(), ALGORITHMS))
            .map_err(|error| error.to_string())
    }

    fn crl(&self, edit: impl FnOnce(&mut TbsCertList)) -> Verdict {
        let entry = self
            .authentic(edit)?
            .revocation(self.leaf.certificate().serial());
        Ok(entry.map(|entry| entry.reason))
    }

    /// A CRL that lists the leaf once for each extension.
    fn listing(&self, extensions: &[Extension]) -> Verdict {
        let leaf = x509_cert::Certificate::from_der(self.leaf.certificate().der()).unwrap();
        self.crl(|crl| {
            let entry = |extension: &Extension| RevokedCert {
                serial_number: leaf.tbs_certificate.serial_number.clone(),
                revocation_date: crl.this_update,
                crl_entry_extensions: Some(vec![extension.clone()]),
            };
            crl.revoked_certificates = Some(extensions.iter().map(entry).collect());
        })
    }
}

fn extension(extn_id: Oid, critical: bool, value: &[u8]) -> Extension {
    Extension {
        extn_id,
        critical,
        extn_value: OctetString::new(value).unwrap(),
    }
}

#[test]
fn a_critical_extension_makes_a_response_no_answer_unless_it_is_the_nonce() {
    let scene = Scene::new();
    for (oid, critical, expected) in [
        (UNKNOWN, false, GOOD),
        (rfc6960::ID_PKIX_OCSP_NONCE, true, GOOD),
        (UNKNOWN, true, Err(CRITICAL.into())),
    ] {
        let list = || Some(vec![extension(oid, critical, &[4, 1, 0])]);
        assert_eq!(
            scene.ocsp(|data| data.response_extensions = list()),
            expected
        );
        assert_eq!(
            scene.ocsp(|data| data.responses[0].single_extensions = list()),
            expected
        );
    }
}

#[test]
fn a_response_must_name_the_cas_name_and_key_by_a_known_hash() {
    let scene = Scene::new();
    let ca = x509_cert::Certificate::from_der(scene.ca.certificate().der()).unwrap();
    let name = ca.tbs_certificate.subject.to_der().unwrap();
    let key = ca
        .tbs_certificate
        .subject_public_key_info
        .subject_public_key
        .raw_bytes();
    let wrong = || Err("it answers for another certificate".into());
    for (oid, algorithm, name, key, expected) in [
        (rfc5912::ID_SHA_224, &digest::SHA224, &name[..], key, GOOD),
        (rfc5912::ID_SHA_384, &digest::SHA384, &name, key, GOOD),
        (rfc5912::ID_SHA_512, &digest::SHA512, &name, key, GOOD),
        (rfc5912::ID_SHA_512, &digest::SHA512, b"other", key, wrong()),
        (
            rfc5912::ID_SHA_512,
            &digest::SHA512,
            &name,
            b"other",
            wrong(),
        ),
        (UNKNOWN, &digest::SHA512, &name, key, wrong()),
    ] {
        let hash = |bytes| OctetString::new(digest::digest(algorithm, bytes).as_ref()).unwrap();
        let verdict = scene.ocsp(|data| {
            let id = &mut data.responses[0].cert_id;
            id.hash_algorithm.oid = oid;
            (id.issuer_name_hash, id.issuer_key_hash) = (hash(name), hash(key));
        });
        assert_eq!(verdict, expected, "{oid}");
    }
}

#[test]
fn a_response_that_says_both_good_and_revoked_revokes() {
    let scene = Scene::new();
    for index in 0..2 {
        let verdict = scene.ocsp(|data| {
            data.responses.extend_from_within(..);
            let info = RevokedInfo {
                revocation_time: data.produced_at,
                revocation_reason: None,
            };
            data.responses[index].cert_status = CertStatus::revoked(info);
        });
        assert_eq!(verdict, Ok(Some(RevocationReason::UNSPECIFIED)));
    }
}

#[test]
fn a_rightful_signers_certificate_does_not_vouch_for_what_it_did_not_sign() {
    for issuer in [Some("state"), None] {
        let scene = Scene::new();
        let signer = scene
            .pki
            .add("signer", issuer, Spec::new(Kind::Responder, "ocsp.test"));
        let trusted = [signer.unwrap().certificate().clone()];
        let trusted = if issuer.is_none() { &trusted[..] } else { &[] };
        scene
            .pki
            .set_habits(|habits| habits.ocsp_signer = Some("signer".into()));
        assert_eq!(
            scene.judge(scene.response(), trusted).unwrap().revocation,
            None
        );

        scene.pki.revoke(scene.leaf.name()).unwrap();
        let mut forged = scene.response();
        forged.tbs_response_data.responses[0].cert_status = CertStatus::good();
        assert_eq!(
            scene.judge(forged, trusted).unwrap_err(),
            "its signature does not verify"
        );
    }
}

#[test]
fn a_good_lasts_until_its_next_update_or_else_an_hour() {
    for (no_next_update, lifetime) in [(false, 5 * HOUR), (true, HOUR)] {
        let scene = Scene::new();
        scene
            .pki
            .set_habits(|h| (h.lifetime, h.no_next_update) = (5 * HOUR, no_next_update));
        let response = scene.response();
        scene.pki.clock().advance(lifetime - HOUR / 2);
        let answer = scene.judge(response.clone(), &[]).unwrap();
        assert_eq!(answer.expires, answer.this_update + lifetime);
        scene.pki.clock().advance(HOUR);
        assert_eq!(
            scene.judge(response, &[]).unwrap_err(),
            format!("it expired {}", answer.expires)
        );
    }
}

#[test]
fn a_delegates_word_holds_only_within_its_own_dates() {
    let scene = Scene::new();
    let start = scene.pki.clock().timestamp() + HOUR;
    let spec = Spec::new(Kind::Responder, "ocsp.test")
        .not_before(start)
        .lifetime(2 * HOUR);
    let signer = scene.pki.add("signer", Some("state"), spec).unwrap();
    scene
        .pki
        .set_habits(|habits| habits.ocsp_signer = Some("signer".into()));
    let error = scene.judge(scene.response(), &[]).unwrap_err();
    assert_eq!(error, "its signer is outside its validity period");
    scene.pki.clock().advance(HOUR);
    let answer = scene.judge(scene.response(), &[]).unwrap();
    assert_eq!(answer.expires, signer.certificate().not_after());
}

/// Re-encodes `der` with a fraction of a second in each `GeneralizedTime`.
fn with_fractions(der: &[u8]) -> Vec<u8> {
    use der::{Reader, Tag, Tagged};

    let mut reader = der::SliceReader::new(der).unwrap();
    let mut out = Vec::new();
    while !reader.is_finished() {
        let element = der::Any::decode(&mut reader).unwrap();
        let value = match element.tag() {
            Tag::GeneralizedTime => [&element.value()[..14], b".625Z"].concat(),
            tag if tag.is_constructed() => with_fractions(element.value()),
            _ => element.value().to_vec(),
        };
        let element = der::Any::new(element.tag(), value).unwrap();
        out.extend(element.to_der().unwrap());
    }
    out
}

#[test]
fn a_crl_whose_times_have_fractions_of_a_second_still_revokes() {
    let scene = Scene::new();
    scene.pki.revoke(scene.leaf.name()).unwrap();
    let mut crl = CertificateList::from_der(&scene.pki.crl("state").unwrap()).unwrap();
    let list = &mut crl.tbs_cert_list;
    let time = der::asn1::GeneralizedTime::from_date_time(list.this_update.to_date_time());
    list.this_update = time.into();
    list.revoked_certificates.as_mut().unwrap()[0].revocation_date = time.into();

    let body = der::Any::from_der(&with_fractions(&list.to_der().unwrap())).unwrap();
    let fields = [
        body.to_der().unwrap(),
        crl.signature_algorithm.to_der().unwrap(),
        scene.sign(&body).to_der().unwrap(),
    ];
    let der = der::Any::new(der::Tag::Sequence, fields.concat()).unwrap();

    let crl = Crl::from_der(der.to_der().unwrap()).unwrap();
    let crl = crl.verify(scene.ca.certificate(), ALGORITHMS).unwrap();
    let entry = crl.revocation(scene.leaf.certificate().serial()).unwrap();
    assert_eq!(entry.time, time.to_system_time().into());
}

#[test]
fn a_clock_that_is_behind_a_responders_certificate_hides_no_revocation() {
    let scene = Scene::new();
    let responder = Spec::new(Kind::Responder, "ocsp.test");
    scene.pki.issue(responder).unwrap();
    let verify = || {
        let der = scene.pki.ocsp_response(scene.leaf.name()).unwrap();
        let (ca, serial) = (scene.ca.certificate(), scene.leaf.certificate().serial());
        let behind = scene.pki.clock().timestamp() - 48 * HOUR;
        OcspResponse::from_der(&der)?.verify(ca, serial, &[], behind, ALGORITHMS)
    };

    assert_eq!(
        verify().unwrap_err(),
        EvidenceError::Signer("is outside its validity period")
    );
    scene.pki.revoke(scene.leaf.name()).unwrap();
    assert!(verify().unwrap().revocation.is_some());
}

#[test]
fn each_error_status_is_named() {
    for (code, expected) in [
        (
            0,
            EvidenceError::Malformed("it holds no basic response".into()),
        ),
        (1, EvidenceError::Rejected("malformedRequest")),
        (2, EvidenceError::Unavailable("internalError")),
        (3, EvidenceError::Unavailable("tryLater")),
        (5, EvidenceError::Rejected("sigRequired")),
        (6, EvidenceError::Rejected("unauthorized")),
    ] {
        assert_eq!(
            OcspResponse::from_der(&[0x30, 3, 0x0a, 1, code]).unwrap_err(),
            expected
        );
    }
}

#[test]
fn a_crl_that_cannot_be_understood_says_why() {
    let scene = Scene::new();
    let with = |extension| scene.crl(|crl| crl.crl_extensions.as_mut().unwrap().push(extension));
    let scope = |value| {
        with(extension(
            rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT,
            true,
            value,
        ))
    };
    assert_eq!(with(extension(UNKNOWN, false, &[5, 0])), GOOD);
    assert_eq!(scope(&[0x30, 3, 0x81, 1, 0xff]), GOOD);
    for (verdict, cause) in [
        (with(extension(UNKNOWN, true, &[5, 0])), CRITICAL),
        (
            scene.listing(&[extension(UNKNOWN, true, &[5, 0])]),
            CRITICAL,
        ),
        (
            scope(&[0x30, 3, 0x84, 1, 0xff]),
            "it uses indirect revocation",
        ),
        (
            scope(&[0x30, 3, 0x85, 1, 0xff]),
            "it uses attribute certificates",
        ),
        (
            with(extension(rfc5280::ID_CE_CRL_NUMBER, false, &[2, 1, 1])),
            "cRLNumber extension is",
        ),
        (
            scene.crl(|crl| crl.version = x509_cert::Version::V3),
            "a version after 2",
        ),
        (
            scene.crl(|crl| crl.signature.oid = UNKNOWN),
            "two signature algorithms",
        ),
        (
            scene.crl(|crl| crl.issuer = Default::default()),
            "it is from another CA",
        ),
    ] {
        assert!(
            verdict.as_ref().is_err_and(|error| error.contains(cause)),
            "{cause}: {verdict:?}"
        );
    }
}

#[test]
fn a_crl_entry_revokes_whatever_else_it_says_and_a_hold_does_not_soften_it() {
    let scene = Scene::new();
    let date = extension(
        rfc5280::ID_CE_INVALIDITY_DATE,
        true,
        b"\x18\x0f20200101000000Z",
    );
    for extra in [date, extension(UNKNOWN, false, &[5, 0])] {
        assert_eq!(
            scene.listing(&[extra]),
            Ok(Some(RevocationReason::UNSPECIFIED))
        );
    }
    let (hold, stolen) = (
        RevocationReason::CERTIFICATE_HOLD,
        RevocationReason::KEY_COMPROMISE,
    );
    for reasons in [[hold, stolen], [stolen, hold]] {
        let reasons = reasons
            .map(|reason| extension(rfc5280::ID_CE_CRL_REASONS, false, &[10, 1, reason.code()]));
        assert_eq!(scene.listing(&reasons), Ok(Some(stolen)));
    }
}

#[test]
fn a_crl_confirms_only_what_it_covers_in_full() {
    let scene = Scene::new();
    let scope = |value| extension(rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT, true, value);
    let (yes, no) = (Status::Confirmed, Status::Unchecked);
    let ca = scene
        .pki
        .issue_under("state", Spec::new(Kind::Ica, "ica.test"))
        .unwrap();
    for (name, extension, expected) in [
        ("all", scope(&[0x30, 0]), [yes, yes]),
        ("only leaves", scope(&[0x30, 3, 0x81, 1, 0xff]), [yes, no]),
        ("only CAs", scope(&[0x30, 3, 0x82, 1, 0xff]), [no, yes]),
        (
            "some reasons",
            scope(&[0x30, 4, 0x83, 2, 6, 0x40]),
            [no, no],
        ),
        (
            "delta",
            extension(rfc5280::ID_CE_DELTA_CRL_INDICATOR, true, &[2, 1, 1]),
            [no, no],
        ),
    ] {
        let crl = scene.authentic(|crl| crl.crl_extensions.as_mut().unwrap().push(extension));
        let (crl, now) = (crl.unwrap(), scene.pki.clock().timestamp());
        assert_eq!(
            [&scene.leaf, &ca].map(|c| crl.status(c.certificate(), now)),
            expected,
            "{name}"
        );
    }
}

#[test]
fn a_crl_with_no_next_update_is_current_for_a_day() {
    let scene = Scene::new();
    let crl = scene.authentic(|crl| crl.next_update = None).unwrap();
    let after = |hours: u32| crl.status(scene.leaf.certificate(), crl.this_update() + hours * HOUR);
    assert_eq!([after(23), after(24)], [Status::Confirmed, Status::Stale]);
}
