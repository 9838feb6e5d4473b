//! What a proxy remembers of a dialog that has ended, so that its token opens nothing.

use super::tokens::UNKNOWN;
use super::*;

#[tokio::test]
async fn a_token_does_not_open_a_call_that_has_ended() {
    let site = Site::new().await;
    let (proxy, tls) = (site.start(Mode::Edge).await, site.anonymous());
    let mut call = site.call(&proxy, &tls).await;
    exchange(&mut call.callee, &call.callees, "BYE", &mut call.caller).await;

    for caller in [
        &mut call.caller,
        &mut Agent::dial(&tls, proxy.outside).await,
    ] {
        caller.send(caller.within(&call.callers, "INFO"));
        caller.refusal(481, UNKNOWN).await;
    }
}

#[tokio::test]
async fn a_ringing_calls_token_opens_only_its_own_dialog_and_only_until_it_is_refused() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;

    for (tls, status) in [(site.anonymous(), 487), (site.esrp(), 486)] {
        let mut caller = Agent::dial(&tls, proxy.outside).await;
        caller.send(caller.open("INVITE", SOS));
        let mut callee = site.next_upstream().await;
        let invite = callee.request("INVITE").await;
        callee.reply(&invite, 180);
        let early = Dialog::of_caller(&caller.response(180).await);
        let made_up = Dialog {
            remote: format!("<{SOS}>;tag=made-up"),
            ..early.clone()
        };

        caller.send(caller.within(&made_up, "MESSAGE"));
        caller.refusal(481, UNKNOWN).await;
        exchange(&mut caller, &early, "UPDATE", &mut callee).await;

        callee.reply(&invite, status);
        caller.response(status).await;
        for dialog in [&early, &made_up] {
            caller.send(caller.within(dialog, "MESSAGE"));
            caller.refusal(481, UNKNOWN).await;
        }
    }
}

#[tokio::test]
async fn a_new_try_does_not_open_the_call_that_ended_before_it() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.esrp()).await;
    exchange(&mut call.caller, &call.callers, "BYE", &mut call.callee).await;

    let (remote, target) = (format!("<{SOS}>"), SOS.into());
    let again = Dialog {
        remote,
        target,
        routes: vec![],
        ..call.callers.clone()
    };
    call.caller.send(call.caller.within(&again, "INVITE"));
    call.callee.request("INVITE").await;
    call.caller.send(call.caller.within(&call.callers, "INFO"));
    call.caller.refusal(481, UNKNOWN).await;
}

#[tokio::test]
async fn a_call_that_was_taken_up_from_its_token_has_other_forks_until_it_ends() {
    let site = Site::new().await;
    let call = site
        .call(&site.start(Mode::Edge).await, &site.anonymous())
        .await;
    let fork = |tag| Dialog {
        remote: format!("<{SOS}>;tag={tag}"),
        ..call.callers.clone()
    };
    let dialogs = [call.callers.clone(), fork("second")];

    let second = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&site.anonymous(), second.outside).await;
    caller.send(caller.within(&call.callers, "INFO"));
    let mut callee = site.next_upstream().await;
    answer(&mut caller, "INFO", &mut callee).await;

    for method in ["INFO", "BYE"] {
        for dialog in &dialogs {
            exchange(&mut caller, dialog, method, &mut callee).await;
        }
    }
    for dialog in dialogs.iter().chain([&fork("third")]) {
        caller.send(caller.within(dialog, "INFO"));
        caller.refusal(481, UNKNOWN).await;
    }
}

#[tokio::test]
async fn at_a_full_table_the_calls_that_have_ended_go_before_a_live_one() {
    for room in [3, 8] {
        let mut site = Site::new().await;
        site.limits.dialogs_per_peer = room;
        let proxy = site.start(Mode::Edge).await;
        let mut call = site.call(&proxy, &site.esrp()).await;
        for _ in 0..2 * room {
            call.caller.send(call.caller.open("INVITE", SOS));
            let invite = call.callee.request("INVITE").await;
            call.callee.reply(&invite, 200);
            let dialog = Dialog::of_caller(&call.caller.response(200).await);
            exchange(&mut call.caller, &dialog, "BYE", &mut call.callee).await;
        }

        // With no token, only the table can speak for it.
        let direct = Dialog {
            routes: vec![],
            ..call.callers.clone()
        };
        exchange(&mut call.caller, &direct, "INFO", &mut call.callee).await;
    }
}

#[tokio::test]
async fn a_strangers_ended_call_stays_closed_after_its_link_has_gone() {
    let site = Site::new().await;
    let proxy = site.start(Mode::Edge).await;
    let mut call = site.call(&proxy, &site.anonymous()).await;
    exchange(&mut call.callee, &call.callees, "BYE", &mut call.caller).await;
    hang_up(call.caller, call.callee).await;
    skip(Duration::from_secs(2)).await;

    let mut caller = Agent::dial(&site.anonymous(), proxy.outside).await;
    caller.send(caller.within(&call.callers, "INFO"));
    caller.refusal(481, UNKNOWN).await;
}

#[tokio::test]
async fn a_subscription_that_was_taken_up_from_its_token_can_be_ended() {
    const EVENT: &str = "emergency-ElementState";
    let site = Site::new().await;
    let first = site.start(Mode::Edge).await;
    let mut subscriber = Agent::dial(&site.esrp(), first.outside).await;
    subscriber.send(subscriber.open("SUBSCRIBE", SOS).header("Event", EVENT));
    let mut notifier = site.next_upstream().await;
    let subscribe = notifier.request("SUBSCRIBE").await;
    let notifiers = Dialog::of_callee(&subscribe, &notifier.reply(&subscribe, 200));
    let subscribers = Dialog::of_caller(&subscriber.response(200).await);

    let second = site.start(Mode::Edge).await;
    let mut subscriber = Agent::dial(&site.esrp(), second.outside).await;
    let mut notifier = site.next_upstream().await;
    exchange(&mut subscriber, &subscribers, "INFO", &mut notifier).await;

    let last = notifier.within(&notifiers, "NOTIFY").header("Event", EVENT);
    notifier.send(last.header("Subscription-State", "terminated"));
    answer(&mut notifier, "NOTIFY", &mut subscriber).await;
    subscriber.send(subscriber.within(&subscribers, "INFO"));
    subscriber.refusal(481, UNKNOWN).await;
}
