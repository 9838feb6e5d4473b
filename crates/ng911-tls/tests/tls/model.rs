//! Random orders of what can happen to a running element.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

#[derive(Clone, Debug)]
enum Event {
    /// One of four leaves, or with 4 the ICA above the last two.
    Revoke(usize),
    /// The CA wrongly calls it good again.
    Reinstate(usize),
    Break(Channel, Fault),
    Recover,
    Pass(Duration),
    Reload,
    Restart,
}

fn event() -> impl Strategy<Value = Event> {
    use Fault::*;
    let fault = prop::sample::select(
        &[
            Down,
            TryLater,
            SignInPage,
            Forged,
            SignedBySubscriber,
            WrongSerial,
            Replayed,
            RolledBack,
            Expired,
        ][..],
    );
    let channel = prop::sample::select(&[Channel::Ocsp, Channel::Crl][..]);
    prop_oneof![
        2 => (0..5usize).prop_map(Event::Revoke),
        1 => (0..5usize).prop_map(Event::Reinstate),
        3 => (channel, fault).prop_map(|(channel, fault)| Event::Break(channel, fault)),
        1 => Just(Event::Recover),
        3 => prop::sample::select(vec![RECHECK, 2 * DAY]).prop_map(Event::Pass),
        1 => Just(Event::Reload),
        2 => Just(Event::Restart),
    ]
}

/// Gives how many leaves were found revoked.
async fn run(events: &[Event]) -> usize {
    const NAMES: [&str; 5] = ["a", "b", "c", "d", "ca"];
    // In memory where possible: a refusal waits only so long for a busy disk.
    let folder = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let pki = TestPki::new().unwrap();
    pki.add("ca", Some("root"), ica()).unwrap();
    let holders = [0, 1, 2, 3].map(|i| {
        holder(
            &pki,
            &pki.add(NAMES[i], Some(["state", "ca"][i / 2]), esrp())
                .unwrap(),
        )
    });
    let builder = judge(&pki).cache_dir(folder.path());
    let mut judge = builder.clone().build().unwrap();
    let (mut was_revoked, mut is_known) = ([false; 5], [false; 4]);

    for event in events {
        match *event {
            Event::Revoke(i) => was_revoked[i] = pki.revoke(NAMES[i]).is_ok(),
            Event::Reinstate(i) => pki.reinstate(NAMES[i]).unwrap(),
            Event::Break(channel, fault) => pki.set_fault(channel, fault),
            Event::Recover => outage(&pki, None),
            Event::Pass(time) => pki.clock().advance(time),
            Event::Reload => judge.reload().unwrap(),
            Event::Restart => judge = builder.clone().build().unwrap(),
        }
        for (i, other) in holders.iter().enumerate() {
            let result = summary(&attempt(&judge, other, Purpose::Client).await.0);
            let is_admitted = ["confirmed", "stale", "unchecked"].contains(&result);
            let is_good = !(was_revoked[i] || (i >= 2 && was_revoked[4]));
            assert!(
                is_admitted || !is_good,
                "good peer {i} was refused as {result} after {event:?}"
            );
            assert!(
                !is_admitted || !is_known[i],
                "peer {i} was known to be revoked, and got in after {event:?}"
            );
            is_known[i] |= result == "revoked";
        }
    }
    is_known.into_iter().filter(|known| *known).count()
}

#[test]
fn known_revoked_peers_stay_out_and_good_ones_get_in() {
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(911),
        cases: 24,
        failure_persistence: None,
        max_shrink_iters: 50,
        ..ProptestConfig::default()
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let found = std::cell::Cell::new(0);
    proptest!(config, |(events in prop::collection::vec(event(), 10..30))| {
        found.set(found.get() + runtime.block_on(run(&events)));
    });
    assert!(
        found.get() >= 10,
        "only {} revocations were learned, so little was tested",
        found.get()
    );
}
