//! What strangers leave in memory. This replaces the allocator, so it is a program of its own.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use allocation_counter::measure;
use ng911_testkit::{Credential, Key, KeyKind, Spec, TestPki};
use ng911_tls::rustls::pki_types::UnixTime;
use ng911_tls::rustls::server::danger::ClientCertVerifier;
use ng911_tls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use ng911_tls::{Certificate, Requirement, rustls};

const STRANGERS: usize = 20;

fn element() -> Spec {
    Spec::element("esrp.test", ["ESRP"])
}

/// A certificate of about 50 kB, different each time.
fn padding() -> Certificate {
    let names = (0..2700).map(|number| format!("{number}.padding.test"));
    let credential = element().names(names).self_signed().unwrap();
    credential.certificate().clone()
}

fn padded_chains(member: &Credential) -> Vec<Vec<rustls::pki_types::CertificateDer<'static>>> {
    let chain = |_| {
        let certificates = member.chain().iter().cloned().chain([padding()]);
        certificates
            .map(|certificate| certificate.der().clone())
            .collect()
    };
    (0..STRANGERS).map(chain).collect()
}

#[track_caller]
fn assert_little_is_held(work: impl FnOnce()) {
    let held = measure(work).bytes_current;
    assert!(
        held < padding().bytes_held() as i64,
        "{held} bytes are held"
    );
}

#[test]
fn handshakes_without_the_key_leave_nothing_behind() {
    let pki = TestPki::new().unwrap();
    let acceptor = pki.element(["PSAP"]).unwrap().acceptor();
    let config = pki
        .trust()
        .unwrap()
        .fetch(false)
        .build()
        .unwrap()
        .client_config(Requirement::member());

    let key = Key::generate(KeyKind::P256).unwrap().der();
    let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&key).unwrap();
    let chains = padded_chains(&pki.issue(element()).unwrap());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();

    let refuse = |chain: &Vec<_>| {
        let mut config = config.clone();
        let identity = CertifiedKey::new(chain.clone(), key.clone());
        config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(identity));

        let (near, far) = tokio::io::duplex(1 << 17);
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
        let dial = async {
            _ = connector
                .connect("localhost".try_into().unwrap(), near)
                .await
        };
        let (outcome, ()) =
            runtime.block_on(async { tokio::join!(acceptor.accept_io(far, None), dial) });
        assert_eq!(
            outcome.unwrap_err().refusal().unwrap().reason().code(),
            "possession"
        );
    };

    // The first makes the acceptor's session cache, which has a fixed size.
    refuse(&chains[0]);
    assert_little_is_held(|| chains[1..].iter().for_each(refuse));
}

#[test]
fn a_bare_verifier_keeps_the_path_and_none_of_the_padding() {
    let pki = TestPki::new().unwrap();
    let verifier = pki.element(["PSAP"]).unwrap().client_verifier();
    let chains = padded_chains(&pki.issue(element()).unwrap());

    assert_little_is_held(|| {
        for chain in &chains {
            verifier
                .verify_client_cert(&chain[0], &chain[1..], UnixTime::now())
                .unwrap();
        }
    });
}

#[test]
fn a_certificate_weighs_what_it_holds() {
    let short_names = element()
        .names((0..10_000).map(|n| format!("n{n}")))
        .self_signed()
        .unwrap();
    let plain = element().self_signed().unwrap();

    for certificate in [short_names.certificate(), plain.certificate(), &padding()] {
        let mut copy = None;
        let held = measure(|| copy = Certificate::from_der(certificate.der()).ok()).bytes_current;
        let weight = copy.unwrap().bytes_held() as i64;
        assert!(
            (held..3 * held).contains(&weight),
            "{weight} for {held} bytes"
        );
    }
}
