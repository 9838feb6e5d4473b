use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicIsize, Ordering};
use std::time::SystemTime;

use crate::support::*;

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(folder.join("v1"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    all.filter(|path| path.extension().is_some_and(|own| own == extension))
        .collect()
}

#[tokio::test]
async fn evidence_outlives_a_restart_in_an_outage() {
    for (only, later) in [(Flaw::NoCrlUrl, "unchecked"), (Flaw::NoOcspUrl, "stale")] {
        let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
        pki.issue(Spec::new(Kind::Responder, "ocsp.test").lifetime(DAY))
            .unwrap();
        let [good, revoked] = [(); 2].map(|()| pki.issue(esrp().flaw(only)).unwrap());
        pki.revoke(revoked.name()).unwrap();
        let judge = judge(&pki).cache_dir(folder.path());
        let first = judge.clone().build().unwrap();
        assert_eq!(outcome(&pki, &first, &good).await, "confirmed");
        assert_eq!(outcome(&pki, &first, &revoked).await, "revoked");
        eventually(async || {
            files(folder.path(), "revoked").len() + files(folder.path(), "crl").len() == 2
        })
        .await;

        // The first stays up and unaware, as a second process on the same folder would.
        outage(&pki, Fault::Down);
        for (elapsed, expected) in [(HOUR, "confirmed"), (2 * DAY, later)] {
            pki.clock().advance(elapsed);
            let restarted = judge.clone().build().unwrap();
            assert_eq!(outcome(&pki, &restarted, &good).await, expected);
            assert_eq!(outcome(&pki, &restarted, &revoked).await, "revoked");
        }
    }
}

#[tokio::test]
async fn a_crl_is_replaced_on_disk_unless_its_successor_omits_a_revocation() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let [good, revoked] = [(); 2].map(|()| {
        pki.issue_under("root", esrp().flaw(Flaw::NoOcspUrl))
            .unwrap()
    });
    let judge = judge(&pki).cache_dir(folder.path());
    let first = judge.clone().build().unwrap();
    assert_eq!(outcome(&pki, &first, &good).await, "confirmed");
    eventually(async || files(folder.path(), "crl").len() == 1).await;
    let original = files(folder.path(), "crl").remove(0);

    pki.revoke(revoked.name()).unwrap();
    pki.clock().advance(RECHECK);
    eventually(async || !original.exists()).await;
    pki.reinstate(revoked.name()).unwrap();
    pki.clock().advance(RECHECK);
    eventually(async || files(folder.path(), "crl").len() == 2).await;

    assert_eq!(
        outcome(&pki, &judge.build().unwrap(), &revoked).await,
        "revoked"
    );
}

#[tokio::test]
async fn the_last_crl_to_list_a_presented_certificate_stays_until_that_expires() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let [good, revoked] = [(); 2].map(|()| {
        let spec = esrp().flaw(Flaw::NoOcspUrl);
        pki.issue_under("root", spec).unwrap()
    });
    pki.revoke(revoked.name()).unwrap();
    pki.set_habits(|habits| habits.extra_crl_entries = 2000);
    let builder = judge(&pki).cache_dir(folder.path());
    let crls = || files(folder.path(), "crl").len();

    let first = builder.clone().build().unwrap();
    assert_eq!(outcome(&pki, &first, &revoked).await, "revoked");
    drop(first);

    // The CA forgets it. Each later CRL drops another entry too, and so is worth a file.
    pki.reinstate(revoked.name()).unwrap();
    let second = builder.clone().build().unwrap();
    eventually(async || {
        pki.set_habits(|habits| habits.extra_crl_entries -= 1);
        pki.clock().advance(RECHECK);
        outcome(&pki, &second, &good).await;
        crls() >= 12
    })
    .await;
    drop(second);

    let third = builder.clone().build().unwrap();
    assert_eq!(outcome(&pki, &third, &revoked).await, "revoked");
    assert_eq!(outcome(&pki, &third, &good).await, "confirmed");
    drop(third);

    let offline = builder.fetch(false);
    eventually(async || offline.clone().build().is_ok() && crls() == 9).await;
    pki.clock().advance(200 * DAY);
    eventually(async || offline.clone().build().is_ok() && crls() == 8).await;
}

