//! One PKI with the policy's RSA keys, and good certificates to spoil.

use std::sync::LazyLock;
use std::time::Duration;

use der::asn1::ObjectIdentifier as Oid;
use der::{Decode, Encode};
use ng911_pki::Certificate;
use ng911_pki::lint::{self, Report};
use ng911_testkit::{Key, Kind, Manifest, Spec, TestPki};
use x509_cert::TbsCertificate;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage};

pub(crate) const DAY: Duration = Duration::from_secs(86_400);

pub(crate) const AIA: &str = "1.3.6.1.5.5.7.1.1";
pub(crate) const AKI: &str = "2.5.29.35";
pub(crate) const BASIC_CONSTRAINTS: &str = "2.5.29.19";
pub(crate) const CRL_POINTS: &str = "2.5.29.31";
pub(crate) const EKU: &str = "2.5.29.37";
pub(crate) const KEY_USAGE: &str = "2.5.29.15";
pub(crate) const POLICIES: &str = "2.5.29.32";
pub(crate) const SAN: &str = "2.5.29.17";
pub(crate) const SIA: &str = "1.3.6.1.5.5.7.1.11";
pub(crate) const SKI: &str = "2.5.29.14";

pub(crate) const NONE: [&str; 0] = [];

/// The standard manifest's good certificates: name, issuer and profile.
pub(crate) const GOOD: [(&str, &str, &str); 20] = [
    ("root", "root", "root"),
    ("root-2", "root-2", "root"),
    ("root-new-with-old", "root", "rollover"),
    ("root-old-with-new", "root-2", "rollover"),
    ("state", "root", "ICA"),
    ("state-2", "root-new-with-old", "ICA"),
    ("region", "state", "ICA"),
    ("county", "region", "ICA"),
    ("city", "county", "ICA"),
    ("responder", "state", "responder"),
    ("psap", "state", "Element"),
    ("esrp", "state", "Element"),
    ("bcf", "state", "Element"),
    ("lis", "state", "Element"),
    ("tier-5", "city", "Element"),
    ("rollover", "state-2", "Element"),
    ("ecrf", "state", "Service"),
    ("agency", "county", "Agency"),
    ("agent", "county", "Agent"),
    ("signing", "state", "Signing"),
];

pub(crate) static PKI: LazyLock<TestPki> = LazyLock::new(|| {
    let manifest = Manifest::standard()
        .unwrap()
        .only(&GOOD.map(|(name, ..)| name));
    let options = TestPki::options()
        .address(([127, 0, 0, 1], 8911).into())
        .without_service();
    options.build(&manifest).unwrap()
});

pub(crate) fn certificate(name: &str) -> Certificate {
    PKI.get(name).unwrap().certificate().clone()
}

pub(crate) fn key(name: &str) -> Key {
    PKI.get(name).unwrap().key().unwrap().clone()
}

pub(crate) fn ids(report: &Report) -> Vec<&'static str> {
    report
        .findings
        .iter()
        .map(|finding| finding.rule.id)
        .collect()
}

/// A rule, the report of a twin that keeps it, and that of one that breaks it.
#[derive(Clone)]
pub(crate) struct Row {
    pub(crate) rule: &'static str,
    pub(crate) good: Report,
    pub(crate) flawed: Report,
}

/// A certificate yet to be issued.
#[derive(Clone)]
pub(crate) struct Draft {
    spec: Spec,
    issuer: Option<&'static str>,
    shows_issuer: bool,
}

pub(crate) fn root() -> Draft {
    Draft::new(Spec::new(Kind::Root, "pca.test").key(&key("root-2")), None)
}

pub(crate) fn rollover() -> Draft {
    Draft::new(
        Spec::new(Kind::Rollover, "pca.test").key(&key("root-2")),
        Some("root"),
    )
    .with(|spec| spec.subject("O=Test, OU=PCA-2, CN=PCA Root"))
}

pub(crate) fn ica() -> Draft {
    Draft::new(
        Spec::new(Kind::Ica, "ica.test").key(&key("city")),
        Some("root"),
    )
}

