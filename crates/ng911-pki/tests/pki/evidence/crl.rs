use super::*;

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
            scene.crl(|crl| {
                let all = extension(rfc5280::ID_CE_ISSUING_DISTRIBUTION_POINT, true, &[0x30, 0]);
                crl.crl_extensions
                    .as_mut()
                    .unwrap()
                    .extend([all.clone(), all]);
            }),
            "issuingDistributionPoint extension is",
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

#[test]
fn a_crl_starts_to_confirm_as_soon_as_clocks_may_differ() {
    let scene = Scene::new();
    let crl = scene.authentic(|_| {}).unwrap();
    let before = |early| crl.status(scene.leaf.certificate(), crl.this_update() - early);
    assert_eq!(
        [before(SKEW), before(SKEW + SECOND)],
        [Status::Confirmed, Status::Unchecked]
    );
}

#[test]
fn a_reason_that_is_unreadable_or_repeated_takes_nothing_off_the_list() {
    const ENUMERATED: u8 = 10;
    const INTEGER: u8 = 2;
    const REMOVE_FROM_CRL: u8 = 8;
    let removal = |tag| {
        extension(
            rfc5280::ID_CE_CRL_REASONS,
            false,
            &[tag, 1, REMOVE_FROM_CRL],
        )
    };

    let scene = Scene::new();
    scene
        .pki
        .revoke_for(scene.leaf.name(), RevocationReason::KEY_COMPROMISE)
        .unwrap();
    let revoked = Ok(Some(RevocationReason::UNSPECIFIED));
    assert_eq!(scene.listing(&[removal(ENUMERATED)]), GOOD);
    assert_eq!(scene.listing(&[removal(INTEGER)]), revoked);

    let repeated = scene.crl(|crl| {
        let entry = &mut crl.revoked_certificates.as_mut().unwrap()[0];
        entry
            .crl_entry_extensions
            .as_mut()
            .unwrap()
            .push(removal(ENUMERATED));
    });
    assert_eq!(repeated, revoked);
}

#[test]
fn a_revocation_spares_only_what_was_signed_before_its_second() {
    let scene = Scene::new();
    scene
        .pki
        .revoke_for(scene.leaf.name(), RevocationReason::SUPERSEDED)
        .unwrap();
    let crl = scene.authentic(|_| {}).unwrap();
    let entry = crl.revocation(scene.leaf.certificate().serial()).unwrap();
    assert!(entry.spares(entry.time - SECOND));
    assert!(!entry.spares(entry.time));
}
