//! `ng911 jws`.

use std::fs::File;

use ng911_testkit::{Channel, KeyKind, Kind};

use crate::support::*;

const EVENT: &str = "{ \"logEventType\": \"CallEndLogEvent\" }\r\n";
const VERIFY: &str = "jws verify --anchor root.pem --wait 20s";

/// Writes `NAME.jws`, and gives its text.
fn sign(site: &Site, name: &str, flags: &str) -> String {
    site.write("event.json", EVENT);
    let sign = format!("jws sign --certificate {name}.pem --key {name}.key {flags} event.json");
    let jws = site.run(&sign).expect(0, "").out;
    site.write(&format!("{name}.jws"), &jws);
    jws
}

#[test]
fn what_is_signed_is_verified_step_by_step_and_comes_back_whole() {
    let site = Site::new();
    let spec = Spec::new(Kind::Signing, "esrp.state.test")
        .roles(["ESRP"])
        .key_kind(KeyKind::Ed448);
    site.pki
        .add("ed448", Some("state"), spec)
        .unwrap()
        .write(site.path(), None)
        .unwrap();
    sign(&site, "ed448", "");

    site.run(&format!(
        "{VERIFY} --ed448-only --any-role ESRP --out payload ed448.jws"
    ))
    .expect(0, "✓ signature    EdDSA, with Ed448")
    .expect(0, "✓ status       confirmed")
    .expect(0, "bytes signed by elementId/esrp.state.test/ESRP");
    assert_eq!(
        std::fs::read_to_string(site.path().join("payload")).unwrap(),
        EVENT
    );

    let mut piped = command(site.path(), &format!("{VERIFY} --json -"));
    let report = Run::of(piped.stdin(File::open(site.path().join("ed448.jws")).unwrap())).json();
    assert_eq!(
        (&report["verified"], &report["payload"]),
        (&json!(true), &json!(EVENT))
    );
    assert!(
        report["checks"]
            .as_array()
            .unwrap()
            .iter()
            .all(|step| step["passed"] == true)
    );
}

#[test]
fn each_refusal_is_a_1_with_its_step_and_no_payload() {
    let site = Site::new();
    let good = sign(&site, "esrp", "");
    sign(&site, "revoked", "");
    sign(&site, "foreign", "");
    site.write(
        "changed.jws",
        good.replace(r#""payload":"e"#, r#""payload":"f"#),
    );
    site.write("none.jws", ng911_jws::unsigned(EVENT));

    for (arguments, reason, step) in [
        ("event.json", "malformed", "record"),
        ("--max-bytes 100 esrp.jws", "too_large", "record"),
        ("--ed448-only esrp.jws", "not_ed448", "header"),
        ("changed.jws", "bad_signature", "signature"),
        ("none.jws", "unsigned", "signature"),
        (
            "--allow-unsigned --any-role ESRP none.jws",
            "unsigned",
            "signature",
        ),
        (
            "--at 2001-01-01T00:00:00Z esrp.jws",
            "not_yet_valid",
            "validity",
        ),
        ("foreign.jws", "untrusted_root", "path"),
        ("revoked.jws", "revoked", "status"),
        (
            "--offline --require-status esrp.jws",
            "unconfirmed",
            "status",
        ),
        ("--any-role LIS esrp.jws", "requirement", "requirement"),
        (
            "--signer county.test esrp.jws",
            "requirement",
            "requirement",
        ),
    ] {
        let verify = format!("{VERIFY} --out payload {arguments}");
        site.run(&verify)
            .expect(1, &format!("✗ {step}"))
            .expect(1, "\nnext: ");

        let report = site.run(&format!("{verify} --json")).expect(1, "").json();
        assert_eq!(
            (&report["reason"], &report["payload"]),
            (&json!(reason), &Value::Null)
        );
        assert!(!site.path().join("payload").exists());
    }

    site.run(&format!("{VERIFY} --signer esrp.state.test esrp.jws"))
        .expect(0, "verified");
    let report = site
        .run(&format!("{VERIFY} --allow-unsigned --json none.jws"))
        .expect(0, "")
        .json();
    assert_eq!(
        (&report["verified"], &report["quad_id"]),
        (&json!(false), &Value::Null)
    );
    assert_eq!(report["unverified_payload"], EVENT);
}

#[test]
fn x5u_is_fetched_only_under_a_prefix() {
    let site = Site::new();
    let url = site.pki.url(Channel::CaIssuers, "state");
    sign(&site, "state", &format!("--x5u {url}"));

    // The test CA publishes only its own certificates. To be refused as a CA, this one was fetched.
    site.run(&format!("{VERIFY} state.jws"))
        .expect(1, "x5u_not_allowed");
    site.run(&format!("{VERIFY} --x5u-prefix {url} state.jws"))
        .expect(1, "ca_as_leaf");
}

#[test]
fn what_cannot_run_is_a_2() {
    let site = Site::new();
    sign(&site, "esrp", "");
    for (arguments, cause) in [
        ("jws verify esrp.jws", "--anchor"),
        (
            "jws verify --anchor root.pem absent.jws",
            "absent.jws: cannot be read",
        ),
        (
            "jws verify --anchor root.pem --x5u-prefix ldap://a esrp.jws",
            "x5u_prefix",
        ),
        (
            "jws sign --certificate esrp.pem --key lis.key event.json",
            "does not match",
        ),
    ] {
        site.run(arguments).expect(2, cause);
    }
}
