#![allow(clippy::panic)]

use std::future::{pending, poll_fn};

use tokio::sync::{mpsc, oneshot};

use super::jobs::STEPS_BY_AGE;
use super::*;

fn host(number: u8) -> SocketAddr {
    ([127, 0, 0, number], 5061).into()
}

/// Runs a job for each name, with its host and its number of steps. Gives the order of the steps.
async fn order(jobs: &[(char, u8, u32)]) -> String {
    let mut scheduler = Scheduler::default();
    let (sender, mut steps) = mpsc::unbounded_channel();
    for &(name, number, mut left) in jobs {
        let sender = sender.clone();
        let work = poll_fn(move |context| {
            sender.send(name).unwrap();
            left -= 1;
            if left == 0 {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        });
        scheduler.spawn(host(number), work);
    }
    drop(sender);

    let mut order = String::new();
    while let Some(name) = steps.recv().await {
        order.push(name);
    }
    order
}

#[tokio::test]
async fn sources_take_turns_and_each_finishes_its_oldest_first() {
    let jobs = [('a', 1, 2), ('b', 1, 2), ('c', 1, 2), ('X', 2, 2)];
    assert_eq!(order(&jobs).await, "aXaXbbcc");
}

#[tokio::test]
async fn a_job_that_takes_many_steps_lets_the_others_of_its_source_go() {
    let expected = "a".repeat(STEPS_BY_AGE as usize) + "bbaaa";
    assert_eq!(
        order(&[('a', 1, STEPS_BY_AGE + 3), ('b', 1, 2)]).await,
        expected
    );
}

#[tokio::test]
async fn the_source_with_the_most_loses_its_oldest() {
    let mut scheduler = Scheduler::default();
    let clients = [(1, 10), (2, 20), (2, 21), (2, 22), (3, 30)];
    for (number, port) in clients {
        scheduler.spawn(SocketAddr::new(host(number).ip(), port), pending());
    }

    let shed = std::iter::from_fn(|| scheduler.shed()).map(|address| address.port());
    assert_eq!(shed.collect::<Vec<_>>(), [20, 21, 10, 22, 30]);
}

#[tokio::test]
async fn a_panic_ends_only_its_job() {
    let mut scheduler = Scheduler::default();
    let (sender, receiver) = oneshot::channel();
    scheduler.spawn(host(1), async { panic!("in a signing key") });
    scheduler.spawn(host(1), async { sender.send(()).unwrap() });

    receiver.await.unwrap();
    assert_eq!(scheduler.shed(), None);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_wake_is_lost_between_threads() {
    let mut scheduler = Scheduler::default();
    let (sender, mut finished) = mpsc::unbounded_channel();
    for number in 0..200 {
        let sender = sender.clone();
        scheduler.spawn(host(number % 3), async move {
            for _ in 0..20 {
                tokio::spawn(async {}).await.unwrap();
            }
            sender.send(()).unwrap();
        });
    }

    for _ in 0..200 {
        ng911_testkit::soon(finished.recv()).await.unwrap();
    }
}
