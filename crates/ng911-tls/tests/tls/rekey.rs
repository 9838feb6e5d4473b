//! A CA with a new key lists certificates of its old key on its new CRL (CP 5.6).

use ng911_tls::pki::Timestamp;

use crate::support::*;

const NAME: &str = "CN=Re-keyed ICA";

/// A CA called `old` with two subscribers, and `new`, which has its name and signs its CRLs.
struct Scene {
    pki: TestPki,
    new: Certificate,
    good: Credential,
    revoked: Credential,
}

impl Scene {
    /// `parent` certifies the new key.
    fn new(parent: &str, new: Spec) -> Self {
        let pki = standard_pki(&["state", "foreign"]);
        pki.add("old", Some("root"), ica().subject(NAME)).unwrap();
        let [good, revoked] = [(); 2].map(|()| Self::subscriber(&pki, "old"));
        let new = pki.add("new", Some(parent), new.subject(NAME)).unwrap();

        pki.revoke(revoked.name()).unwrap();
        pki.set_habits(|habits| habits.one_crl_per_name = true);
        Self {
            new: new.certificate().clone(),
            pki,
            good,
            revoked,
        }
    }

    fn subscriber(pki: &TestPki, ca: &str) -> Credential {
        pki.issue_under(ca, esrp().flaw(Flaw::NoOcspUrl)).unwrap()
    }

    fn informed_judge(&self) -> Builder {
        judge(&self.pki).intermediates([self.new.clone()])
    }

    async fn outcomes(&self, judge: &Ng911Tls) -> [&'static str; 2] {
        [
            outcome(&self.pki, judge, &self.good).await,
            outcome(&self.pki, judge, &self.revoked).await,
        ]
    }
}

const COUNTS: [&str; 2] = ["confirmed", "revoked"];
const DOES_NOT_COUNT: [&str; 2] = ["unchecked"; 2];

#[tokio::test]
async fn the_new_key_counts_with_crl_sign_and_a_path_to_the_same_anchor() {
    for (parent, spec, expected) in [
        ("root", ica(), COUNTS),
        ("old", ica(), COUNTS),
        ("root", ica().flaw(Flaw::NoCrlSign), DOES_NOT_COUNT),
        ("root", ica().flaw(Flaw::BadSignature), DOES_NOT_COUNT),
        ("root", ica().lifetime(DAY), DOES_NOT_COUNT),
        ("foreign-root", ica(), DOES_NOT_COUNT),
    ] {
        let scene = Scene::new(parent, spec);
        let other_anchor = scene.pki.get("foreign-root").unwrap();
        let judge = scene.informed_judge();
        let judge = judge.anchors([other_anchor.certificate().clone()]);
        let outcomes = scene.outcomes(&judge.build().unwrap()).await;
        assert_eq!(outcomes, expected, "under {parent}");
    }
}

#[tokio::test]
async fn what_the_new_key_revoked_stays_revoked_unless_that_key_is_compromised() {
    const ONLY_REVOKES: [&str; 2] = ["unchecked", "revoked"];
    let superseded = Some(RevocationReason::SUPERSEDED);
    let stolen = Some(RevocationReason::KEY_COMPROMISE);

    for (reason, is_blocked, elapsed, expected) in [
        (superseded, false, RECHECK, ONLY_REVOKES),
        (None, true, RECHECK, ONLY_REVOKES),
        (None, false, 3 * DAY, ONLY_REVOKES),
        (stolen, false, RECHECK, DOES_NOT_COUNT),
        (stolen, true, RECHECK, DOES_NOT_COUNT),
    ] {
        let now = Timestamp::from(std::time::SystemTime::now());
        let scene = Scene::new("root", ica().not_before(now - DAY).lifetime(3 * DAY));
        let cache = TestCache::new().unwrap();
        let builder = scene.informed_judge().cache_dir(cache.path());
        let first = builder.clone().build().unwrap();
        assert_eq!(scene.outcomes(&first).await, COUNTS);

        let mut block_list = BlockList::new();
        if is_blocked {
            block_list = block_list.certificate(&scene.new);
        }
        first.set_block_list(block_list.clone());
        if let Some(reason) = reason {
            scene.pki.revoke_for("new", reason).unwrap();
        }
        scene.pki.clock().advance(elapsed);
        eventually(async || scene.outcomes(&first).await == expected).await;

        drop(first);
        let restarted = builder.block_list(block_list).build().unwrap();
        assert_eq!(scene.outcomes(&restarted).await, expected, "{reason:?}");
    }
}

