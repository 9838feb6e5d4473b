//! OpenSSL on what we make, and we on what it makes.

use ng911_testkit::Manifest;
use ng911_tls::pki::{OcspResponse, OcspStatus};

use crate::*;

#[test]
#[ignore = "needs openssl"]
fn it_accepts_the_test_kits_certificates_crls_and_responses() {
    let lab = Lab::with(
        TestPki::options()
            .build(&Manifest::standard().unwrap())
            .unwrap(),
    )
    .unwrap();
    let verify = "verify -x509_strict -purpose sslclient -policy 1.3.6.1.4.1.55670.1 -explicit_policy -CAfile root.pem";
    for (name, _) in Manifest::standard()
        .unwrap()
        .subscribers()
        .filter(|(_, refusal)| refusal.is_none())
    {
        expect(
            lab.run(
                "openssl",
                &format!("{verify} -untrusted {name}.pem {name}.pem"),
            ),
            true,
            ": OK",
        );
    }
    expect(
        lab.run(
            "openssl",
            &format!("{verify} -untrusted state.pem signing.pem"),
        ),
        false,
        "purpose",
    );

    for ca in ["state", "root"] {
        lab.write(&format!("{ca}.crl"), lab.pki.crl(ca).unwrap())
            .unwrap();
    }
    let by_crl = format!(
        "{verify} -untrusted state.pem -crl_check_all -CRLfile state.crl -CRLfile root.crl"
    );
    expect(
        lab.run("openssl", &format!("{by_crl} esrp.pem")),
        true,
        ": OK",
    );
    expect(
        lab.run("openssl", &format!("{by_crl} revoked.pem")),
        false,
        "certificate revoked",
    );

    for (name, ca, status) in [
        ("esrp", "state", "good"),
        ("revoked", "state", "revoked"),
        ("state", "root", "good"),
    ] {
        let url = lab.pki.url(ng911_testkit::Channel::Ocsp, ca);
        let flags = format!(
            "ocsp -no_proxy 127.0.0.1 -CAfile root.pem -issuer {ca}.pem -cert {name}.pem -url {url}"
        );
        let (is_success, output) = lab.run("openssl", &flags).unwrap();
        assert!(
            is_success
                && output.contains("verify OK")
                && output.contains(&format!(".pem: {status}")),
            "{output}"
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn we_judge_a_pki_that_only_openssl_made_with_its_responder() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    let port = openssl_pki(&lab);
    let verify = |rest: &str| {
        lab.run(
            &*NG911,
            &format!("verify --anchor o/root.pem --intermediates o/ica.pem --wait 20s {rest}"),
        )
    };
    for (file, is_admitted, text) in [
        ("good", true, "elementId/good.example/ESRP/example"),
        ("p384", true, "admitted"),
        ("ed25519", true, "admitted"),
        ("pss", true, "admitted"),
        ("rsa1024", false, "its key is RSA-1024"),
        (
            "under-weak",
            false,
            r#"CA "weak-ica.example": its key is RSA-1024"#,
        ),
        ("pss-odd", false, "RSASSA-PSS with unusual parameters"),
        ("sha1", false, "signed with RSA with SHA-1"),
        ("revoked", false, "by CRL"),
    ] {
        expect(
            verify(&format!(
                "--offline --require-status --crl o/all.crl o/{file}.pem"
            )),
            is_admitted,
            text,
        );
    }

    expect(
        verify("--offline --crl o/delta.crl o/good.pem"),
        true,
        "it is a delta CRL",
    );
    expect(
        verify("--offline --crl o/delta.crl o/revoked.pem"),
        false,
        "by CRL",
    );

    for signer in [
        "-rsigner o/responder.pem -rkey o/responder.key -resp_key_id",
        "-rsigner o/ica.pem -rkey o/ica.key -nmin 5",
    ] {
        let mut responder = lab
            .start(
                "openssl",
                &format!("ocsp -port {port} -index o/ica.txt -CA o/ica.pem {signer}"),
            )
            .unwrap();
        responder.word_after("waiting for OCSP").unwrap();
        expect(verify("o/good.pem"), true, "confirmed, by OCSP");
        expect(verify("o/revoked.pem"), false, "(keyCompromise), by OCSP");
    }

    let flags = "--anchors o/root.pem --identity o/aes.pfx --password-file o/password";
    let mut psap = lab
        .start(
            PSAP,
            &format!("{flags} serve --https 127.0.0.1:0 --sip 127.0.0.1:0"),
        )
        .unwrap();
    let url = format!("https://{}/whoami", psap.word_after("https ").unwrap());
    for name in ["p384", "ed25519"] {
        expect(
            lab.run(
                ESRP,
                &format!("--anchors o/root.pem --identity o/{name}.all get {url}"),
            ),
            true,
            &format!("{name}.example"),
        );
    }
}

#[test]
#[ignore = "needs openssl and NG911_CORPUS"]
fn corpus_responses_read_as_it_reads_them() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    let folder = std::path::PathBuf::from(std::env::var("NG911_CORPUS").unwrap()).join("ocsp");
    let mut counts = Vec::new();
    for path in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if ["-ca.der", "-crt.der"]
            .iter()
            .any(|end| path.to_str().unwrap().ends_with(end))
        {
            continue;
        }
        let der = std::fs::read(&path).unwrap();
        lab.write("response", &der).unwrap();
        let (_, text) = lab
            .run("openssl", "ocsp -respin response -resp_text -noverify")
            .unwrap();
        let response = match OcspResponse::from_der(&der) {
            Ok(response) => response,
            Err(error) => {
                let theirs = text
                    .split_once("Responder Error: ")
                    .unwrap()
                    .1
                    .split(' ')
                    .next()
                    .unwrap();
                assert!(
                    error.to_string().to_lowercase().contains(theirs),
                    "{error}: {text}"
                );
                continue;
            }
        };
        let blocks: Vec<_> = text
            .split("\nCertificate:")
            .next()
            .unwrap()
            .split("Certificate ID:")
            .skip(1)
            .collect();
        assert_eq!(response.entries().count(), blocks.len());
        counts.push(blocks.len());
        for (entry, block) in response.entries().zip(blocks) {
            let field = |name| {
                block
                    .lines()
                    .find_map(|line| line.trim().strip_prefix(name))
            };
            let time = |name| field(name).map(|text| unix_time(&lab, text));
            assert_eq!(
                entry.serial.to_string().trim_start_matches('0'),
                field("Serial Number: ").unwrap().trim_start_matches('0')
            );
            assert_eq!(Some(entry.this_update.unix()), time("This Update: "));
            assert_eq!(entry.next_update.map(|t| t.unix()), time("Next Update: "));
            let ours = match entry.status {
                OcspStatus::Good => ("good", None),
                OcspStatus::Revoked(revocation) => ("revoked", Some(revocation.time.unix())),
                _ => ("unknown", None),
            };
            assert_eq!(
                ours,
                (field("Cert Status: ").unwrap(), time("Revocation Time: "))
            );
        }
    }
    assert_eq!((counts.len(), counts.iter().max()), (8, Some(&20)));
}

fn unix_time(lab: &Lab, text: &str) -> i64 {
    lab.write("date", text).unwrap();
    lab.run("date", "-f date +%s")
        .unwrap()
        .1
        .trim()
        .parse()
        .unwrap()
}
