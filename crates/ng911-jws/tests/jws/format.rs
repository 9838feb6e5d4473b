//! What is read, and what is refused before any signer is judged.

use crate::support::*;

/// Each case is tried on a verifier that knows the signer, and on one that does not.
async fn assert_refused(pki: &TestPki, forge: &Forge, cases: Vec<(String, &str, u16)>) {
    let tls = trust(pki).build().unwrap();
    let known = Verifier::new(&tls);
    assert_eq!(outcome(&known, &forge.with(json!({}))).await, "confirmed");

    for (jws, code, status) in cases {
        for verifier in [&known, &Verifier::new(&tls)] {
            let Err(refusal) = verifier.verify(&jws).await else {
                panic!("accepted: {jws:.300}")
            };
            let reason = refusal.reason();
            assert_eq!(
                (reason.code(), reason.status().as_u16()),
                (code, status),
                "{refusal}: {jws:.300}"
            );
        }
    }
}

fn nested(depth: usize) -> Value {
    (0..depth).fold(json!(0), |inner, _| json!([inner]))
}

#[tokio::test]
async fn harmless_habits_of_other_senders_are_read() {
    let pki = TestPki::new().unwrap();
    let (forge, verifier) = (Forge::new(&pki), verifier(&pki));
    let good = forge.with(json!({}));
    let padded = forge.encode(&forge.header().to_string(), &URL_SAFE);
    assert!(padded.contains('='));
    let mut wrapped = forge.header()["x5c"].take();
    let (line, rest) = wrapped[0].as_str().unwrap().split_at(64);
    wrapped[0] = format!("{line}\r\n{rest}\n").into();

    for jws in [
        padded.replace('=', r"\u003d"),
        padded,
        format!("\u{feff} {good}\r\n"),
        with_member(&good, "header", json!({ "kid": "1" })),
        with_member(&good, "extra", nested(15)),
        forge.with(json!({ "typ": "JOSE", "iat": 1.5, "alg": "Ed25519" })),
        forge.with(json!({ "x5u": "https://127.0.0.1:9/not-needed" })),
        forge.with(json!({ "x5c": wrapped })),
        with_member(&good, "header", Value::Null),
        forge.sign(
            &forge
                .header()
                .to_string()
                .replacen('{', r#"{"x5t#S256":null,"#, 1),
        ),
    ] {
        assert_eq!(outcome(&verifier, &jws).await, "confirmed", "{jws}");
    }
}

#[tokio::test]
async fn a_member_given_twice_is_refused_wherever_it_is() {
    let pki = TestPki::new().unwrap();
    let forge = Forge::new(&pki);
    let (good, header) = (
        forge.with(json!({ "typ": "JOSE" })),
        forge.header().to_string(),
    );
    let before = |object: &str, member: &str| object.replacen('{', &format!("{{{member},"), 1);

    let twice = [
        before(&good, r#""payload":"e30""#),
        before(&good, r#""p\u0061yload":"e30""#),
        forge.sign(&before(&header, r#""alg":"none""#)),
        forge.sign(&before(&header, r#""own":[{"a":1,"a":2}]"#)),
        with_member(&good, "header", json!({ "typ": "JOSE" })),
        with_member(&forge.with(json!({})), "header", json!({ "alg": "none" })),
    ];
    assert_refused(
        &pki,
        &forge,
        twice.map(|jws| (jws, "duplicate_member", 400)).into(),
    )
    .await;
}

#[tokio::test]
async fn what_is_not_flattened_json_is_malformed() {
    let pki = TestPki::new().unwrap();
    let forge = Forge::new(&pki);
    let good = forge.with(json!({}));

    let malformed = [
        String::new(),
        "[]".into(),
        "eyJhbGciOiJub25lIn0.e30.".into(),
        format!("{good}{good}"),
        good.replace("payload", "detached"),
        good.replace("protected", "unprotected"),
        with_member(&good, "signatures", json!([])),
        with_member(&good, "payload", json!({})),
        with_member(&good, "payload", "a+b/"),
        with_member(&good, "signature", "!"),
        with_member(&good, "header", json!({ "crit": ["exp"] })),
        forge.sign("[]"),
        forge.with(json!({ "alg": null })),
        forge.with(json!({ "crit": [] })),
        // Only an unsigned record can do without a protected header.
        good.replace("protected", "header"),
        with_member(
            &with_member(&good, "header", forge.header()),
            "protected",
            Value::Null,
        ),
        json!({ "header": { "alg": "none", "crit": ["exp"] }, "payload": "e30" }).to_string(),
    ];
    assert_refused(
        &pki,
        &forge,
        malformed.map(|jws| (jws, "malformed", 400)).into(),
    )
    .await;
}

#[tokio::test]
async fn each_fault_of_a_header_has_its_reason_and_status() {
    let pki = TestPki::new().unwrap();
    let forge = Forge::new(&pki);
    let other = URL_SAFE_NO_PAD.encode([0; 32]);

    let cases = [
        (json!({ "crit": ["exp"], "exp": 1 }), "unknown_crit", 434),
        (json!({ "b64": false }), "unknown_crit", 434),
        (json!({ "alg": "HS256" }), "unsupported_algorithm", 438),
        (json!({ "alg": "None" }), "unsupported_algorithm", 438),
        (json!({ "alg": "none" }), "none_with_signature", 438),
        (json!({ "alg": "ES256" }), "wrong_algorithm", 438),
        (json!({ "alg": "Ed448" }), "wrong_algorithm", 438),
        (json!({ "x5c": null }), "no_certificate", 434),
        (json!({ "x5c": [] }), "no_certificate", 434),
        (json!({ "x5c": "text" }), "no_certificate", 434),
        (json!({ "x5c": ["AAAA"] }), "no_certificate", 434),
        (json!({ "x5t#S256": other }), "wrong_thumbprint", 434),
        (
            json!({ "x5c": null, "x5u": "http://127.0.0.1:9/" }),
            "no_thumbprint",
            434,
        ),
        (json!({ "own": nested(16) }), "too_complex", 400),
        (json!({ "own": vec![0; 256] }), "too_complex", 400),
        (json!({ "own": "x".repeat(100 << 10) }), "too_large", 413),
    ];
    let cases = cases.map(|(changes, code, status)| (forge.with(changes), code, status));
    assert_refused(&pki, &forge, cases.into()).await;
}

#[tokio::test]
async fn the_curve_and_the_size_of_a_key_count() {
    let pki = TestPki::new().unwrap();
    let forge = Forge::new(&pki);
    let x5c = |spec: Spec| [STANDARD.encode(pki.issue(spec).unwrap().certificate().der())];
    let rsa_512 = [
        &b"\x30\x5c\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00"[..],
        b"\x03\x4b\x00\x30\x48\x02\x41\x00",
        &[0xc1; 64],
        b"\x02\x03\x01\x00\x01",
    ];

    let p384 = json!({ "alg": "ES256", "x5c": x5c(esrp().key_kind(KeyKind::P384)) });
    let weak = json!({ "alg": "RS256", "x5c": x5c(esrp().public_key(rsa_512.concat())) });
    let cases = vec![
        (forge.with(p384), "wrong_algorithm", 438),
        (forge.with(weak), "unsupported_key", 438),
    ];
    assert_refused(&pki, &forge, cases).await;
}

#[tokio::test]
async fn the_size_limit_is_exact() {
    let pki = TestPki::new().unwrap();
    let (verifier, jws) = (verifier(&pki), signed(&pki.issue(esrp()).unwrap()));
    assert_eq!(
        outcome(&verifier.clone().max_bytes(jws.len()), &jws).await,
        "confirmed"
    );
    assert_eq!(
        outcome(&verifier.max_bytes(jws.len() - 1), &jws).await,
        "too_large"
    );
}

#[tokio::test]
async fn an_unsigned_record_passes_only_when_asked_for_and_a_stripped_signature_never() {
    let pki = TestPki::new().unwrap();
    let (verifier, good) = (verifier(&pki), signed(&pki.issue(esrp()).unwrap()));

    assert_eq!(outcome(&verifier, &unsigned(PAYLOAD)).await, "unsigned");
    assert!(
        verifier
            .verify_if_signed(unsigned(PAYLOAD))
            .await
            .unwrap()
            .is_none()
    );
    assert_eq!(unverified_payload(unsigned(PAYLOAD)).unwrap(), PAYLOAD);
    assert!(verifier.verify_if_signed(&good).await.unwrap().is_some());

    let stripped = verifier
        .verify_if_signed(with_member(&good, "signature", ""))
        .await;
    assert!(matches!(
        stripped.unwrap_err().reason(),
        Reason::BadSignature
    ));
}

#[tokio::test]
async fn an_unsigned_record_is_known_in_each_form_that_others_send() {
    let verifier = verifier(&TestPki::new().unwrap());
    let header = json!({ "typ": "JWT", "alg": "none" });
    let encoded = URL_SAFE.encode(header.to_string());

    for mut jws in [
        json!({ "protected": encoded, "signature": null }),
        json!({ "header": header }),
        json!({ "header": encoded }),
    ] {
        jws["payload"] = URL_SAFE.encode(PAYLOAD).into();
        let jws = jws.to_string();
        assert_eq!(outcome(&verifier, &jws).await, "unsigned", "{jws}");
        assert!(verifier.verify_if_signed(&jws).await.unwrap().is_none());
        assert_eq!(unverified_payload(&jws).unwrap(), PAYLOAD);

        let with_signature = with_member(&jws, "signature", "AAAA");
        assert!(verifier.verify_if_signed(with_signature).await.is_err());
    }
}