/// Acts as another process that replaces the CRL, once the time has been read so often.
#[derive(Debug)]
struct Meddler(PathBuf, AtomicIsize);

impl Clock for Meddler {
    fn now(&self) -> SystemTime {
        if self.1.fetch_sub(1, Ordering::SeqCst) == 0 {
            let crl = files(&self.0, "crl").remove(0);
            fs::rename(&crl, crl.with_extension("next.crl")).unwrap();
        }
        SystemTime::now()
    }
}

#[tokio::test]
async fn a_crl_that_is_replaced_during_start_up_is_not_missed() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let leaves = [Flaw::NoCrlUrl, Flaw::NoOcspUrl]
        .map(|only| pki.issue_under("root", esrp().flaw(only)).unwrap());
    leaves
        .iter()
        .for_each(|leaf| pki.revoke(leaf.name()).unwrap());
    let judge = judge(&pki).cache_dir(folder.path());
    let first = judge.clone().build().unwrap();
    for (leaf, extension) in leaves.iter().zip(["revoked", "crl"]) {
        assert_eq!(outcome(&pki, &first, leaf).await, "revoked");
        eventually(async || files(folder.path(), extension).len() == 1).await;
    }
    for reads in 0..4 {
        let clock = Meddler(folder.path().into(), reads.into());
        let restarted = judge.clone().fetch(false).clock(clock).build().unwrap();
        assert_eq!(
            outcome(&pki, &restarted, &leaves[1]).await,
            "revoked",
            "{reads}"
        );
    }
}