#[tokio::test]
async fn the_new_key_is_learned_from_another_peer_and_kept_across_a_restart() {
    let (scene, cache) = (Scene::new("root", ica()), TestCache::new().unwrap());
    let pki = &scene.pki;
    let builder = judge(pki).cache_dir(cache.path());
    let judge = builder.clone().build().unwrap();

    let (mut ours, mut theirs) = link(&judge, &holder(pki, &scene.revoked), Purpose::Client).await;
    let problems = problems(&judge, &scene.revoked).await;
    assert!(problems.contains("after a re-key"), "{problems}");

    // The old address has gone dark, so only the new one can tell.
    pki.set_fault_for("old", Channel::Crl, Fault::Down);
    let newcomer = Scene::subscriber(pki, "new");
    assert_eq!(outcome(pki, &judge, &newcomer).await, "confirmed");
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");

    // That CRL is not where the old certificates point, so it may not list all of theirs.
    assert_eq!(scene.outcomes(&judge).await, ["unchecked", "revoked"]);

    drop((ours, judge));
    outage(pki, Fault::Down);
    let restarted = builder.build().unwrap();
    assert_eq!(outcome(pki, &restarted, &scene.revoked).await, "revoked");
}

#[tokio::test]
async fn the_new_key_is_learned_from_the_peers_own_chain() {
    let scene = Scene::new("root", ica());
    let judge = judge(&scene.pki).build().unwrap();

    let chain = [scene.revoked.chain(), std::slice::from_ref(&scene.new)].concat();
    let decision = judge.decide(&chain, Purpose::Client, Requirement::member());
    assert_eq!(decision.await.refusal.unwrap().reason().code(), "revoked");
}

#[tokio::test]
async fn a_crl_file_under_the_new_key_counts() {
    let scene = Scene::new("root", ica());
    let file = tempfile::NamedTempFile::new().unwrap();
    let crls = ["new", "root"].map(|ca| scene.pki.crl(ca).unwrap());
    std::fs::write(&file, crls.concat()).unwrap();

    let judge = scene.informed_judge().fetch(false).crl_file(file.path());
    assert_eq!(scene.outcomes(&judge.build().unwrap()).await, COUNTS);
}

#[tokio::test]
async fn another_ica_cannot_revoke_a_cas_subscribers_by_taking_its_name() {
    let scene = Scene::new("state", ica());
    let pki = &scene.pki;
    pki.set_fault_for("old", Channel::Crl, Fault::Down);
    let judge = judge(pki).build().unwrap();

    let namesakes_peer = Scene::subscriber(pki, "new");
    assert_eq!(outcome(pki, &judge, &namesakes_peer).await, "confirmed");
    assert_eq!(scene.outcomes(&judge).await, DOES_NOT_COUNT);

    // It is another matter when the CA's own distribution point serves that key's CRL.
    pki.set_fault_for("old", Channel::Crl, None);
    pki.clock().advance(RECHECK);
    eventually(async || scene.outcomes(&judge).await == COUNTS).await;
}

/// Two roots of one name, `old` and `new`, each with a subscriber from its first day.
struct Rollover {
    pki: TestPki,
    roots: [Credential; 2],
    subscribers: [Credential; 2],
}

impl Rollover {
    fn new() -> Self {
        let pki = standard_pki(&["state"]);
        let now = pki.clock().timestamp();
        let starts = [("old", now - 10 * DAY), ("new", now - 5 * DAY)];

        Self {
            roots: starts
                .map(|(name, start)| pki.add(name, None, Self::root().not_before(start)).unwrap()),
            subscribers: starts.map(|(name, start)| {
                let spec = esrp().flaw(Flaw::NoOcspUrl).not_before(start + HOUR);
                pki.issue_under(name, spec).unwrap()
            }),
            pki,
        }
    }

    fn root() -> Spec {
        Spec::new(Kind::Root, "root.test").subject("CN=Re-keyed Root")
    }

