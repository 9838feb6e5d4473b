//! jwcrypto on what `ng911 jws` signs, and the reverse, for each algorithm.

use ng911_testkit::{KeyKind, Kind, Spec};

use crate::*;

/// The one that Debian's packages are for.
const PYTHON: &str = "/usr/bin/python3";
const PAYLOAD: &[u8] = b"{}\xff\n";
const PAYLOAD_IN_HEX: &str = "7b7dff0a";

/// We sign with the first of each key's algorithms.
const KINDS: [(&str, KeyKind, &[&str]); 6] = [
    ("ed448", KeyKind::Ed448, &["EdDSA"]),
    ("ed25519", KeyKind::Ed25519, &["EdDSA"]),
    ("p256", KeyKind::P256, &["ES256"]),
    ("p384", KeyKind::P384, &["ES384"]),
    ("p521", KeyKind::P521, &["ES512"]),
    (
        "rsa",
        KeyKind::Rsa2048,
        &["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
    ),
];

#[test]
#[ignore = "needs python3-jwcrypto"]
fn jwcrypto_verifies_what_we_sign_and_we_what_it_signs() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    lab.write("jose.py", source("fixtures/jose.py")).unwrap();
    lab.write("payload", PAYLOAD).unwrap();

    // Keeps the record, and a twin with another payload.
    let keep = |outcome: anyhow::Result<(bool, String)>| {
        let (is_success, jws) = outcome.unwrap();
        assert!(is_success, "{jws}");
        lab.write("changed.jws", jws.replace(r#""e33_Cg""#, r#""e33_Cw""#))
            .unwrap();
        lab.write("good.jws", jws).unwrap();
    };
    let theirs = |file| lab.run(PYTHON, &format!("jose.py verify {file}"));
    let ours = |file| {
        lab.run(
            &*NG911,
            &format!("jws verify --anchor root.pem --offline --out out {file}"),
        )
    };

    for (name, kind, algorithms) in KINDS {
        let spec = Spec::new(Kind::Signing, "signer.test").key_kind(kind);
        let credential = lab.pki.add(name, Some("state"), spec).unwrap();
        credential.write(lab.path(), None).unwrap();

        keep(lab.run(
            &*NG911,
            &format!("jws sign --certificate {name}.pem --key {name}.key payload"),
        ));
        expect(
            theirs("good.jws"),
            true,
            &format!("{} {PAYLOAD_IN_HEX}\n", algorithms[0]),
        );
        expect(theirs("changed.jws"), false, "InvalidJWSSignature");

        for alg in algorithms {
            keep(lab.run(PYTHON, &format!("jose.py sign {name} {alg} payload")));
            expect(ours("good.jws"), true, &format!("signature    {alg}, with"));
            assert_eq!(std::fs::read(lab.path().join("out")).unwrap(), PAYLOAD);
            expect(ours("changed.jws"), false, "bad_signature");
        }
    }
}
