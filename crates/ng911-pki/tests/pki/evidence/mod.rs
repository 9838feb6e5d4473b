//! OCSP responses and CRLs in forms that the test kit's service never sends.

use std::time::Duration;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use aws_lc_rs::{digest, rand::SystemRandom};
use der::asn1::{BitString, ObjectIdentifier as Oid, OctetString};
use der::oid::db::{rfc5280, rfc5912, rfc6960};
use der::{Decode, Encode};
use ng911_identity::Status;
use ng911_pki::{
    Algorithms, AuthenticCrl, Certificate, Crl, EvidenceError, OcspAnswer, OcspResponse,
    RevocationReason,
};
use ng911_testkit::{Credential, Kind, Spec, TestPki};
use x509_cert::crl::{CertificateList, RevokedCert, TbsCertList};
use x509_cert::ext::Extension;
use x509_ocsp::{BasicOcspResponse, CertStatus, ResponseData, RevokedInfo};

mod crl;
mod ocsp;

const ALGORITHMS: Algorithms = &[webpki::aws_lc_rs::ECDSA_P256_SHA256];
const HOUR: Duration = Duration::from_secs(3600);
const SECOND: Duration = Duration::from_secs(1);
/// How far a CA's clock may be ahead of ours.
const SKEW: Duration = Duration::from_secs(15 * 60);
const UNKNOWN: Oid = Oid::new_unwrap("1.3.6.1.4.1.32473.1");
const CRITICAL: &str = "it uses the critical extension 1.3.6.1.4.1.32473.1, which is not supported";

/// The reason for a revocation, if there is one, or why the evidence does not count.
type Verdict = Result<Option<RevocationReason>, String>;

const GOOD: Verdict = Ok(None);

struct Scene {
    pki: TestPki,
    ca: Credential,
    leaf: Credential,
}

impl Scene {
    fn new() -> Self {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue(Spec::element("esrp.test", ["ESRP"])).unwrap();
        Self {
            ca: pki.get("state").unwrap(),
            leaf,
            pki,
        }
    }

    fn sign(&self, body: &impl Encode) -> BitString {
        let key = self.ca.key().unwrap().der();
        let key = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, key.secret_der());
        let signature = key
            .unwrap()
            .sign(&SystemRandom::new(), &body.to_der().unwrap());
        BitString::from_bytes(signature.unwrap().as_ref()).unwrap()
    }

    fn response(&self) -> BasicOcspResponse {
        let der = self.pki.ocsp_response(self.leaf.name()).unwrap();
        let bytes = x509_ocsp::OcspResponse::from_der(&der)
            .unwrap()
            .response_bytes
            .unwrap();
        BasicOcspResponse::from_der(bytes.response.as_bytes()).unwrap()
    }

    fn judge(
        &self,
        basic: BasicOcspResponse,
        trusted: &[Certificate],
    ) -> Result<OcspAnswer, String> {
        let der = x509_ocsp::OcspResponse::successful(basic)
            .unwrap()
            .to_der()
            .unwrap();
        let (serial, now) = (
            self.leaf.certificate().serial(),
            self.pki.clock().timestamp(),
        );
        OcspResponse::from_der(&der)
            .and_then(|ocsp| ocsp.verify(self.ca.certificate(), serial, trusted, now, ALGORITHMS))
            .map_err(|error| error.to_string())
    }

    fn ocsp(&self, edit: impl FnOnce(&mut ResponseData)) -> Verdict {
        let mut basic = self.response();
        edit(&mut basic.tbs_response_data);
        basic.signature = self.sign(&basic.tbs_response_data);
        Ok(self
            .judge(basic, &[])?
            .revocation
            .map(|revocation| revocation.reason))
    }

    fn authentic(&self, edit: impl FnOnce(&mut TbsCertList)) -> Result<AuthenticCrl, String> {
        let mut crl = CertificateList::from_der(&self.pki.crl("state").unwrap()).unwrap();
        edit(&mut crl.tbs_cert_list);
        crl.signature = self.sign(&crl.tbs_cert_list);
        Crl::from_der(crl.to_der().unwrap())
            .and_then(|crl| crl.verify(self.ca.certificate(), ALGORITHMS))
            .map_err(|error| error.to_string())
    }

    fn crl(&self, edit: impl FnOnce(&mut TbsCertList)) -> Verdict {
        let entry = self
            .authentic(edit)?
            .revocation(self.leaf.certificate().serial());
        Ok(entry.map(|entry| entry.reason))
    }

    /// A CRL that lists the leaf once for each extension.
    fn listing(&self, extensions: &[Extension]) -> Verdict {
        let leaf = x509_cert::Certificate::from_der(self.leaf.certificate().der()).unwrap();
        self.crl(|crl| {
            let entry = |extension: &Extension| RevokedCert {
                serial_number: leaf.tbs_certificate.serial_number.clone(),
                revocation_date: crl.this_update,
                crl_entry_extensions: Some(vec![extension.clone()]),
            };
            crl.revoked_certificates = Some(extensions.iter().map(entry).collect());
        })
    }
}

fn extension(extn_id: Oid, critical: bool, value: &[u8]) -> Extension {
    Extension {
        extn_id,
        critical,
        extn_value: OctetString::new(value).unwrap(),
    }
}
