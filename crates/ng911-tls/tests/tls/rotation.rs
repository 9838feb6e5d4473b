use std::fs;

use crate::support::*;

#[cfg(unix)]
#[tokio::test(flavor = "multi_thread")]
async fn a_symlink_swap_under_steady_traffic_fails_no_connection() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let publish = |edition: &str| {
        let credential = esrp()
            .key_kind(KeyKind::P256)
            .signed_by(&pki.get("state").unwrap())
            .unwrap();
        credential.write(folder.path().join(edition), None).unwrap();
        std::os::unix::fs::symlink(edition, folder.path().join("next")).unwrap();
        fs::rename(folder.path().join("next"), folder.path().join("current")).unwrap();
        credential.certificate().clone()
    };
    publish("0");
    let file = |extension| {
        folder
            .path()
            .join(format!("current/esrp.state.test.{extension}"))
    };
    let rotating = pki
        .trust()
        .unwrap()
        .identity(Identity::file(file("pem")).key_file(file("key")))
        .build()
        .unwrap();
    let judge = judge(&pki).build().unwrap();
    let mut old_link = link(&judge, &rotating, Purpose::Server).await;
    let (inbound, outbound) = (
        (rotating.connector(), judge.acceptor()),
        (judge.connector(), rotating.acceptor()),
    );

    for edition in ["1", "2", "3"] {
        let new = publish(edition);
        eventually(async || {
            let (_, as_client) = connect(&inbound.0, &inbound.1).await;
            let (as_server, _) = connect(&outbound.0, &outbound.1).await;
            [as_client.unwrap(), as_server.unwrap()]
                .iter()
                .all(|s| *s.peer().unwrap().certificate() == new)
        })
        .await;
    }
    assert_open(&mut old_link.0, &mut old_link.1).await;
}

#[tokio::test]
async fn a_bad_or_half_written_set_keeps_the_old_one_and_says_why() {
    let (pki, folder) = (
        standard_pki(&["esrp", "psap", "expired"]),
        tempfile::tempdir().unwrap(),
    );
    pki.save(&folder, None).unwrap();
    let path = |name| folder.path().join(name);
    let whole = |name| {
        pki.get(name)
            .map(|c| c.key_pem().unwrap() + &c.chain_pem())
            .unwrap()
    };
    fs::write(path("own.pem"), whole("esrp")).unwrap();
    let builder = Ng911Tls::builder()
        .anchors_file(path("anchors.pem"))
        .identity(Identity::file(path("own.pem")));
    let (tls, judge) = (
        builder.watch_files(false).build().unwrap(),
        judge(&pki).build().unwrap(),
    );

    let new = whole("psap");
    for (content, cause) in [
        (
            new[..new.len() - 100].to_owned(),
            "own.pem: it is damaged or half written: PEM block 3 has no END line",
        ),
        (
            new[..new.rfind("-----BEGIN").unwrap()].to_owned(),
            "missing intermediate",
        ),
        (
            pki.get("esrp").unwrap().key_pem().unwrap() + &pki.get("psap").unwrap().chain_pem(),
            "does not match",
        ),
        (
            whole("expired"),
            "the new identity would be refused: expired.state.test: expired",
        ),
    ] {
        fs::write(path("own.pem"), content).unwrap();
        let error = tls.reload().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        let (stream, _far) = link(&judge, &tls, Purpose::Server).await;
        assert_eq!(
            stream.peer().unwrap().quad_id().unwrap().id(),
            "esrp.state.test"
        );
    }
    fs::write(path("own.pem"), new).unwrap();
    tls.reload().unwrap();
    assert_eq!(
        tls.certificate().as_ref(),
        Some(pki.get("psap").unwrap().certificate())
    );
}

