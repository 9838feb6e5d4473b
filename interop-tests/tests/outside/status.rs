//! Status through Squid, and from CRLs that OpenSSL made and Python serves.

use std::time::Duration;

use ng911_interop_tests::{Process, free_port};
use ng911_testkit::{Channel, Credential, Flaw, Kind, Spec, eventually};
use ng911_tls::pki::{Loader, Purpose};
use ng911_tls::{Builder, Certificate, Ng911Tls, Profile, Requirement, Status};

use crate::*;

const WAIT: Duration = Duration::from_secs(20);

async fn status(judge: &Ng911Tls, chain: &[Certificate]) -> Status {
    let decision = judge.decide(chain, Purpose::Client, Requirement::member());
    let evidence = decision.await.evidence;
    evidence[0].status
}

/// A CA that lets caches keep its answers for a day, and a Squid in front of it.
struct BehindSquid {
    _squid: Process,
    lab: Lab,
    port: u16,
}

impl BehindSquid {
    fn new() -> Self {
        let lab = Lab::with(TestPki::new().unwrap()).unwrap();
        lab.pki.set_habits(|habits| habits.http_caching = true);

        let port = free_port().unwrap();
        let config = source("fixtures/squid.conf").replace("PORT", &port.to_string());
        lab.write("squid.conf", config).unwrap();
        let squid = lab.start("squid", &format!("-N -d1 -n s{port} -f squid.conf"));
        Self {
            _squid: squid.unwrap().listening(port).unwrap(),
            lab,
            port,
        }
    }

    fn judge(&self) -> Builder {
        let builder = self.lab.pki.trust().unwrap().wait(WAIT);
        builder.proxy(format!("http://127.0.0.1:{}", self.port))
    }

    /// A subscriber whose one source of status Squid is seen to have cached. Whether an OCSP
    /// request fits a GET depends on the CA's key, so this may take several CAs.
    async fn cached_subscriber(&self, channel: Channel) -> Credential {
        let pki = &self.lab.pki;
        for _ in 0..100 {
            let ca = pki.issue_under("root", Spec::new(Kind::Ica, "ica.test"));
            let (ca, spec) = (ca.unwrap(), Spec::element("esrp.test", ["ESRP"]));
            let leaf = match channel {
                Channel::Ocsp => pki.issue_under(ca.name(), spec.flaw(Flaw::NoCrlUrl)),
                _ => pki.issue_under(ca.name(), spec.flaw(Flaw::NoOcspUrl)),
            };
            let leaf = leaf.unwrap();

            for _ in 0..2 {
                let judge = self.judge().build().unwrap();
                assert_eq!(status(&judge, leaf.chain()).await, Status::Confirmed);
            }
            let about = if channel == Channel::Ocsp { &leaf } else { &ca };
            if pki.requests(channel, about.name()) == 1 {
                return leaf;
            }
        }
        panic!("Squid caches nothing from {channel:?}");
    }
}

#[tokio::test]
#[ignore = "needs squid"]
async fn squid_does_not_keep_a_revocation_from_us() {
    let scene = BehindSquid::new();
    for channel in [Channel::Crl, Channel::Ocsp] {
        let leaf = scene.cached_subscriber(channel).await;
        scene.lab.pki.revoke(leaf.name()).unwrap();

        // Squid goes by the real clock.
        let judge = scene.judge().recheck(Duration::from_secs(2));
        let judge = judge.build().unwrap();
        eventually(async || status(&judge, leaf.chain()).await == Status::Revoked).await;
    }
}

#[tokio::test]
#[ignore = "needs squid"]
async fn squid_is_made_to_replace_evidence_that_has_expired() {
    let scene = BehindSquid::new();
    for channel in [Channel::Crl, Channel::Ocsp] {
        let leaf = scene.cached_subscriber(channel).await;
        let two_days = Duration::from_secs(2 * 86_400);
        scene.lab.pki.clock().advance(two_days);

        let judge = scene.judge().build().unwrap();
        assert_eq!(status(&judge, leaf.chain()).await, Status::Confirmed);
    }
}

/// Runs `fixtures/openssl-delta.sh`, and serves what it makes.
fn openssl_ca(lab: &Lab) -> Process {
    let port = free_port().unwrap();
    lab.write("delta.sh", source("fixtures/openssl-delta.sh"))
        .unwrap();
    expect(lab.run("bash", &format!("delta.sh {port}")), true, "");

    let flags = format!("-u -m http.server --bind 127.0.0.1 --directory d {port}");
    lab.start("python3", &flags)
        .unwrap()
        .listening(port)
        .unwrap()
}