    /// The key of `subject`, certified by that of `issuer` after both have begun.
    fn link(&self, subject: &Credential, issuer: &Credential) -> Certificate {
        let spec = Spec::new(Kind::Rollover, "root.test").twin_of(subject);
        let spec = spec.not_before(self.pki.clock().timestamp() - DAY);
        spec.signed_by(issuer).unwrap().certificate().clone()
    }
}

#[tokio::test]
async fn a_new_root_among_the_anchors_speaks_for_the_old_one() {
    let scene = Rollover::new();
    let (pki, [old, new]) = (&scene.pki, &scene.roots);
    let (good, revoked) = (&scene.subscribers[0], Scene::subscriber(pki, "old"));
    pki.revoke(revoked.name()).unwrap();
    pki.set_habits(|habits| habits.one_crl_per_name = true);

    let old_only = judge(pki).anchors([old.certificate().clone()]);
    let both = old_only.clone().anchors([new.certificate().clone()]);
    for builder in [both.clone(), both.intermediates([scene.link(old, new)])] {
        let judge = builder.build().unwrap();
        assert_eq!(outcome(pki, &judge, good).await, "confirmed");
        assert_eq!(outcome(pki, &judge, &revoked).await, "revoked");
    }

    // A root gains nothing from being an intermediate.
    let judge = old_only.intermediates([new.certificate().clone()]);
    let judge = judge.build().unwrap();
    assert_eq!(outcome(pki, &judge, &revoked).await, "unchecked");
    let problems = problems(&judge, &revoked).await;
    assert!(problems.contains("a new root to the anchors"), "{problems}");
}

#[tokio::test]
async fn a_roots_crl_file_confirms_for_the_key_before_it_and_not_for_the_one_after() {
    let scene = Rollover::new();
    let pki = &scene.pki;

    for (anchor, other, expected) in [(1, 0, "confirmed"), (0, 1, "unchecked")] {
        let (anchor, subscriber) = (&scene.roots[anchor], &scene.subscribers[other]);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, pki.crl(anchor.name()).unwrap()).unwrap();

        let judge = judge(pki)
            .anchors([anchor.certificate().clone()])
            .intermediates([scene.link(&scene.roots[other], anchor)])
            .fetch(false)
            .crl_file(file.path());
        assert_eq!(
            outcome(pki, &judge.build().unwrap(), subscriber).await,
            expected
        );
    }
}

#[tokio::test]
async fn a_stolen_key_confirms_nobody_even_on_the_first_call() {
    let scene = Scene::new("root", ica());
    scene
        .pki
        .revoke_for("new", RevocationReason::KEY_COMPROMISE)
        .unwrap();
    // So the news has to be asked for, and does not come with the old key's own status.
    scene.pki.set_fault_for("root", Channel::Crl, Fault::Down);

    let judge = scene.informed_judge().build().unwrap();
    assert_eq!(scene.outcomes(&judge).await, DOES_NOT_COUNT);
}

#[tokio::test]
async fn a_key_that_starts_later_counts_beside_a_third_one() {
    let now = Timestamp::from(std::time::SystemTime::now());
    let scene = Scene::new("root", ica().not_before(now - HOUR));
    let file = tempfile::NamedTempFile::new().unwrap();
    let crls = ["new", "root"].map(|ca| scene.pki.crl(ca).unwrap());
    std::fs::write(&file, crls.concat()).unwrap();

    let third = scene.pki.issue_under("root", ica().subject(NAME)).unwrap();
    let judge = judge(&scene.pki).intermediates([third.certificate().clone(), scene.new.clone()]);
    let judge = judge.fetch(false).crl_file(file.path()).build().unwrap();
    assert_eq!(scene.outcomes(&judge).await, COUNTS);
}

#[tokio::test]
async fn the_new_key_stops_confirming_an_open_connection_when_it_expires() {
    let now = Timestamp::from(std::time::SystemTime::now());
    let scene = Scene::new("root", ica().not_before(now - HOUR).lifetime(3 * HOUR));
    let judge = scene.informed_judge().build().unwrap();
    let (ours, _theirs) = link(&judge, &holder(&scene.pki, &scene.good), Purpose::Client).await;
    let peer = ours.peer().unwrap();
    assert_eq!(peer.status(), Status::Confirmed);

    scene.pki.clock().advance(3 * HOUR);
    eventually(async || peer.status() == Status::Unchecked).await;
}
