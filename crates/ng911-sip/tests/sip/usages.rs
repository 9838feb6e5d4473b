//! A dialog lasts as long as any of its usages, and no longer (RFC 5057, RFC 6665).

use crate::support::*;

const THEIRS: (&str, &str) = ("them", "us");
const OURS: (&str, &str) = ("us", "them");

impl Wire {
    async fn with_call() -> Self {
        let mut wire = Self::new();
        wire.ask(within("INVITE", "c", ("them", "")), 200).await;
        wire
    }

    async fn with_subscription(event: &str) -> Self {
        let mut wire = Self::new();
        wire.ask(with_event("SUBSCRIBE", ("them", ""), event), 200)
            .await;
        wire
    }

    /// They ask, and we answer.
    async fn ask(&mut self, request: Request, status: u16) -> u32 {
        self.receive(request.clone()).await;
        self.1.send(tagged(&request, status, "us")).await.unwrap();
        request.headers().cseq().unwrap().0
    }

    /// We notify, and they answer.
    async fn notify(&mut self, event: &str, state: &str, status: u16) {
        let notify = with_event("NOTIFY", OURS, event)
            .edit()
            .header("Subscription-State", state);
        let notify = notify.build().unwrap();
        self.1.send(notify.clone()).await.unwrap();
        self.receive(tagged(&notify, status, "them")).await;
    }

    /// Asks with a request that starts no usage, and that is taken while any is left.
    async fn is_open(&mut self) -> bool {
        self.receive(with_event("NOTIFY", THEIRS, "probe")).await
    }
}

fn with_event(method: &str, tags: (&str, &str), event: &str) -> Request {
    within(method, "c", tags)
        .edit()
        .header("Event", event)
        .build()
        .unwrap()
}

#[tokio::test]
async fn two_transfers_keep_the_dialog_until_both_have_ended() {
    let mut wire = Wire::with_call().await;
    wire.ask(within("REFER", "c", THEIRS), 202).await;
    let second = wire.ask(within("REFER", "c", THEIRS), 202).await;
    wire.ask(within("BYE", "c", THEIRS), 200).await;

    // The first may go by no id.
    wire.notify("refer", "terminated", 200).await;
    assert!(wire.is_open().await);
    wire.notify(&format!("refer;id={second}"), "terminated", 200)
        .await;
    assert!(!wire.is_open().await);
}

#[tokio::test]
async fn subscriptions_are_told_apart_by_package_and_id() {
    let mut wire = Wire::with_subscription("a").await;
    for event in ["b", "b;id=2"] {
        wire.ask(with_event("SUBSCRIBE", THEIRS, event), 200).await;
    }

    for (event, is_open) in [
        ("other", true),
        ("B", true),
        ("b", true),
        ("a", true),
        ("b;id=2", false),
    ] {
        wire.notify(event, "terminated;reason=timeout", 200).await;
        assert_eq!(wire.is_open().await, is_open, "{event}");
    }
}

#[tokio::test]
async fn a_481_ends_the_usage_that_it_answers_and_no_other() {
    for (method, status, is_open) in [
        ("INFO", 481, false),
        ("UPDATE", 481, false),
        ("INVITE", 481, false),
        ("INVITE", 480, true),
        ("CANCEL", 481, true),
        ("PRACK", 481, true),
        ("REFER", 481, true),
    ] {
        let mut wire = Wire::with_call().await;
        wire.ask(within(method, "c", THEIRS), status).await;
        assert_eq!(wire.is_open().await, is_open, "{method} {status}");
    }

    let mut wire = Wire::with_call().await;
    wire.ask(with_event("SUBSCRIBE", THEIRS, "a"), 200).await;
    wire.notify("a", "active", 481).await;
    assert!(wire.receive(within("INFO", "c", THEIRS)).await);
    wire.ask(within("BYE", "c", THEIRS), 200).await;
    assert!(!wire.is_open().await);
}

#[tokio::test]
async fn a_subscription_outlasts_a_passing_failure_but_not_a_final_one() {
    for (status, is_open) in [
        (500, true),
        (403, true),
        (481, false),
        (489, false),
        (404, false),
    ] {
        let mut refreshed = Wire::with_subscription("a").await;
        refreshed
            .ask(with_event("SUBSCRIBE", THEIRS, "a"), status)
            .await;
        let mut notified = Wire::with_subscription("a").await;
        notified.notify("a", "active", status).await;
        assert_eq!(
            [refreshed.is_open().await, notified.is_open().await],
            [is_open; 2],
            "{status}"
        );
    }
}

#[tokio::test]
async fn a_call_inside_a_subscriptions_dialog_keeps_it_if_it_is_answered() {
    for (status, is_open) in [(200, true), (486, false)] {
        let mut wire = Wire::with_subscription("a").await;
        wire.ask(within("INVITE", "c", THEIRS), status).await;
        wire.notify("a", "terminated", 200).await;
        assert_eq!(wire.is_open().await, is_open);
    }
}

#[tokio::test]
async fn a_transfer_with_no_subscription_does_not_outlive_its_call() {
    let mut wire = Wire::with_call().await;
    let refer = within("REFER", "c", THEIRS);
    wire.receive(refer.clone()).await;
    let accepted = tagged(&refer, 202, "us")
        .edit()
        .header("Refer-Sub", "false");
    wire.1.send(accepted.build().unwrap()).await.unwrap();

    wire.ask(within("BYE", "c", THEIRS), 200).await;
    assert!(!wire.is_open().await);
}

#[tokio::test(start_paused = true)]
async fn a_subscription_that_is_not_refreshed_expires() {
    let mut wire = Wire::with_subscription("a").await;
    for (seconds, is_open) in [(630, true), (630, true), (700, false)] {
        wire.notify("a", "active;expires=600", 200).await;
        tokio::time::advance(Duration::from_secs(seconds)).await;
        assert_eq!(wire.is_open().await, is_open);
    }
}

#[tokio::test]
async fn a_bye_ends_nothing_in_a_dialog_that_has_no_call() {
    let mut wire = Wire::with_subscription("a").await;
    wire.ask(within("BYE", "c", THEIRS), 481).await;
    assert!(wire.receive(within("INVITE", "c", THEIRS)).await);
}