#[test]
#[ignore = "needs openssl and python3"]
fn the_delta_crl_that_a_complete_one_names_is_fetched() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    let _server = openssl_ca(&lab);
    let verify = |rest: &str| {
        let flags = "verify --profile lab --anchor d/root.pem --require-status --wait 20s";
        lab.run(&*NG911, &format!("{flags} {rest}"))
    };

    expect(verify("d/good.pem"), true, "confirmed, by CRL");
    expect(verify("d/revoked.pem"), false, "root+.crl");
    expect(verify("d/held.pem"), false, "certificateHold");
    expect(verify("d/released.pem"), true, "confirmed, by CRL");

    let complete_only = "--offline --crl d/root.crl";
    expect(verify(&format!("{complete_only} d/revoked.pem")), true, "");
    let released = verify(&format!("{complete_only} d/released.pem"));
    expect(released, false, "certificateHold");
}

#[test]
#[ignore = "needs openssl and python3"]
fn a_current_crl_with_a_lower_number_is_used_with_a_warning() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    drop(openssl_ca(&lab));

    for (first, second) in [(500, 3), (3, 500)] {
        let verify = |name: &str| {
            let flags = "verify --profile lab --anchor d/root.pem --require-status --offline";
            let crls = format!("--crl d/number-{first}.crl --crl d/number-{second}.crl");
            lab.run(&*NG911, &format!("{flags} {crls} d/{name}.pem"))
        };
        expect(verify("good"), true, "a later CRL has a lower number");
        expect(verify("revoked"), false, "keyCompromise");
    }
}

#[tokio::test]
#[ignore = "needs openssl and python3"]
async fn a_plain_file_server_answers_our_recheck_with_not_modified() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    let server = openssl_ca(&lab);
    let leaf = Loader::new().read(lab.path().join("d/good.pem")).unwrap();
    let leaf = leaf.certificates().unwrap();

    let builder = Ng911Tls::builder().anonymous().profile(Profile::Lab);
    let builder = builder.anchors_file(lab.path().join("d/root.pem"));
    let judge = builder.wait(WAIT).clock(lab.pki.clock().clone());
    let judge = judge.build().unwrap();
    assert_eq!(status(&judge, leaf).await, Status::Confirmed);

    lab.pki.clock().advance(Duration::from_secs(15 * 60));
    eventually(async || server.log().matches(".crl HTTP/1.1\" 304").count() == 2).await;
    assert_eq!(server.log().matches(".crl HTTP/1.1\" 200").count(), 2);
    assert_eq!(status(&judge, leaf).await, Status::Confirmed);
}

#[test]
#[ignore = "needs curl and openssl"]
fn others_read_the_test_kits_habits_as_they_are_meant() {
    let lab = Lab::new(TestPki::options(), &["revoked"]).unwrap();
    lab.pki.set_habits(|habits| {
        (habits.delta_crls, habits.fractional_seconds) = (true, true);
    });

    let url = lab.pki.url(Channel::Ocsp, "state");
    let flags = "ocsp -no_proxy 127.0.0.1 -CAfile root.pem -issuer state.pem -cert revoked.pem";
    let ocsp = || lab.run("openssl", &format!("{flags} -url {url}"));
    expect(ocsp(), true, "revoked.pem: revoked");
    expect(ocsp(), true, ".125 ");

    lab.pki.set_habits(|habits| habits.gzip = true);
    for (channel, file) in [(Channel::Crl, "complete"), (Channel::DeltaCrl, "delta")] {
        let url = lab.pki.url(channel, "state");
        let flags = format!("-sS --noproxy 127.0.0.1 --compressed -D - -o {file} {url}");
        expect(lab.run("curl", &flags), true, "content-encoding: gzip");
    }

    let flags = "verify -CAfile root.pem -untrusted state.pem -crl_check -CRLfile complete";
    let verify = |more: &str| lab.run("openssl", &format!("{flags} {more} revoked.pem"));
    expect(verify(""), true, ": OK");
    let with_delta = verify("-CRLfile delta -use_deltas -extended_crl");
    expect(with_delta, false, "certificate revoked");
}