pub(crate) fn agency() -> Draft {
    leaf(Spec::new(Kind::Agency, "county.test").roles(["PSAP"]))
}

pub(crate) fn agent() -> Draft {
    leaf(Spec::new(Kind::Agent, "taker@county.test").roles(["CallTaking"]))
}

pub(crate) fn element() -> Draft {
    leaf(Spec::element("esrp.test", ["ESRP"]))
}

pub(crate) fn service() -> Draft {
    leaf(Spec::new(Kind::Service, "ecrf.test").roles(["ECRF"]))
}

pub(crate) fn signing() -> Draft {
    leaf(Spec::new(Kind::Signing, "esrp.test").roles(["ESRP"])).with(|s| s.key(&key("signing")))
}

pub(crate) fn responder() -> Draft {
    leaf(Spec::new(Kind::Responder, "ocsp.test"))
}

fn leaf(spec: Spec) -> Draft {
    Draft::new(spec.key(&key("psap")), Some("state"))
}

impl Draft {
    fn new(spec: Spec, issuer: Option<&'static str>) -> Self {
        Self {
            spec,
            issuer,
            shows_issuer: true,
        }
    }

    pub(crate) fn with(self, change: impl FnOnce(Spec) -> Spec) -> Self {
        Self {
            spec: change(self.spec),
            ..self
        }
    }

    pub(crate) fn under(self, issuer: &'static str) -> Self {
        Self {
            issuer: Some(issuer),
            ..self
        }
    }

    pub(crate) fn self_signed(self) -> Self {
        Self {
            issuer: None,
            ..self
        }
    }

    /// Lints without the issuer's certificate.
    pub(crate) fn alone(self) -> Self {
        Self {
            shows_issuer: false,
            ..self
        }
    }

    pub(crate) fn report(&self) -> Report {
        self.lint(&self.issue())
    }

    /// A row whose flawed twin is another draft.
    pub(crate) fn versus(self, rule: &'static str, change: impl FnOnce(Self) -> Self) -> Row {
        Row {
            rule,
            good: self.report(),
            flawed: change(self).report(),
        }
    }

    /// A row whose flaw the test kit can make.
    pub(crate) fn flawed(self, rule: &'static str, change: impl FnOnce(Spec) -> Spec) -> Row {
        self.versus(rule, |draft| draft.with(change))
    }

    /// A row whose flaw is put in after signing.
    pub(crate) fn edited(self, rule: &'static str, edit: impl FnOnce(&mut TbsCertificate)) -> Row {
        self.rewritten(rule, |certificate| edit(&mut certificate.tbs_certificate))
    }

    /// The same, for a flaw outside the signed part.
    pub(crate) fn rewritten(
        self,
        rule: &'static str,
        edit: impl FnOnce(&mut x509_cert::Certificate),
    ) -> Row {
        let good = self.issue();
        let mut fields = x509_cert::Certificate::from_der(good.der()).unwrap();
        edit(&mut fields);
        let flawed = Certificate::from_der(&fields.to_der().unwrap()).unwrap();
        Row {
            rule,
            good: self.lint(&good),
            flawed: self.lint(&flawed),
        }
    }

    fn issue(&self) -> Certificate {
        let credential = match self.issuer {
            Some(issuer) => PKI.issue_under(issuer, self.spec.clone()),
            None => self.spec.self_signed(),
        };
        credential.unwrap().certificate().clone()
    }

    fn lint(&self, subject: &Certificate) -> Report {
        let issuer = self.issuer.filter(|_| self.shows_issuer).map(certificate);
        lint::certificate(subject, issuer.as_ref())
    }
}

pub(crate) fn constraints(spec: Spec, ca: bool, path_len_constraint: Option<u8>) -> Spec {
    let value = BasicConstraints {
        ca,
        path_len_constraint,
    };
    spec.extension(BASIC_CONSTRAINTS, true, value.to_der().unwrap())
}

pub(crate) fn purposes(spec: Spec, oids: &[Oid]) -> Spec {
    spec.extension(EKU, true, ExtendedKeyUsage(oids.to_vec()).to_der().unwrap())
}