#[tokio::test]
async fn a_root_rollover_drops_no_connection_at_any_step() {
    let pki = standard_pki(&["esrp", "rollover", "root-old-with-new"]);
    let get = |name| pki.get(name).unwrap();
    let own = pki.issue(esrp()).unwrap();
    let trusting = |roots: &[&str]| {
        let anchors = roots
            .iter()
            .map(|name| pki.get(name).unwrap().certificate().clone());
        let bridge = get("root-old-with-new").certificate().clone();
        Ng911Tls::builder()
            .anchors(anchors)
            .intermediates([bridge])
            .identity(own.identity().unwrap())
    };
    let judge = trusting(&["root"]).wait(HOUR).build().unwrap();
    let mut links = Vec::new();
    for roots in [&["root"][..], &["root", "root-2"], &["root-2"]] {
        judge.reconfigure(trusting(roots)).unwrap();
        for name in ["esrp", "rollover"] {
            let new = link(&judge, &holder(&pki, &get(name)), Purpose::Client).await;
            assert_eq!(
                new.0.peer().unwrap().status(),
                Status::Confirmed,
                "{name} under {roots:?}"
            );
            links.push(new);
        }
    }
    for (ours, theirs) in &mut links {
        eventually(async || {
            ours.peer().unwrap().path().last() == Some(get("root-2").certificate())
        })
        .await;
        assert_open(ours, theirs).await;
    }
}

#[tokio::test]
async fn two_cas_of_one_name_keep_their_own_crls() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let mut leaves = Vec::new();
    let mut crls = Vec::new();
    for ca in ["old-key", "new-key"] {
        pki.add(ca, Some("root"), ica().subject("CN=Re-keyed ICA"))
            .unwrap();
        let [good, revoked] =
            [(); 2].map(|()| pki.issue_under(ca, esrp().flaw(Flaw::NoOcspUrl)).unwrap());
        pki.revoke(revoked.name()).unwrap();
        leaves.extend([(good, "confirmed"), (revoked, "revoked")]);
        crls.extend(pki.crl(ca).unwrap());
    }
    let path = folder.path().join("all.crl");
    fs::write(&path, [crls, pki.crl("root").unwrap()].concat()).unwrap();
    for judge in [judge(&pki), judge(&pki).fetch(false).crl_file(path)] {
        let judge = judge.build().unwrap();
        for (leaf, expected) in &leaves {
            assert_eq!(outcome(&pki, &judge, leaf).await, *expected);
        }
    }
}

#[tokio::test]
async fn a_crl_file_does_not_confirm_for_another_ca_of_the_same_name() {
    let (pki, file) = (
        TestPki::new().unwrap(),
        tempfile::NamedTempFile::new().unwrap(),
    );
    let leaves = ["old-key", "new-key"].map(|ca| {
        pki.add(ca, Some("root"), ica().subject("CN=Re-keyed ICA"))
            .unwrap();
        pki.issue_under(ca, esrp()).unwrap()
    });
    fs::write(
        &file,
        ["old-key", "root"].map(|ca| pki.crl(ca).unwrap()).concat(),
    )
    .unwrap();
    let judge = judge(&pki)
        .fetch(false)
        .crl_file(file.path())
        .build()
        .unwrap();
    for (leaf, expected) in leaves.iter().zip(["confirmed", "unchecked"]) {
        assert_eq!(outcome(&pki, &judge, leaf).await, expected);
    }
}

#[tokio::test]
async fn a_superseded_ica_certificate_gives_way_to_its_replacement() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    let replacement = pki
        .issue_under(
            "root",
            ica()
                .twin_of(&pki.get("state").unwrap())
                .lifetime(100 * DAY),
        )
        .unwrap();
    pki.revoke_for("state", RevocationReason::SUPERSEDED)
        .unwrap();
    expect_everywhere(&pki, &judge(&pki), &leaf, "revoked").await;
    expect_everywhere(
        &pki,
        &judge(&pki).intermediates([replacement.certificate().clone()]),
        &leaf,
        "confirmed",
    )
    .await;
}

