use super::*;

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
fn the_dates_of_an_answer_and_of_its_signer_hold_to_the_second() {
    let scene = Scene::new();
    let (ca, serial) = (scene.ca.certificate(), scene.leaf.certificate().serial());
    let response = || {
        let der = scene.pki.ocsp_response(scene.leaf.name()).unwrap();
        OcspResponse::from_der(&der).unwrap()
    };
    let error_at =
        |response: &OcspResponse, now| response.verify(ca, serial, &[], now, ALGORITHMS).err();

    let good = response();
    let issued = good.entries().next().unwrap().this_update;
    assert_eq!(error_at(&good, issued - SKEW), None);
    assert_eq!(
        error_at(&good, issued - SKEW - SECOND),
        Some(EvidenceError::NotYetValid(issued))
    );

    let spec = Spec::new(Kind::Responder, "ocsp.test").not_before(issued + HOUR);
    let signer = scene.pki.add("signer", Some("state"), spec).unwrap();
    scene
        .pki
        .set_habits(|habits| habits.ocsp_signer = Some("signer".into()));
    // Unlike a "good", this does not expire with its signer.
    scene.pki.revoke(scene.leaf.name()).unwrap();

    let (revoked, signer) = (response(), signer.certificate());
    let (first, last) = (signer.not_before() - SKEW, signer.not_after());
    for (inside, outside) in [(first, first - SECOND), (last, last + SECOND)] {
        assert_eq!(error_at(&revoked, inside), None);
        assert_eq!(
            error_at(&revoked, outside),
            Some(EvidenceError::Signer("is outside its validity period"))
        );
    }
}

#[test]
fn a_response_may_state_its_version_if_that_is_1() {
    let scene = Scene::new();
    let basic = scene.response();
    let data = der::Any::encode_from(&basic.tbs_response_data).unwrap();
    let sequence = |parts: &[&[u8]]| der::Any::new(der::Tag::Sequence, parts.concat()).unwrap();

    let too_new = EvidenceError::Unsupported("a version after 1".into());
    for (version, expected) in [(0, None), (1, Some(too_new))] {
        let data = sequence(&[&[0xa0, 3, 2, 1, version], data.value()]);
        let signed = sequence(&[
            &data.to_der().unwrap(),
            &basic.signature_algorithm.to_der().unwrap(),
            &scene.sign(&data).to_der().unwrap(),
        ]);

        let mut response = x509_ocsp::OcspResponse::successful(basic.clone()).unwrap();
        response.response_bytes.as_mut().unwrap().response =
            OctetString::new(signed.to_der().unwrap()).unwrap();
        assert_eq!(
            OcspResponse::from_der(&response.to_der().unwrap()).err(),
            expected
        );
    }
}
