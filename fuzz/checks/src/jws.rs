use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ng911_jws::{Record, Refusal, Verifier, unverified_payload};
use ng911_testkit::{KeyKind, Manifest, Spec};
use rustls::SignatureScheme;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

/// Stands in a header for the signer's certificates, which are new in each process.
const CHAIN: &str = "<chain>";
const PAYLOAD: &[u8] = b"an event";

pub(crate) const SEEDS: [&str; 7] = [
    r#"{"alg":"EdDSA","x5c":[<chain>]}"#,
    r#"{"typ":"JOSE","alg":"Ed25519","own":{"a":[1,-2,0.5,true,null,"\u00e9"]},"x5c":[<chain>]}"#,
    r#"{"alg":"ES256","crit":["b64"],"b64":false,"x5c":[<chain>]}"#,
    r#"{"alg":"RS256","x5u":"https://a.test/a.pem","x5t#S256":"AAAA","x5t#256":"AAAA"}"#,
    r#"{"protected":"eyJhbGciOiJub25lIn0=","payload":"e30=","signature":""}"#,
    r#"{"header":{"kid":"1"},"protected":"eyJhbGciOiJub25lIn0","payload":"e30"}"#,
    r#"{"header":{"alg":"none"},"payload":"e30","signature":null}"#,
];

struct Rig {
    runtime: Runtime,
    /// It fetches nothing.
    verifier: Verifier,
    signer: Box<dyn rustls::sign::Signer>,
    chain: Vec<String>,
}

static RIG: LazyLock<Rig> = LazyLock::new(|| {
    let pki = crate::authority::pki(&Manifest::standard().unwrap().only(&["state"])).unwrap();
    let spec = Spec::element("esrp.test", ["ESRP"]).key_kind(KeyKind::Ed25519);
    let credential = pki.issue(spec).unwrap();
    let key = any_supported_type(&credential.key().unwrap().der()).unwrap();

    Rig {
        runtime: tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build()
            .unwrap(),
        verifier: Verifier::new(&pki.trust().unwrap().fetch(false).build().unwrap()),
        signer: key.choose_scheme(&[SignatureScheme::ED25519]).unwrap(),
        chain: credential
            .chain()
            .iter()
            .map(|one| STANDARD.encode(one.der()))
            .collect(),
    }
});

/// Nothing verifies that we did not sign, and what is read is what `serde_json` reads.
///
/// The input is tried as a record, and as a header under a good signature.
pub fn jws(input: &[u8]) {
    as_record(input);
    as_header(&String::from_utf8_lossy(input));
}

fn as_record(input: &[u8]) {
    let outcome = verify(input);
    assert!(!matches!(outcome, Ok(Some(_))));

    let Ok(payload) = unverified_payload(input) else {
        return assert!(outcome.is_err());
    };
    let text = str::from_utf8(input)
        .unwrap()
        .trim_start_matches('\u{feff}');
    let members: Value = serde_json::from_str(text).unwrap();
    let encoded = members["payload"].as_str().unwrap();
    assert_eq!(
        URL_SAFE_NO_PAD.encode(payload),
        encoded.trim_end_matches('=')
    );
}

fn as_header(input: &str) {
    let header = input.replace(CHAIN, &format!(r#""{}""#, RIG.chain.join(r#"",""#)));
    let (protected, payload) = (
        URL_SAFE_NO_PAD.encode(&header),
        URL_SAFE_NO_PAD.encode(PAYLOAD),
    );
    let signature = RIG.signer.sign(format!("{protected}.{payload}").as_bytes());
    let signature = URL_SAFE_NO_PAD.encode(signature.unwrap());
    let jws = json!({ "protected": protected, "payload": payload, "signature": signature });

    let Ok(record) = verify(jws.to_string().as_bytes()) else {
        return assert!(!SEEDS[..2].contains(&input));
    };
    assert_eq!(record.unwrap().payload(), PAYLOAD);

    let header: Value = serde_json::from_str(&header).unwrap();
    assert!(header["alg"] == "EdDSA" || header["alg"] == "Ed25519");
    assert!(header["crit"].is_null() && header["b64"].is_null());
    let mut leaf = header["x5c"][0].as_str().unwrap().to_owned();
    leaf.retain(|letter| !letter.is_ascii_whitespace());
    assert_eq!(
        leaf.trim_end_matches('='),
        RIG.chain[0].trim_end_matches('=')
    );
}

fn verify(jws: &[u8]) -> Result<Option<Record>, Refusal> {
    let outcome = RIG.runtime.block_on(RIG.verifier.verify_if_signed(jws));
    if let Err(refusal) = &outcome {
        assert!(!refusal.to_string().contains(char::is_control));
    }
    outcome
}