#[tokio::test]
async fn an_identity_that_is_dated_ahead_is_taken_when_its_time_comes() {
    let (pki, folder) = (
        standard_pki(&["esrp", "revoked"]),
        tempfile::tempdir().unwrap(),
    );
    let (own, crl) = (
        folder.path().join("own.pem"),
        folder.path().join("state.crl"),
    );
    let publish = |c: &Credential| fs::write(&own, c.key_pem().unwrap() + &c.chain_pem()).unwrap();
    publish(&pki.get("esrp").unwrap());
    fs::write(&crl, pki.crl("state").unwrap()).unwrap();
    let builder = pki
        .trust()
        .unwrap()
        .identity(Identity::file(&own))
        .crl_file(&crl);
    let tls = builder.fetch(false).build().unwrap();
    publish(&pki.get("revoked").unwrap());
    assert!(
        tls.reload()
            .unwrap_err()
            .to_string()
            .contains("revoked.state.test: revoked")
    );

    // Meanwhile, the set that cannot be used does not hold back a CRL.
    let early = pki
        .issue(esrp().not_before(pki.clock().timestamp() + HOUR))
        .unwrap();
    let stolen = pki.issue(esrp()).unwrap();
    pki.revoke(stolen.name()).unwrap();
    publish(&early);
    fs::write(&crl, pki.crl("state").unwrap()).unwrap();
    eventually(async || outcome(&pki, &tls, &stolen).await == "revoked").await;
    assert_eq!(
        tls.certificate().unwrap(),
        *pki.get("esrp").unwrap().certificate()
    );
    pki.clock().advance(2 * HOUR);
    eventually(async || tls.certificate().unwrap() == *early.certificate()).await;
}

#[tokio::test]
async fn an_ica_that_is_listed_beside_its_root_is_still_checked() {
    let pki = standard_pki(&["esrp", "under-revoked-ica", "tier-5"]);
    let ca = |name| pki.get(name).unwrap().certificate().clone();
    let judge = judge(&pki).anchors(["city", "revoked-ica", "state", "county"].map(ca));
    assert!(judge.check().unwrap()[0].contains("ica.county.state.test ICA is not a root"));
    let judge = judge.intermediates([ca("region")]).build().unwrap();
    assert_eq!(judge.warnings(), [""; 0]);
    for (name, expected) in [("esrp", "confirmed"), ("under-revoked-ica", "revoked")] {
        assert_eq!(
            outcome(&pki, &judge, &pki.get(name).unwrap()).await,
            expected
        );
    }
    let deep = holder(&pki, &pki.get("tier-5").unwrap());
    assert_eq!(
        link(&judge, &deep, Purpose::Client)
            .await
            .0
            .peer()
            .unwrap()
            .path()
            .len(),
        6
    );
}

#[test]
fn reconfigure_names_each_setting_that_it_leaves_out() {
    let pki = TestPki::new().unwrap();
    let base = judge(&pki).fetch(false);
    let tls = base.clone().build().unwrap();

    let mut limits = Limits::default();
    limits.sessions = 1;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let with = || base.clone();
    for (name, builder) in [
        ("require_confirmed", with().require_confirmed(true)),
        ("recheck", with().recheck(HOUR)),
        ("wait", with().wait(HOUR)),
        ("cache_dir", with().cache_dir("cache")),
        ("fetch", with().fetch(true)),
        (
            "local_responder",
            with().local_responder("http://127.0.0.1:1", []),
        ),
        ("proxy", with().proxy("http://me:secret@127.0.0.1:1")),
        (
            "ca_issuers_prefix",
            with().ca_issuers_prefix("http://127.0.0.1:1"),
        ),
        ("allow_aes_128", with().allow_aes_128(true)),
        ("ca_names", with().ca_names(true)),
        ("tls_versions", with().tls_versions(&VERSIONS[..1])),
        ("crypto_provider", with().crypto_provider(provider)),
        ("watch_files", with().watch_files(false)),
        ("limits", with().limits(limits)),
        ("clock", with().clock(tls.now())),
    ] {
        tls.reconfigure(builder).unwrap();
        // A reload of the files does not make it true.
        tls.reload().unwrap();

        let warnings = tls.warnings();
        let is_named = |warning: &str| warning.starts_with(&format!("`{name}` keeps the value"));
        assert!(
            matches!(&warnings[..], [only] if is_named(only)),
            "{name}: {warnings:?}"
        );
    }

    tls.reconfigure(judge(&pki).fetch(false)).unwrap();
    assert_eq!(tls.warnings(), [""; 0]);
}
