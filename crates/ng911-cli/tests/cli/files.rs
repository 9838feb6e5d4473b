//! `inspect`, `verify` and `lint`.

use ng911_testkit::{Channel, Fault, Flaw, Manifest};

use crate::support::*;

#[test]
fn the_demo_shows_each_outcome() {
    let lines = run(&std::env::temp_dir(), "demo --json")
        .expect(0, "")
        .json();
    let got: Vec<_> = lines
        .as_array()
        .unwrap()
        .iter()
        .map(|line| line["got"].as_str().unwrap())
        .collect();
    let refused = [
        "revoked",
        "revoked",
        "expired",
        "wrong_purpose",
        "untrusted_root",
    ];
    assert_eq!(got[..2], ["200", "403"]);
    assert_eq!(
        got[2..7],
        refused.map(|reason| format!("refused ({reason})"))
    );
    assert_eq!(got[7..11], ["200", "403", "200", "link cut (revoked)"]);
    assert_eq!(got[11..], ["201", "434"]);
}

#[test]
fn every_command_has_an_example_and_a_completion() {
    let folder = std::env::temp_dir();
    let script = run(&folder, "completions bash").out;
    let pki = ["pki init", "pki issue", "pki revoke", "pki serve"];
    for name in [
        "demo", "inspect", "lint", "verify", "probe", "gateway", "interop",
    ]
    .iter()
    .chain(&pki)
    .chain(&["jws sign", "jws verify"])
    {
        run(&folder, &format!("{name} --help")).expect(0, &format!("\n  ng911 {name} "));
        assert!(script.contains(name.rsplit(' ').next().unwrap()));
    }
    run(&folder, "verify").expect(2, "required");
}

#[test]
fn inspect_gives_the_documented_json_and_lists_a_folder_by_days_left() {
    let site = Site::new();
    let array = site
        .run("inspect --json agency.pem no-quad-id.cer")
        .expect(0, "")
        .json();
    let roles = ["PSAP", "urn:emergency:service:responder.police.local"];
    let expected =
        json!({ "id_type": "agencyId", "id": "county.state.test", "roles": roles, "owner": null });
    assert_eq!(array[0]["quad_id"], expected);
    assert_eq!(
        (array.as_array().unwrap().len(), &array[4]["quad_id"]),
        (5, &Value::Null)
    );

    let listing = site.run("inspect .").expect(0, "expired.pem").out;
    let days = listing.lines().skip(1).map(|line| {
        line.split_whitespace()
            .next()
            .unwrap()
            .parse::<i64>()
            .unwrap()
    });
    assert!(days.clone().is_sorted() && days.clone().next().unwrap() < 0 && days.count() > 30);
}

#[test]
fn a_password_comes_from_a_file_or_the_environment() {
    let site = Site::new();
    site.write(
        "esrp.bin",
        site.pki.get("esrp").unwrap().pfx("se cret").unwrap(),
    );
    site.write("right", "se cret\r\n");
    site.write("wrong", "secret\n");
    site.run("inspect esrp.bin")
        .expect(2, "needs a password; give --password-file");
    site.run("inspect --password-file wrong esrp.bin")
        .expect(2, "esrp.bin: wrong password");
    site.run("inspect --password-file right esrp.bin")
        .expect(0, "elementId/esrp.state.test");
    let mut verify = command(site.path(), "verify --anchor root.pem esrp.bin");
    Run::of(verify.env("NG911_PASSWORD", "se cret")).expect(0, "admitted");
}

#[test]
fn a_bad_file_is_named_and_does_not_hide_the_good_ones() {
    let site = Site::new();
    site.write("huge", vec![b' '; (16 << 20) + 1]);
    let run = site
        .run("inspect missing esrp.key huge esrp.cer")
        .expect(2, "missing: cannot be read");
    run.expect(2, "only a private key")
        .expect(2, "limit of 16 MiB")
        .expect(2, "esrp.state.test");
    site.run("lint huge").expect(2, "limit of 16 MiB");
}

