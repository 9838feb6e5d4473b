//! NIST's PKITS through `ng911 verify`. `--nocapture` prints the figures in `docs/conformance.md`.

use std::path::PathBuf;

use crate::support::*;

fn files(folder: &str) -> Vec<(String, PathBuf)> {
    let paths = std::fs::read_dir(corpus(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths
        .map(|path| (path.file_name().unwrap().to_str().unwrap().to_owned(), path))
        .collect();
    files.sort();
    files
}

#[test]
#[ignore = "needs NG911_CORPUS"]
fn no_invalid_path_passes() {
    let folder = tempfile::tempdir().unwrap();
    let (leaves, authorities): (Vec<_>, Vec<_>) = files("pkits/certs")
        .into_iter()
        .partition(|(name, _)| name.ends_with("EE.crt"));
    for (name, files) in [("cas", authorities), ("crls", files("pkits/crls"))] {
        let bundle: Vec<u8> = files
            .iter()
            .flat_map(|(_, path)| std::fs::read(path).unwrap())
            .collect();
        std::fs::write(folder.path().join(name), bundle).unwrap();
    }
    let verify = |name: &str, flags: &str| {
        let flags = format!(
            "verify --json --profile lab --offline --at 2020-01-01T00:00:00Z --intermediates cas --crl crls {flags} --anchor"
        );
        let files =
            ["TrustAnchorRootCertificate.crt", name].map(|name| corpus("pkits/certs").join(name));
        Run::of(command(folder.path(), &flags).args(files))
    };

    // Those that are refused only as `unconfirmed` would be admitted without `--require-status`.
    let (mut invalid, mut valid, mut admitted) = (0, 0, 0);
    let (mut invalid_unconfirmed, mut valid_unconfirmed) = (0, 0);
    for (name, _) in leaves.iter().filter(|(name, _)| !name.contains("Policy")) {
        if name.starts_with("Invalid") {
            let run = verify(name, "--require-status");
            assert_eq!(run.code, 1, "{name}");
            invalid += 1;
            invalid_unconfirmed += usize::from(run.json()["reason"] == "unconfirmed");
        } else if name.starts_with("Valid") {
            let answer = verify(name, "--require-status").json();
            valid += 1;
            valid_unconfirmed += usize::from(answer["reason"] == "unconfirmed");
            match answer["reason"].as_str() {
                Some(reason) => println!("refused {name}: {reason}"),
                None => admitted += 1,
            }
        }
    }

    println!("invalid: {invalid}, none admitted, {invalid_unconfirmed} unconfirmed");
    println!("valid: {valid}, {admitted} admitted, {valid_unconfirmed} unconfirmed");
    assert!((invalid, valid) == (92, 69) && admitted >= 30);

    for name in [
        "ValidBasicSelfIssuedOldWithNewTest1EE.crt",
        "ValidBasicSelfIssuedNewWithOldTest3EE.crt",
    ] {
        verify(name, "")
            .expect(0, "is set aside")
            .expect(0, "skipped a malformed certificate");
    }
}
