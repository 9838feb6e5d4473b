use rustls::pki_types::PrivatePkcs8KeyDer;

use crate::support::*;

#[test]
fn a_bad_file_or_setting_is_named_with_its_cause() {
    let pki = standard_pki(&["esrp", "psap"]);
    let folder = tempfile::tempdir().unwrap();
    pki.save(&folder, Some("hunter2")).unwrap();
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("empty.pem"), "\n").unwrap();
    let anchored = || Ng911Tls::builder().anchors_file(path("anchors.pem"));
    let good = || anchored().identity_file(path("psap.pfx"), "hunter2");
    let pair = |chain, key| anchored().identity(Identity::file(path(chain)).key_file(path(key)));
    let keyless = || Identity::chain(pki.get("psap").unwrap().chain().to_vec());
    let mut no_fetches = Limits::default();
    no_fetches.fetches = 0;

    assert_eq!(good().build().unwrap().warnings(), [""; 0]);
    assert_eq!(pair("psap.pem", "psap.key").check().unwrap(), [""; 0]);
    for (builder, expected) in [
        (
            good().anchors_file(path("missing.pem")),
            "missing.pem: cannot be read: No such file",
        ),
        (
            good().anchors_file(path("empty.pem")),
            "empty.pem: it is empty",
        ),
        (
            good().anchors_file(path("psap.key")),
            "psap.key: it holds no certificate, only a private key",
        ),
        (
            good().crl_file(path("psap.pem")),
            "psap.pem: it holds no CRL, only certificates",
        ),
        (Ng911Tls::builder().anonymous(), "the trust store is empty"),
        (anchored(), "no identity"),
        (
            pair("psap.pem", "esrp.key"),
            "esrp.key: the private key does not match the certificate in /",
        ),
        (
            anchored().identity(Identity::file(path("psap.pem"))),
            "psap.pem: it holds no private key",
        ),
        (anchored().identity(keyless()), "none was given"),
        (
            anchored().identity(keyless().key(PrivatePkcs8KeyDer::from(vec![0x30, 0]).into())),
            "it is weak, malformed or of an unsupported kind (the certificate is for P-256)",
        ),
        (
            anchored().identity_file(path("psap.pfx"), "hunter3"),
            "psap.pfx: wrong password",
        ),
        (
            anchored().identity(Identity::file(path("psap.pfx"))),
            "psap.pfx: it is encrypted and needs a password",
        ),
        (
            good().recheck(Duration::from_millis(999)),
            "recheck: must be from 1s",
        ),
        (
            good().proxy("socks5://user:hunter2@proxy.test"),
            "proxy: it must begin with http://",
        ),
        (
            good().local_responder("ldap://a.test", []),
            "local_responder: ldap://a.test: only http",
        ),
        (good().limits(no_fetches), "fetches: must be at least 1"),
    ] {
        assert!(!format!("{builder:?}").contains("hunter"));
        let error = builder.build().unwrap_err().to_string();
        assert!(
            error.contains(expected) && !error.contains("hunter"),
            "{error}"
        );
    }
}

#[test]
fn an_identity_that_peers_would_refuse_is_a_warning() {
    let pki = standard_pki(&["expired"]);
    let warnings = holder(&pki, &pki.get("expired").unwrap()).warnings();
    assert!(
        warnings[0].contains("would refuse us: expired.state.test: expired"),
        "{warnings:?}"
    );
}

#[test]
fn an_expired_anchor_is_a_warning() {
    let pki = TestPki::new().unwrap();
    assert_eq!(pki.trust().unwrap().check().unwrap(), [""; 0]);
    pki.clock().advance(Duration::from_secs(50 * 365 * 86_400));
    let warnings = pki.trust().unwrap().check().unwrap();
    assert!(warnings[0].contains("is valid only from"), "{warnings:?}");
}

/// Counts who still holds it.
#[derive(Debug)]
struct HeldClock(std::sync::Arc<TestClock>);

impl Clock for HeldClock {
    fn now(&self) -> std::time::SystemTime {
        self.0.now()
    }
}

#[tokio::test]
async fn the_background_thread_has_ended_when_the_last_user_is_dropped() {
    let pki = TestPki::new().unwrap();
    outage(&pki, Fault::Hanging);
    let clock = std::sync::Arc::new(pki.clock().clone());
    let builder = pki.tls(&pki.issue(esrp()).unwrap()).unwrap();
    let tls = builder.clock(HeldClock(clock.clone())).build().unwrap();
    let verifier = tls.client_verifier();

    // The thread is in the middle of asking about our own certificate.
    eventually(async || pki.requests(Channel::Crl, "root") > 0).await;
    drop(tls);
    assert!(std::sync::Arc::strong_count(&clock) > 1);

    drop(verifier);
    assert_eq!(std::sync::Arc::strong_count(&clock), 1);
}