#[tokio::test]
async fn a_damaged_or_altered_file_is_not_believed_and_service_goes_on() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.clear(),
        |bytes| bytes.truncate(bytes.len() - 1),
        |bytes| *bytes.last_mut().unwrap() ^= 1,
        |bytes| bytes[11] = b'9',
    ];
    for damage in damages {
        let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
        let leaf = pki.issue_under("root", esrp()).unwrap();
        let judge = judge(&pki).cache_dir(folder.path());
        assert_eq!(
            outcome(&pki, &judge.clone().build().unwrap(), &leaf).await,
            "confirmed"
        );
        let all = || [files(folder.path(), "ocsp"), files(folder.path(), "crl")].concat();
        eventually(async || all().len() == 2).await;

        for path in all() {
            let mut bytes = fs::read(&path).unwrap();
            assert!(bytes.starts_with(br#"{"version":1,"#));
            damage(&mut bytes);
            fs::write(path, bytes).unwrap();
        }
        outage(&pki, Fault::Down);
        assert_eq!(
            outcome(&pki, &judge.build().unwrap(), &leaf).await,
            "unchecked"
        );
    }
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_stops_nothing() {
    let (pki, file) = (
        standard_pki(&["esrp", "revoked"]),
        tempfile::NamedTempFile::new().unwrap(),
    );
    let judge = judge(&pki)
        .cache_dir(file.path().join("cache"))
        .build()
        .unwrap();
    assert_eq!(
        outcome(&pki, &judge, &pki.get("esrp").unwrap()).await,
        "confirmed"
    );
    assert_eq!(
        outcome(&pki, &judge, &pki.get("revoked").unwrap()).await,
        "revoked"
    );
}

#[tokio::test]
async fn the_folder_is_bounded_keeps_revocations_longest_and_is_pruned() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let mut limits = Limits::default();
    limits.cache_bytes = 3 * 4096;
    let judge = judge(&pki).cache_dir(folder.path()).limits(limits);
    let first = judge.clone().build().unwrap();
    let leaves = [(); 8].map(|()| {
        pki.issue_under("root", esrp().flaw(Flaw::NoCrlUrl))
            .unwrap()
    });
    pki.revoke(leaves[0].name()).unwrap();
    for leaf in &leaves {
        outcome(&pki, &first, leaf).await;
    }
    let counts = || ["revoked", "ocsp"].map(|extension| files(folder.path(), extension).len());
    eventually(async || counts() == [1, 2]).await;

    outage(&pki, Fault::Down);
    pki.clock().advance(200 * DAY);
    eventually(async || judge.clone().build().is_ok() && counts() == [0, 0]).await;
}

#[tokio::test]
async fn a_replayed_good_does_not_overwrite_a_hold() {
    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    let [held, later] = [(); 2].map(|()| {
        pki.issue_under("root", esrp().flaw(Flaw::NoCrlUrl))
            .unwrap()
    });
    pki.revoke_for(held.name(), RevocationReason::CERTIFICATE_HOLD)
        .unwrap();
    let judge = judge(&pki).cache_dir(folder.path());
    let first = judge.clone().build().unwrap();
    assert_eq!(outcome(&pki, &first, &held).await, "revoked");

    // The third request shows that the second was answered, and the next file that it was dealt with.
    pki.set_fault(Channel::Ocsp, Fault::Replayed);
    eventually(async || {
        pki.clock().advance(Duration::from_secs(30));
        pki.requests(Channel::Ocsp, held.name()) >= 3
    })
    .await;
    assert_eq!(outcome(&pki, &first, &later).await, "confirmed");
    eventually(async || files(folder.path(), "ocsp").len() == 2).await;
    outage(&pki, Fault::Down);
    assert_eq!(
        outcome(&pki, &judge.build().unwrap(), &held).await,
        "revoked"
    );
}

#[tokio::test]
async fn a_write_that_fails_is_made_again() {
    for (only, extension) in [(Flaw::NoCrlUrl, "revoked"), (Flaw::NoOcspUrl, "crl")] {
        let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
        let revoked = pki.issue_under("root", esrp().flaw(only)).unwrap();
        pki.revoke(revoked.name()).unwrap();
        let builder = judge(&pki).cache_dir(cache.path());
        let first = builder.clone().build().unwrap();

        cache.set_failing(true).unwrap();
        assert_eq!(outcome(&pki, &first, &revoked).await, "revoked");
        outage(&pki, Fault::Down);
        cache.set_failing(false).unwrap();

        // The first stays up, so this owes nothing to a flush at its exit.
        eventually(async || files(&cache.path(), extension).len() == 1).await;
        let second = builder.build().unwrap();
        assert_eq!(outcome(&pki, &second, &revoked).await, "revoked");
    }
}

#[tokio::test]
async fn what_is_not_yet_written_is_flushed_at_exit() {
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    let judge = judge(&pki).cache_dir(cache.path()).build().unwrap();

    cache.set_failing(true).unwrap();
    for _ in 0..10 {
        let revoked = pki.issue_under("root", esrp().flaw(Flaw::NoCrlUrl));
        let revoked = revoked.unwrap();
        pki.revoke(revoked.name()).unwrap();
        assert_eq!(outcome(&pki, &judge, &revoked).await, "revoked");
    }

    cache.set_failing(false).unwrap();
    drop(judge);
    assert_eq!(files(&cache.path(), "revoked").len(), 10);
}

#[tokio::test]
async fn of_the_crls_that_came_while_the_disk_failed_only_the_last_is_kept() {
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    let [good, revoked] = [(); 2].map(|()| {
        let spec = esrp().flaw(Flaw::NoOcspUrl);
        pki.issue_under("root", spec).unwrap()
    });
    let builder = judge(&pki).cache_dir(cache.path());
    let first = builder.clone().build().unwrap();
    assert_eq!(outcome(&pki, &first, &good).await, "confirmed");
    eventually(async || files(&cache.path(), "crl").len() == 1).await;

    cache.set_failing(true).unwrap();
    eventually(async || {
        pki.clock().advance(RECHECK);
        pki.requests(Channel::Crl, "root") >= 3
    })
    .await;
    pki.revoke(revoked.name()).unwrap();
    eventually(async || {
        pki.clock().advance(Duration::from_secs(60));
        outcome(&pki, &first, &revoked).await == "revoked"
    })
    .await;
    outage(&pki, Fault::Down);
    cache.set_failing(false).unwrap();

    drop(first);
    eventually(async || files(&cache.path(), "crl").len() == 1).await;
    let second = builder.build().unwrap();
    assert_eq!(outcome(&pki, &second, &revoked).await, "revoked");
}

/// Writes each kind of file as version 0.1.0 did, with no help from the code that reads it.
#[tokio::test]
async fn a_cache_in_the_released_format_opens_whole() {
    use ng911_tls::pki::{Crl, Fingerprint};

    let (pki, folder) = (TestPki::new().unwrap(), tempfile::tempdir().unwrap());
    fs::create_dir(folder.path().join("v1")).unwrap();
    let now = pki.clock().timestamp().unix();
    let write = |name: String, ca: &Certificate, fields: String, evidence: &[u8]| {
        let (keep_until, issuer) = (now + 86_400, hex::encode(ca.der()));
        let header = format!(
            r#"{{"version":1,"keep_until":{keep_until},"obtained":{now},{fields},"issuer":"{issuer}"}}"#
        );
        let name = format!("v1/{:.32}-{name}", ca.subject_id());
        let path = folder.path().join(name);
        fs::write(&path, [header.as_bytes(), b"\n", evidence].concat()).unwrap();
        path
    };

    let mut expected = Vec::new();
    let hold = Some(RevocationReason::CERTIFICATE_HOLD);
    let stolen = Some(RevocationReason::KEY_COMPROMISE);
    for (reason, extension, origin, status) in [
        (None, "ocsp", r#""http://127.0.0.1/ocsp""#, "confirmed"),
        (None, "ocsp", "null", "confirmed"),
        (hold, "ocsp", r#""http://127.0.0.1/ocsp""#, "revoked"),
        (stolen, "revoked", r#""http://127.0.0.1/ocsp""#, "revoked"),
    ] {
        let leaf = pki.issue(esrp()).unwrap();
        if let Some(reason) = reason {
            pki.revoke_for(leaf.name(), reason).unwrap();
        }
        let serial = leaf.certificate().serial().as_bytes();
        write(
            format!("{:.32}.{extension}", Fingerprint::of(serial)),
            &leaf.chain()[1],
            format!(r#""origin":{origin},"serial":"{}""#, hex::encode(serial)),
            &pki.ocsp_response(leaf.name()).unwrap(),
        );
        expected.push((leaf, status));
    }

    let listed = pki.issue_under("root", esrp()).unwrap();
    pki.revoke(listed.name()).unwrap();
    expected.push((listed, "revoked"));
    let crl = pki.crl("root").unwrap();
    let series = Fingerprint::of_parts([&[][..], &[0]]);
    let date = Crl::from_der(&crl).unwrap().this_update().unix();
    let crl_file = write(
        format!("{series:.16}_{date:012}-{:.32}.crl", Fingerprint::of(&crl)),
        &pki.anchor().unwrap(),
        r#""origin":"http://127.0.0.1/root.crl","serial":null"#.into(),
        &crl,
    );

    outage(&pki, Fault::Down);
    let judge = judge(&pki).cache_dir(folder.path()).build().unwrap();
    for (leaf, status) in &expected {
        assert_eq!(outcome(&pki, &judge, leaf).await, *status);
    }

    // Its files are also known by their names, and so are replaced.
    outage(&pki, None);
    pki.clock().advance(RECHECK);
    eventually(async || !crl_file.exists()).await;
}

#[tokio::test]
async fn more_revocations_come_back_from_the_folder_than_there_is_room_for_peers() {
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    let revoked = [(); 4].map(|()| pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap());
    let builder = judge(&pki).cache_dir(cache.path());
    let first = builder.clone().build().unwrap();
    for leaf in &revoked {
        pki.revoke(leaf.name()).unwrap();
        assert_eq!(outcome(&pki, &first, leaf).await, "revoked");
    }
    drop(first);

    outage(&pki, Fault::Down);
    let mut limits = Limits::default();
    limits.cached_peers = 1;
    let restarted = builder.limits(limits).build().unwrap();
    for leaf in &revoked {
        assert_eq!(outcome(&pki, &restarted, leaf).await, "revoked");
    }
}
