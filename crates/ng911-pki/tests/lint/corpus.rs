//! Other people's certificates and CRLs, in the folder that `NG911_CORPUS` names.

use std::path::PathBuf;

use ng911_pki::lint::{self, Report};
use ng911_pki::{Certificate, Loader};

use crate::fixture::ids;
use crate::reports::assert_printable;

#[test]
#[ignore = "needs NG911_CORPUS"]
fn conformance_lab() {
    let root = load(corpus("conformance-lab/PCA.crt"));
    let report = lint::certificate(&root, None);
    assert_eq!(report.profile, "root");
    assert_has(
        &report,
        &[
            "key_algorithm",
            "signature_algorithm",
            "basic_constraints_missing",
        ],
    );

    let leaf = load(corpus("conformance-lab/bcf.ng911.test_PCA.crt"));
    let report = lint::certificate(&leaf, Some(&root));
    assert_eq!(report.profile, "end entity");
    assert_has(
        &report,
        &[
            "quad_id_missing",
            "lifetime",
            "ends_after_issuer",
            "issuer_not_ica",
        ],
    );
}

#[test]
#[ignore = "needs NG911_CORPUS"]
fn ng911lib() {
    for path in files("ng911lib") {
        let certificate = load(path);
        let report = lint::certificate(&certificate, Some(&certificate));
        assert_has(
            &report,
            &["issuer_not_ica", "lifetime", "key_usage_criticality"],
        );
    }
}

#[test]
#[ignore = "needs NG911_CORPUS"]
fn pkits() {
    for path in files("pkits/certs") {
        // A few are damaged on purpose, and are not certificates.
        let Ok(certificate) = Certificate::from_der(&std::fs::read(&path).unwrap()) else {
            continue;
        };
        let report = lint::certificate(&certificate, None);
        assert_printable(&report);
        assert!(
            !ids(&report).contains(&"malformed"),
            "{path:?}: {report:#?}"
        );
    }
    for path in files("pkits/crls") {
        assert_printable(&lint::crl(&std::fs::read(path).unwrap()));
    }
    assert_eq!(
        lint::crl(&std::fs::read(corpus("pkits/crls/GoodCACRL.crl")).unwrap()).findings,
        []
    );
}

fn assert_has(report: &Report, rules: &[&str]) {
    for rule in rules {
        assert!(ids(report).contains(rule), "no {rule} in {report:#?}");
    }
}

fn load(path: PathBuf) -> Certificate {
    Loader::new().read(path).unwrap().certificates().unwrap()[0].clone()
}

fn files(folder: &str) -> impl Iterator<Item = PathBuf> {
    corpus(folder)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
}

fn corpus(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("NG911_CORPUS").unwrap()).join(path)
}
