//! Each fault of each source, for a good peer and for a revoked one.

use crate::support::*;

const FAULTS: [(Fault, &str, &str); 11] = [
    (Fault::ServerError, "HTTP status 500", "HTTP status 500"),
    (Fault::CostlyPkcs12, "malformed", "PKCS#12"),
    (Fault::Down, "OCSP from", "CRL from"),
    (Fault::TryLater, "answered tryLater", "HTTP status 503"),
    (Fault::SignInPage, "sign-in page", "sign-in page"),
    (
        Fault::Forged,
        "was not certified by the CA",
        "signature does not verify",
    ),
    (
        Fault::SignedBySubscriber,
        "lacks id-kp-OCSPSigning",
        "signature does not verify",
    ),
    (
        Fault::WrongSerial,
        "answers for another certificate",
        "from another CA",
    ),
    (Fault::Unknown, "answered unknown", "HTTP status 404"),
    (
        Fault::RedirectLoop,
        "(limit: redirects)",
        "(limit: redirects)",
    ),
    (
        Fault::Hanging,
        "(limit: fetch_timeout)",
        "(limit: fetch_timeout)",
    ),
];

struct Scene {
    pki: TestPki,
    good: Credential,
    revoked: Credential,
}

fn scene(spec: Spec) -> Scene {
    let pki = TestPki::new().unwrap();
    let (good, revoked) = (pki.issue(spec.clone()).unwrap(), pki.issue(spec).unwrap());
    pki.revoke(revoked.name()).unwrap();
    Scene { pki, good, revoked }
}

impl Scene {
    async fn outcomes(&self, judge: &Ng911Tls) -> [&'static str; 2] {
        [
            outcome(&self.pki, judge, &self.good).await,
            outcome(&self.pki, judge, &self.revoked).await,
        ]
    }

    /// A judge that gives up on a hanging source soon, and on no other.
    fn judge(&self, fault: Fault) -> Ng911Tls {
        let mut limits = Limits::default();
        if fault == Fault::Hanging {
            limits.fetch_timeout = Duration::from_secs(1);
        }
        judge(&self.pki).limits(limits).build().unwrap()
    }
}

#[tokio::test]
async fn the_other_source_decides() {
    let others = [
        Fault::Slow,
        Fault::Replayed,
        Fault::RolledBack,
        Fault::Expired,
        Fault::DatedAhead,
        Fault::Renumbered,
    ];
    for fault in FAULTS.map(|row| row.0).into_iter().chain(others) {
        for channel in [Channel::Ocsp, Channel::Crl] {
            let scene = scene(esrp());
            scene
                .pki
                .set_habits(|habits| habits.slow_delay = Duration::from_millis(50));
            scene.pki.set_fault(channel, fault);
            assert_eq!(
                scene.outcomes(&scene.judge(fault)).await,
                ["confirmed", "revoked"],
                "{channel:?} {fault:?}"
            );
        }
    }
}

#[tokio::test]
async fn with_no_other_source_a_fault_is_no_answer_and_is_named() {
    for (fault, ocsp_problem, crl_problem) in FAULTS {
        for (channel, flaw, problem) in [
            (Channel::Ocsp, Flaw::NoCrlUrl, ocsp_problem),
            (Channel::Crl, Flaw::NoOcspUrl, crl_problem),
        ] {
            let scene = scene(esrp().flaw(flaw));
            scene.pki.set_fault_for("state", channel, fault);
            let judge = scene.judge(fault);
            assert_eq!(
                scene.outcomes(&judge).await,
                ["unchecked"; 2],
                "{channel:?} {fault:?}"
            );
            let problems = problems(&judge, &scene.good).await;
            assert!(
                problems.contains(problem),
                "{channel:?} {fault:?}: {problems}"
            );
        }
    }
}

#[tokio::test]
async fn an_expired_answer_can_revoke_but_not_confirm() {
    for (channel, flaw, good) in [
        (Channel::Ocsp, Flaw::NoCrlUrl, "unchecked"),
        (Channel::Crl, Flaw::NoOcspUrl, "stale"),
    ] {
        let scene = scene(esrp().flaw(flaw));
        scene.pki.set_fault_for("state", channel, Fault::Expired);
        assert_eq!(
            scene.outcomes(&scene.judge(Fault::Expired)).await,
            [good, "revoked"]
        );
    }
}

