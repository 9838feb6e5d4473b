//! What each end is told of a refusal.

use crate::support::*;

#[tokio::test]
async fn each_refusal_sends_the_fitting_alert() {
    use AlertDescription::*;
    let rows = [
        ("expired", CertificateExpired),
        ("revoked", CertificateRevoked),
        ("foreign", UnknownCA),
        ("signing", UnsupportedCertificate),
        ("bad-signature", DecryptError),
        ("malformed-quad-id", BadCertificate),
        ("no-policy", AccessDenied),
        ("under-subscriber", CertificateUnknown),
    ];
    let pki = standard_pki(&rows.map(|(name, _)| name));
    for version in VERSIONS {
        let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
        // Only a revocation that is known during the handshake can have an alert.
        assert_eq!(
            outcome(&pki, &judge, &pki.get("revoked").unwrap()).await,
            "revoked"
        );
        for (name, alert) in rows {
            for purpose in [Purpose::Client, Purpose::Server] {
                let (_, theirs) =
                    attempt(&judge, &holder(&pki, &pki.get(name).unwrap()), purpose).await;
                assert!(
                    matches!(theirs, Err(HandshakeError::RefusedByPeer(a)) if a == alert),
                    "{name}: {theirs:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_refusal_says_which_certificate_which_check_and_by_what() {
    let pki = standard_pki(&["under-revoked-ica"]);
    pki.set_fault(Channel::Crl, Fault::Down);
    let other = holder(&pki, &pki.get("under-revoked-ica").unwrap());
    let error = attempt(&judge(&pki).build().unwrap(), &other, Purpose::Client)
        .await
        .0
        .unwrap_err();
    let text = error.refusal().unwrap().to_string();
    assert!(
        text.starts_with(
            r#"under-revoked-ica.state.test, through CA "revoked-ica.test ICA": revoked 20"#
        ),
        "{text}"
    );
    assert!(
        text.ends_with(&format!(
            "UTC (cACompromise), by OCSP from {}",
            pki.url(Channel::Ocsp, "root")
        )),
        "{text}"
    );
}
