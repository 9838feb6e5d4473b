//! Random orders of what can happen to a running element.

use std::sync::Arc;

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
    /// Our own clock is set to be this many hours ahead of the CA's, or behind it.
    SetClock(i32),
    /// The cache folder fails, or works again.
    Disk {
        is_failing: bool,
    },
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
            ServerError,
            DatedAhead,
            Renumbered,
        ][..],
    );
    let channel = prop::sample::select(&[Channel::Ocsp, Channel::Crl][..]);
    prop_oneof![
        2 => (0..5usize).prop_map(Event::Revoke),
        1 => (0..5usize).prop_map(Event::Reinstate),
        3 => (channel, fault).prop_map(|(channel, fault)| Event::Break(channel, fault)),
        1 => Just(Event::Recover),
        3 => prop::sample::select(vec![RECHECK, 2 * DAY]).prop_map(Event::Pass),
        2 => prop::sample::select(vec![-48, -1, 0, 5, 48]).prop_map(Event::SetClock),
        2 => prop::bool::weighted(0.7).prop_map(|is_failing| Event::Disk { is_failing }),
        1 => Just(Event::Reload),
        2 => Just(Event::Restart),
    ]
}

/// A clock that shows when the element which holds it has stopped altogether.
#[derive(Debug)]
struct Counted {
    clock: TestClock,
    _running: Arc<()>,
}

impl Clock for Counted {
    fn now(&self) -> std::time::SystemTime {
        self.clock.now()
    }
}

/// Gives how many leaves were found revoked.
async fn run(events: &[Event]) -> usize {
    const NAMES: [&str; 5] = ["a", "b", "c", "d", "ca"];
    let (pki, cache) = (TestPki::new().unwrap(), TestCache::new().unwrap());
    pki.add("ca", Some("root"), ica()).unwrap();
    pki.add(
        "responder",
        Some("ca"),
        Spec::new(Kind::Responder, "ocsp.test"),
    )
    .unwrap();

    // Valid however far back our clock is set.
    let subscriber = || esrp().not_before(pki.clock().timestamp() - 10 * DAY);
    let holders = [0, 1, 2, 3].map(|i| {
        let credential = pki.add(NAMES[i], Some(["state", "ca"][i / 2]), subscriber());
        holder(&pki, &credential.unwrap())
    });

    let (clock, mut hours_ahead) = (pki.clock().follower(), 0i32);
    let (builder, running) = (judge(&pki).cache_dir(cache.path()), Arc::new(()));
    let start = || {
        let clock = Counted {
            clock: clock.clone(),
            _running: running.clone(),
        };
        builder.clone().clock(clock).build().unwrap()
    };
    let mut judge = start();
    let (mut was_revoked, mut is_known) = ([false; 5], [false; 4]);

    for event in events {
        match *event {
            Event::Revoke(i) => was_revoked[i] = pki.revoke(NAMES[i]).is_ok(),
            Event::Reinstate(i) => pki.reinstate(NAMES[i]).unwrap(),
            Event::Break(channel, fault) => pki.set_fault(channel, fault),
            Event::Recover => outage(&pki, None),
            Event::Pass(time) => pki.clock().advance(time),
            Event::Reload => judge.reload().unwrap(),
            Event::SetClock(hours) => {
                let step = hours.abs_diff(hours_ahead) * HOUR;
                match hours > hours_ahead {
                    true => clock.advance(step),
                    false => clock.rewind(step),
                }
                hours_ahead = hours;
            }
            Event::Disk { is_failing } => cache.set_failing(is_failing).unwrap(),
            Event::Restart => {
                // Nothing can be saved on a disk that fails to the end, so it mends just in time.
                cache.set_failing(false).unwrap();
                drop(judge);
                eventually(async || Arc::strong_count(&running) == 1).await;
                judge = start();
            }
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
        cases: 32,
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
