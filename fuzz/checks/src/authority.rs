//! The CA that evidence is checked against, and stand-ins for signatures, which no fuzzer can make.

use std::sync::LazyLock;

use der::Decode;
use ng911_pki::{Algorithms, Certificate, Serial, ocsp_request};
use ng911_testkit::{Error, KeyKind, Manifest, TestPki};
use rustls::pki_types::{
    AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm, alg_id,
};

/// Stands in an OCSP input for the hash of the CA's key, which is new in each process.
pub(crate) const KEY_HASH: &[u8; 20] = b"<hash of the CA key>";

pub(crate) struct Authority {
    /// It has the name of the CA in the seeds and another key, so it has signed no input.
    pub(crate) ca: Certificate,
    pub(crate) root: Certificate,
    pub(crate) leaf: Certificate,
    pub(crate) id: x509_ocsp::CertId,
}

pub(crate) static AUTHORITY: LazyLock<Authority> = LazyLock::new(|| {
    let pki = pki(&Manifest::standard().unwrap().only(&["psap"])).unwrap();
    let get = |name| pki.get(name).unwrap().certificate().clone();
    Authority {
        id: cert_id(&get("state")),
        ca: get("state"),
        root: get("root"),
        leaf: get("psap"),
    }
});

pub(crate) fn pki(manifest: &Manifest) -> Result<TestPki, Error> {
    let options = TestPki::options().key_kind(KeyKind::P256).without_service();
    options
        .address(([127, 0, 0, 1], 9110).into())
        .build(manifest)
}

pub(crate) fn cert_id(ca: &Certificate) -> x509_ocsp::CertId {
    let request = ocsp_request(ca, &Serial::from_bytes(&[1])).unwrap();
    let mut request = x509_ocsp::OcspRequest::from_der(&request).unwrap();
    request.tbs_request.request_list.remove(0).req_cert
}

pub(crate) static REAL: LazyLock<Algorithms> = LazyLock::new(|| {
    rustls::crypto::aws_lc_rs::default_provider()
        .signature_verification_algorithms
        .all
});

/// Takes any signature.
pub(crate) const CREDULOUS: Algorithms = &[
    &Pretend(alg_id::ECDSA_P256, alg_id::ECDSA_SHA256, |_, _| true),
    &Pretend(alg_id::RSA_ENCRYPTION, alg_id::RSA_PKCS1_SHA256, |_, _| {
        true
    }),
];

/// Takes an even signature as the CA's and an odd one as anyone else's, so that an input can
/// choose its signer.
pub(crate) const BY_PARITY: Algorithms = &[&Pretend(
    alg_id::ECDSA_P256,
    alg_id::ECDSA_SHA256,
    |key, signature| {
        AUTHORITY.ca.public_key().ends_with(key) == signature.last().is_some_and(|b| b % 2 == 0)
    },
)];

#[derive(Debug)]
struct Pretend(
    AlgorithmIdentifier,
    AlgorithmIdentifier,
    fn(&[u8], &[u8]) -> bool,
);

impl SignatureVerificationAlgorithm for Pretend {
    fn verify_signature(&self, key: &[u8], _: &[u8], sign: &[u8]) -> Result<(), InvalidSignature> {
        self.2(key, sign).then_some(()).ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.0
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.1
    }
}