#[test]
fn text_in_a_certificate_cannot_steer_a_terminal() {
    let site = Site::new();
    let spec = Spec::element("x.test", ["ESRP"])
        .flaw(Flaw::NoQuadId)
        .subject("CN=a\x1b[2J\u{9b}\u{202e}\nb");
    site.write("evil.pem", site.pki.issue(spec).unwrap().chain_pem());
    for command in [
        "inspect",
        "inspect --json",
        "lint",
        "verify --anchor root.pem",
    ] {
        let run = site.run(&format!("{command} evil.pem"));
        assert!(
            run.out.contains("[2J")
                && !(run.out + &run.err).contains(['\x1b', '\u{9b}', '\u{202e}'])
        );
    }
}

#[test]
fn verify_gives_each_standard_case_its_reason() {
    let site = Site::new();
    for (name, reason) in Manifest::standard().unwrap().subscribers() {
        let run = site.run(&format!(
            "verify --json --anchor root.pem --wait 20s {name}.pem"
        ));
        assert_eq!(
            (run.code, run.json()["reason"].as_str()),
            (i32::from(reason.is_some()), reason),
            "{name}"
        );
    }
}

#[test]
fn verify_names_the_cause_and_the_next_step() {
    let site = Site::new();
    site.write(
        "v1.pem",
        site.pki
            .issue(Spec::element("x.test", ["ESRP"]).flaw(Flaw::Version1))
            .unwrap()
            .chain_pem(),
    );
    site.write(
        "other-root.pem",
        TestPki::new().unwrap().root().unwrap().chain_pem(),
    );
    site.write(
        "crls",
        [
            site.pki.crl("state").unwrap(),
            site.pki.crl("root").unwrap(),
        ]
        .concat(),
    );
    site.pki.set_fault(Channel::Ocsp, Fault::SignInPage);
    for (arguments, code, text) in [
        ("esrp.cer", 1, "a missing intermediate"),
        ("--intermediates intermediates.pem esrp.cer", 0, "admitted"),
        ("v1.pem", 1, "X.509 v1"),
        (
            "--at 2001-01-01T00:00:00Z esrp.pem",
            1,
            "next: A wrong clock",
        ),
        (
            "--any-role PSAP,LIS esrp.pem",
            1,
            "✗ requirement  needs role PSAP or LIS",
        ),
        (
            "--any-role PSAP --any-role esrp esrp.pem",
            0,
            "✓ requirement",
        ),
        ("--profile lab no-policy.pem", 0, "admitted"),
        ("--offline revoked.pem", 0, "! status       unchecked"),
        (
            "--offline --require-status esrp.pem",
            1,
            "confirmed status is required",
        ),
        (
            "--offline --require-status --crl crls esrp.pem",
            0,
            "confirmed, by CRL from crls",
        ),
        ("--offline --crl crls revoked.pem", 1, "(keyCompromise)"),
        ("--wait 20s esrp.pem", 0, "sign-in page"),
    ] {
        site.run(&format!("verify --anchor root.pem {arguments}"))
            .expect(code, text);
    }
    site.run("verify --anchor other-root.pem esrp.pem")
        .expect(1, "another PKI");
    site.run("verify esrp.pem").expect(2, "--anchor");
}

#[test]
fn lint_fails_only_on_errors() {
    let folder = tempfile::tempdir().unwrap();
    let pki = TestPki::options()
        .build(&Manifest::standard().unwrap().only(&["esrp", "no-policy"]))
        .unwrap();
    pki.save(folder.path(), None).unwrap();
    std::fs::write(folder.path().join("crl"), pki.crl("state").unwrap()).unwrap();
    run(folder.path(), "lint esrp.pem root.pem crl").expect(0, "errors: 0");
    let findings = &run(folder.path(), "lint --json no-policy.pem")
        .expect(1, "")
        .json()[0]["findings"];
    let finding = ["id", "severity", "section"].map(|key| findings[0][key].as_str().unwrap());
    assert_eq!(finding, ["policies_missing", "error", "CP 7.1.6"]);
}