#[tokio::test]
async fn each_habit_of_real_sources_is_understood() {
    let habits: [fn(&mut Habits); 16] = [
        |_| {},
        |h| h.fractional_seconds = true,
        |h| h.gzip = true,
        |h| h.http_caching = true,
        |h| h.delta_crls = true,
        |h| h.responder_by_name = true,
        |h| h.extra_certificates = 3,
        |h| h.extra_answers = 19,
        |h| h.no_next_update = true,
        |h| h.clock_ahead = Duration::from_secs(600),
        |h| h.picky = true,
        |h| h.sha256_cert_id = true,
        |h| h.pem = true,
        |h| h.redirects = 5,
        |h| h.issuing_distribution_point = true,
        |h| h.extra_crl_entries = 20_000,
    ];
    for (row, habit) in habits.into_iter().enumerate() {
        for (only, is_delegated) in [
            (Flaw::NoCrlUrl, false),
            (Flaw::NoCrlUrl, true),
            (Flaw::NoOcspUrl, false),
        ] {
            let scene = scene(esrp().flaw(only));
            scene.pki.set_habits(habit);
            if is_delegated {
                scene
                    .pki
                    .issue(Spec::new(Kind::Responder, "ocsp.test"))
                    .unwrap();
            }
            let judge = judge(&scene.pki).build().unwrap();
            assert_eq!(
                scene.outcomes(&judge).await,
                ["confirmed", "revoked"],
                "habit {row}, {only:?}"
            );
        }
    }
}

#[tokio::test]
async fn what_is_over_a_limit_is_refused_by_the_limits_name() {
    type Row = (fn(&mut Habits), Flaw, &'static str);
    let rows: [Row; 5] = [
        (
            |h| h.redirects = 6,
            Flaw::NoCrlUrl,
            "more than 5 redirects (limit: redirects)",
        ),
        (
            |h| h.extra_answers = 3000,
            Flaw::NoCrlUrl,
            "more than 262144 bytes (limit: ocsp_bytes)",
        ),
        (
            |h| h.extra_crl_entries = 100,
            Flaw::NoOcspUrl,
            "more than 2000 bytes (limit: crl_bytes)",
        ),
        (|h| h.clock_ahead = HOUR, Flaw::NoCrlUrl, "in the future"),
        (|h| h.clock_ahead = HOUR, Flaw::NoOcspUrl, "in the future"),
    ];
    for (habit, only, problem) in rows {
        let scene = scene(esrp().flaw(only));
        scene.pki.set_habits(habit);
        let mut limits = Limits::default();
        limits.crl_bytes = 2000;
        let judge = judge(&scene.pki).limits(limits).build().unwrap();
        assert_eq!(outcome(&scene.pki, &judge, &scene.good).await, "unchecked");
        assert!(
            problems(&judge, &scene.good).await.contains(problem),
            "{problem}"
        );
    }
}

#[tokio::test]
async fn a_delegated_signer_must_be_the_cas_own_valid_and_unrevoked() {
    let responder = || Spec::new(Kind::Responder, "ocsp.test");
    let checked = || responder().flaw(Flaw::NoOcspNoCheck);
    for (issuer, spec, is_revoked, problem) in [
        ("state", checked(), false, None),
        ("state", responder(), true, None),
        ("state", checked(), true, Some("its signer is revoked")),
        (
            "root",
            responder(),
            false,
            Some("was not certified by the CA"),
        ),
        (
            "state",
            responder().lifetime(HOUR / 2),
            false,
            Some("outside its validity period"),
        ),
        (
            "state",
            responder().key_usage([KeyUsage::KeyAgreement]),
            false,
            Some("may not sign"),
        ),
    ] {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue(esrp().flaw(Flaw::NoCrlUrl)).unwrap();
        pki.add("signer", Some(issuer), spec).unwrap();
        pki.set_habits(|habits| habits.ocsp_signer = Some("signer".into()));
        if is_revoked {
            pki.revoke("signer").unwrap();
        }
        let judge = judge(&pki).build().unwrap();
        let decision = judge
            .decide(leaf.chain(), Purpose::Client, Requirement::member())
            .await;
        let is_believed = matches!(decision.evidence[0].source, Some(Source::Ocsp(_)));
        assert_eq!(is_believed, problem.is_none(), "{problem:?}");
        assert!(
            problems(&judge, &leaf)
                .await
                .contains(problem.unwrap_or_default()),
            "{problem:?}"
        );
    }
}

#[tokio::test]
async fn a_crl_needs_crl_sign_and_must_cover_the_certificate() {
    let pki = TestPki::new().unwrap();
    pki.add("no-crl-sign", Some("root"), ica().flaw(Flaw::NoCrlSign))
        .unwrap();
    pki.set_habits(|habits| habits.issuing_distribution_point = true);
    let crl_only = || esrp().flaw(Flaw::NoOcspUrl);
    let elsewhere = crl_only().crl_urls([pki.url(Channel::Crl, "state") + "?partition=2"]);
    let judge = judge(&pki).build().unwrap();

    assert_eq!(
        outcome(&pki, &judge, &pki.issue(crl_only()).unwrap()).await,
        "confirmed"
    );
    let leaf = pki.issue(elsewhere).unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
    assert!(
        problems(&judge, &leaf)
            .await
            .ends_with("it does not cover this certificate")
    );
    let leaf = pki.issue_under("no-crl-sign", crl_only()).unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "unchecked");
    assert!(problems(&judge, &leaf).await.contains("lacks cRLSign"));
}

