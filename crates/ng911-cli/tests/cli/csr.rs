use ng911_tls::pki::Loader;
use ng911_tls::{Identity, Ng911Tls};

use crate::support::*;

const QUAD_ID: &str = "--quad-id elementId/bcf.county.test/BCF/county.test";
const SUBJECT: &str = "--subject CN=bcf.county.test,O=County,C=US";

#[test]
fn a_new_key_is_encrypted_and_its_request_is_certified() {
    let site = Site::new();
    site.write("password", "secret\n");
    let flags = format!("csr {QUAD_ID} {SUBJECT} --key new.key --out new.csr");

    site.run(&format!("{flags} --generate p256"))
        .expect(2, "needs a password");
    let flags = format!("{flags} --password-file password");
    site.run(&format!("{flags} --generate p256"))
        .expect(0, "Wrote new.csr");

    let key = site.path().join("new.key");
    let locked = Loader::new().read(&key).unwrap_err().to_string();
    assert!(locked.ends_with("needs a password"), "{locked}");
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&key.metadata().unwrap()) & 0o777,
        0o600
    );

    // A renewal keeps the key, and may replace the earlier request.
    let before = std::fs::read(&key).unwrap();
    site.run(&format!("{flags} --generate p256"))
        .expect(2, "never overwritten");
    site.run(&flags).expect(0, "Wrote new.csr");
    assert_eq!(std::fs::read(&key).unwrap(), before);

    site.run("pki issue . mine --id bcf.county.test --role BCF --csr new.csr")
        .expect(0, "Issued");
    let identity = Identity::file(site.path().join("mine.pem"))
        .key_file(key)
        .password("secret");
    let builder = Ng911Tls::builder().anchors_file(site.path().join("root.pem"));
    assert_eq!(builder.identity(identity).check().unwrap(), [""; 0]);
}

#[test]
fn a_request_that_breaks_the_policy_leaves_no_file() {
    let site = Site::new();
    site.write("password", "secret");
    let subject = "--subject CN=a.test,O=County,C=US";

    for (flags, code, cause) in [
        (
            format!("--quad-id nonsense {subject}"),
            1,
            "quad_id_malformed",
        ),
        (
            format!("--quad-id elementId/a.test//b.test {subject}"),
            1,
            "role_missing",
        ),
        (
            format!("--quad-id elementId/a.test/BCF {subject}"),
            1,
            "owner_missing",
        ),
        (
            format!("--quad-id cAId/a.test/ICA/b.test {subject}"),
            1,
            "id_type",
        ),
        (
            format!("{QUAD_ID} --subject CN=bcf.county.test,O=County"),
            1,
            "country",
        ),
        (
            format!("{QUAD_ID} {SUBJECT} --dns other.test"),
            1,
            "dns_name_not_id",
        ),
        (
            format!("{QUAD_ID} {SUBJECT} --dns bcf.county.test --dns *.test"),
            1,
            "dns_name_wildcard",
        ),
        (format!("{QUAD_ID} --subject /C=US/CN=a"), 2, "RFC 4514"),
        (format!("{QUAD_ID} --subject CN=,C=US"), 2, "RFC 4514"),
    ] {
        let files = "--key new.key --generate p256 --password-file password --out new.csr";
        site.run(&format!("csr {flags} {files}"))
            .expect(code, cause);
        assert!(!site.path().join("new.key").exists() && !site.path().join("new.csr").exists());
    }
}

#[test]
fn a_slip_in_the_file_names_costs_nothing() {
    let site = Site::new();
    let chain = std::fs::read(site.path().join("esrp.pem")).unwrap();

    for (files, cause) in [
        (
            "--key esrp.key --out esrp.pem",
            "is not just an earlier request",
        ),
        (
            "--key new --generate p256 --out ./new",
            "name the same file",
        ),
        (
            "--key new --generate p256 --out absent/new.csr",
            "cannot write absent/new.csr",
        ),
        ("--key esrp.pem --out new.csr", "holds no private key"),
    ] {
        site.run(&format!("csr {QUAD_ID} {SUBJECT} {files}"))
            .expect(2, cause);
    }
    assert_eq!(std::fs::read(site.path().join("esrp.pem")).unwrap(), chain);

    let uri = "--key pkcs11:object=a?module-path=m&pin-value=8675309 --out new.csr";
    let run = site.run(&format!("csr {QUAD_ID} {SUBJECT} {uri}"));
    assert!(!run.expect(2, "not in the URI").err.contains("8675309"));
}
