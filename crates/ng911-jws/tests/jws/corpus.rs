//! Log events from Texas A&M's conformance programme. Nothing that they name is fetched.

use std::path::PathBuf;

use ng911_tls::Profile;
use ng911_tls::pki::Timestamp;

use crate::support::*;

const MAY: (&str, &str) = ("root-may.pem", "2026-05-21T09:48:00Z");
const JULY: (&str, &str) = ("root-july.pem", "2026-08-01T00:00:00Z");

/// Each file, its root and time, and a part of what it gives.
const CASES: [(&str, (&str, &str), &str); 12] = [
    ("bad-signature", MAY, "bad_signature"),
    ("empty-x5c", MAY, "x5c is empty"),
    ("good-july-without-root", JULY, "verified"),
    ("good-july-x5c-and-x5u", JULY, "verified"),
    ("good-may", MAY, "verified"),
    ("missing-ica", MAY, "unknown_issuer"),
    ("none-with-signature", MAY, "none_with_signature"),
    ("unknown-alg", MAY, "unsupported_algorithm"),
    ("unreadable-x5c", MAY, "x5c is unreadable"),
    ("unsigned-from-a-vendor", MAY, "unsigned"),
    ("x5c-not-an-array", JULY, "x5c is not an array"),
    ("x5u-without-thumbprint", JULY, "no_thumbprint"),
];

#[tokio::test]
#[ignore = "needs NG911_CORPUS"]
async fn each_file_gives_the_answer_in_its_name() {
    let folder = PathBuf::from(std::env::var("NG911_CORPUS").unwrap()).join("jws");
    let files = std::fs::read_dir(&folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    assert_eq!(
        files
            .filter(|path| path.extension() == Some("json".as_ref()))
            .count(),
        CASES.len()
    );

    for (name, (root, time), expected) in CASES {
        let builder = Ng911Tls::builder()
            .anonymous()
            .fetch(false)
            .profile(Profile::Lab);
        let tls = builder.anchors_file(folder.join(root)).build().unwrap();
        let verifier = Verifier::new(&tls).as_of(time.parse::<Timestamp>().unwrap());

        let jws = std::fs::read(folder.join(format!("{name}.json"))).unwrap();
        let got = match verifier.verify(&jws).await {
            Ok(record) if record.payload().starts_with(b"{") => "verified".into(),
            Ok(record) => panic!("{name}: {record:?}"),
            Err(refusal) => format!("{}: {refusal}", refusal.reason().code()),
        };
        assert!(got.contains(expected), "{name}: {got}");

        let is_taken = verifier.verify_if_signed(&jws).await.is_ok();
        assert_eq!(
            is_taken,
            matches!(expected, "verified" | "unsigned"),
            "{name}"
        );
    }
}