#[tokio::test]
async fn a_cas_return_is_seen_within_a_minute_whatever_its_fault() {
    const MINUTE: Duration = Duration::from_secs(60);

    let faults = [
        Fault::ServerError,
        Fault::Unknown,
        Fault::Expired,
        Fault::Down,
    ];
    let sources = [
        (Channel::Ocsp, Flaw::NoCrlUrl),
        (Channel::Crl, Flaw::NoOcspUrl),
    ];
    let rows = faults.into_iter().flat_map(|f| sources.map(|s| (f, s)));

    futures_util::future::join_all(rows.map(async |(fault, (channel, only))| {
        let pki = TestPki::new().unwrap();
        let leaf = pki.issue_under("root", esrp().flaw(only)).unwrap();
        let about = match channel {
            Channel::Ocsp => leaf.name(),
            _ => "root",
        };
        pki.set_fault(channel, fault);
        let judge = judge(&pki).build().unwrap();
        let (ours, _theirs) = link(&judge, &holder(&pki, &leaf), Purpose::Client).await;
        let peer = ours.peer().unwrap();

        // Enough failures for a delay that doubles to have reached `recheck`.
        eventually(async || {
            pki.clock().advance(MINUTE);
            pki.requests(channel, about) >= 9
        })
        .await;
        assert_ne!(peer.status(), Status::Confirmed);

        // A fetch that must be confirmed waits for the one in flight, which may be the last failure.
        pki.set_fault(channel, None);
        let decision = judge.decide(leaf.chain(), Purpose::Client, Requirement::confirmed());
        decision.await;
        pki.clock().advance(MINUTE);
        eventually(async || peer.status() == Status::Confirmed).await;
    }))
    .await;
}

#[tokio::test]
async fn never_issued_outlasts_a_later_crl_until_the_responder_takes_it_back() {
    let pki = TestPki::new().unwrap();
    let leaf = pki.issue(esrp()).unwrap();
    pki.set_fault_for("state", Channel::Ocsp, Fault::NeverIssued);
    let judge = judge(&pki).build().unwrap();
    assert_eq!(outcome(&pki, &judge, &leaf).await, "revoked");

    // The third request shows that the second CRL was dealt with.
    pki.set_fault_for("state", Channel::Ocsp, Fault::Down);
    eventually(async || {
        pki.clock().advance(Duration::from_secs(60));
        pki.requests(Channel::Crl, "state") >= 3
    })
    .await;
    assert_eq!(outcome(&pki, &judge, &leaf).await, "revoked");

    // A responder can lag behind its CA, and so say this of a certificate that is new.
    pki.set_fault_for("state", Channel::Ocsp, None);
    pki.clock().advance(RECHECK);
    eventually(async || outcome(&pki, &judge, &leaf).await == "confirmed").await;
}
