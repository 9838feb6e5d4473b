use crate::support::*;

#[tokio::test]
async fn a_to_tag_opens_only_a_dialog_known_with_that_peer() {
    let server = Server::border().await;
    let tls = server.pki.element([Role::LIS]).unwrap();
    let link = dial(&tls, server.address).await;
    let tag = call(&link, "one").await;

    for method in ["INVITE", "UPDATE", "INFO", "REFER"] {
        assert_eq!(
            status(&link, within(method, "one", ("a", &tag))).await,
            200,
            "{method}"
        );
    }
    for (id, tags) in [
        ("one", ("a", "made-up")),
        ("one", ("x", &tag)),
        ("two", ("a", &tag)),
    ] {
        assert_eq!(
            status(&link, within("INFO", id, tags)).await,
            403,
            "{id} {tags:?}"
        );
    }
    let info = || within("INFO", "one", ("a", &tag));
    assert_eq!(status(&server.caller(Role::LIS).await, info()).await, 403);
    link.close();
    assert_eq!(status(&dial(&tls, server.address).await, info()).await, 200);
}

#[tokio::test]
async fn an_anonymous_dialog_is_known_only_on_its_connection() {
    let server = Server::border().await;
    let link = server.anonymous().await;
    let tag = call(&link, "one").await;
    assert_eq!(status(&link, within("INFO", "one", ("a", &tag))).await, 200);
    assert_eq!(
        status(
            &server.anonymous().await,
            within("INFO", "one", ("a", &tag))
        )
        .await,
        403
    );
}

#[tokio::test]
async fn an_outsiders_dialog_is_known_only_on_its_connection() {
    let (pki, outside) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let [own, theirs] =
        [&pki, &outside].map(|pki| pki.issue(Spec::element("a.test", ["LIS"])).unwrap());
    let tls = pki
        .tls(&own)
        .unwrap()
        .outside_anchors([outside.anchor().unwrap()])
        .build()
        .unwrap();
    let agree = service_fn(async |r: Request| Ok::<_, Infallible>(r.reply(StatusCode::OK)));
    let (listener, address) = bind().await;
    tokio::spawn(serve(listener, tls.acceptor(), border().layer(agree)).into_future());

    let outsider = pki.tls(&theirs).unwrap().build().unwrap();
    let link = dial(&outsider, address).await;
    let tag = call(&link, "one").await;
    let info = || within("INFO", "one", ("a", &tag));
    assert_eq!(status(&link, info()).await, 200);
    assert_eq!(status(&dial(&outsider, address).await, info()).await, 403);
}

#[tokio::test]
async fn a_denied_or_failed_call_makes_no_dialog() {
    let server = Server::border().await;
    let link = server.caller(Role::LIS).await;
    let busy = draft("INVITE", SOS, "busy", ("a", ""))
        .header("Busy", 1)
        .build()
        .unwrap();
    for (invite, id, expected) in [
        (within("INVITE", "no", ("a", "")), "no", 403),
        (busy, "busy", 486),
    ] {
        let response = ask(&link, invite).await;
        assert_eq!(response.status().as_u16(), expected);
        let tag = response.headers().to_tag().unwrap();
        assert_eq!(status(&link, within("INFO", id, ("a", tag))).await, 403);
    }
}

#[tokio::test]
async fn a_response_to_nothing_that_we_sent_makes_no_dialog() {
    let server = Server::border().await;
    let link = server.caller(Role::LIS).await;
    link.send(
        within("INVITE", "x", ("us", "them"))
            .reply(StatusCode::OK)
            .unwrap(),
    )
    .await
    .unwrap();
    assert_eq!(
        status(&link, within("INFO", "x", ("them", "us"))).await,
        403
    );
    assert_eq!(
        status(&link, within("INFO", "x", ("us", "them"))).await,
        403
    );
}

/// The server's own end of a link from a peer whom no route lets in, and that peer's end.
async fn both_ends(server: &mut Server) -> (Link, Link) {
    let theirs = server.caller(Role::LIS).await;
    ask(&theirs, request("CANCEL", SOS)).await;
    (
        server.passed.recv().await.unwrap().link().unwrap().clone(),
        theirs,
    )
}

#[tokio::test]
async fn the_callee_can_transfer_hang_up_and_then_only_hear_how_the_transfer_went() {
    let mut server = Server::border().await;
    let (ours, theirs) = both_ends(&mut server).await;
    let tag = call(&ours, "out").await;
    let from_callee = |method| within(method, "out", (&tag, "a"));

    for method in ["INVITE", "REFER", "BYE", "NOTIFY"] {
        assert_eq!(status(&theirs, from_callee(method)).await, 200, "{method}");
    }
    assert_eq!(status(&theirs, from_callee("INFO")).await, 403);
    let last = from_callee("NOTIFY")
        .edit()
        .header("Subscription-State", "terminated;reason=x");
    assert_eq!(status(&theirs, last.build().unwrap()).await, 200);
    assert_eq!(status(&theirs, from_callee("NOTIFY")).await, 403);
}

#[tokio::test]
async fn a_failed_reinvite_leaves_the_dialog_and_a_bye_ends_it() {
    let server = Server::border().await;
    let link = server.caller(Role::LIS).await;
    let tag = call(&link, "one").await;
    let next = |method| within(method, "one", ("a", &tag));
    assert_eq!(
        status(
            &link,
            next("INVITE").edit().header("Busy", 1).build().unwrap()
        )
        .await,
        486
    );
    assert_eq!(status(&link, next("INFO")).await, 200);
    assert_eq!(status(&link, next("BYE")).await, 200);
    assert_eq!(status(&link, next("INFO")).await, 403);
}

#[tokio::test]
async fn filling_the_table_costs_only_the_peer_who_fills_it() {
    for (per_peer, in_all) in [(20, 1000), (1000, 20)] {
        let mut limits = Limits::default();
        (limits.dialogs_per_peer, limits.dialogs) = (per_peer, in_all);
        let server = Server::start(border(), limits).await;
        let (victim, flooder) = (
            server.caller(Role::LIS).await,
            server.caller(Role::LIS).await,
        );
        let (before, oldest) = (
            call(&victim, "before").await,
            call(&flooder, "oldest").await,
        );
        for n in 0..100 {
            call(&flooder, &n.to_string()).await;
        }
        let (after, newest) = (call(&victim, "after").await, call(&flooder, "newest").await);

        assert_eq!(
            status(&victim, within("INFO", "before", ("a", &before))).await,
            200
        );
        assert_eq!(
            status(&victim, within("INFO", "after", ("a", &after))).await,
            200
        );
        assert_eq!(
            status(&flooder, within("INFO", "newest", ("a", &newest))).await,
            200
        );
        assert_eq!(
            status(&flooder, within("INFO", "oldest", ("a", &oldest))).await,
            403
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_notify_may_come_before_the_answer_to_our_subscribe() {
    let mut wire = Wire::new();
    wire.1
        .send(within("SUBSCRIBE", "s", ("us", "")))
        .await
        .unwrap();
    assert!(!wire.receive(within("INFO", "s", ("them", "us"))).await);
    assert!(!wire.receive(within("NOTIFY", "s", ("them", "guess"))).await);
    assert!(wire.receive(within("NOTIFY", "s", ("them", "us"))).await);
}

#[tokio::test(start_paused = true)]
async fn a_dialog_expires_unless_it_is_used() {
    let mut wire = Wire::new();
    wire.1
        .send(within("INVITE", "c", ("us", "")))
        .await
        .unwrap();
    wire.receive(
        within("INVITE", "c", ("us", "them"))
            .reply(StatusCode::OK)
            .unwrap(),
    )
    .await;
    for (hours, is_known) in [(11, true), (11, true), (13, false)] {
        tokio::time::advance(Duration::from_secs(hours * 3600)).await;
        assert_eq!(
            wire.receive(within("INFO", "c", ("them", "us"))).await,
            is_known
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_fork_that_fails_or_loses_takes_only_its_own_dialog_with_it() {
    let mut wire = Wire::new();
    let [failed, lost, won] = [(); 3].map(|()| within("INVITE", "c", ("them", "")));
    for (invite, tag) in [(&failed, "failed"), (&lost, "lost")] {
        wire.receive(invite.clone()).await;
        wire.1.send(tagged(invite, 180, tag)).await.unwrap();
    }
    wire.receive(won.clone()).await;
    wire.1.send(tagged(&failed, 487, "failed")).await.unwrap();
    wire.1.send(tagged(&won, 200, "won")).await.unwrap();
    for known in [[false, true, true], [false, false, true]] {
        for (tag, is_known) in ["failed", "lost", "won"].into_iter().zip(known) {
            assert_eq!(
                wire.receive(within("INFO", "c", ("them", tag))).await,
                is_known,
                "{tag}"
            );
        }
        tokio::time::advance(Duration::from_secs(33)).await;
    }
}

#[tokio::test]
async fn only_a_transfer_that_was_granted_outlives_its_call() {
    for (answer, outlives) in [(202, true), (403, false)] {
        let mut wire = Wire::new();
        let invite = within("INVITE", "c", ("them", ""));
        wire.receive(invite.clone()).await;
        wire.1.send(tagged(&invite, 200, "us")).await.unwrap();
        let refer = within("REFER", "c", ("them", "us"));
        wire.receive(refer.clone()).await;
        // Its own word counts for nothing.
        wire.receive(tagged(&refer, 202, "us")).await;
        wire.1.send(tagged(&refer, answer, "us")).await.unwrap();
        wire.receive(within("BYE", "c", ("them", "us"))).await;
        assert_eq!(
            wire.receive(within("SUBSCRIBE", "c", ("them", "us"))).await,
            outlives
        );
    }
}

#[tokio::test]
async fn a_call_with_too_many_forks_forgets_the_oldest() {
    for (forks, is_known) in [(8, true), (9, false)] {
        let mut wire = Wire::new();
        let invite = within("INVITE", "c", ("us", ""));
        wire.1.send(invite.clone()).await.unwrap();
        for fork in 1..=forks {
            wire.receive(tagged(&invite, 180, &fork.to_string())).await;
        }
        assert_eq!(
            wire.receive(within("INFO", "c", ("1", "us"))).await,
            is_known
        );
        assert!(
            wire.receive(within("INFO", "c", (&forks.to_string(), "us")))
                .await
        );
    }
}

#[tokio::test]
async fn only_a_subscription_that_still_waits_is_opened_by_a_notify() {
    let notify = |tag| within("NOTIFY", "s", (tag, "us"));

    for (method, answer, opens) in [
        ("SUBSCRIBE", None, true),
        ("SUBSCRIBE", Some(100), true),
        ("SUBSCRIBE", Some(200), false),
        ("SUBSCRIBE", Some(403), false),
        ("MESSAGE", None, false),
    ] {
        let (mut wire, ours) = (Wire::new(), within(method, "s", ("us", "")));
        wire.1.send(ours.clone()).await.unwrap();
        if let Some(status) = answer {
            wire.receive(tagged(&ours, status, "first")).await;
        }
        assert_eq!(
            wire.receive(notify("second")).await,
            opens,
            "{method} {answer:?}"
        );
    }
}

#[tokio::test]
async fn a_notify_opens_a_subscription_beside_another_forks_early_answer() {
    let (mut wire, subscribe) = (Wire::new(), within("SUBSCRIBE", "s", ("us", "")));
    wire.1.send(subscribe.clone()).await.unwrap();
    wire.receive(tagged(&subscribe, 180, "first")).await;
    assert!(wire.receive(within("NOTIFY", "s", ("second", "us"))).await);
}

#[tokio::test]
async fn an_answer_to_another_method_makes_no_dialog() {
    for (method, makes_one) in [("INVITE", true), ("SUBSCRIBE", false)] {
        let mut wire = Wire::new();
        wire.1
            .send(within("INVITE", "c", ("us", "")))
            .await
            .unwrap();
        wire.receive(tagged(&within(method, "c", ("us", "")), 200, "them"))
            .await;
        assert_eq!(
            wire.receive(within("INFO", "c", ("them", "us"))).await,
            makes_one
        );
    }
}

#[tokio::test]
async fn a_call_goes_on_while_one_of_its_forks_has_not_failed() {
    let mut wire = Wire::new();
    let [first, second, answered] = [(); 3].map(|()| within("INVITE", "c", ("us", "")));
    for fork in [&first, &second, &answered] {
        wire.1.send(fork.clone()).await.unwrap();
    }
    wire.receive(tagged(&first, 486, "first")).await;
    wire.receive(tagged(&second, 486, "second")).await;
    wire.receive(tagged(&answered, 200, "them")).await;
    assert!(wire.receive(within("INFO", "c", ("them", "us"))).await);
}

#[tokio::test(start_paused = true)]
async fn a_call_that_nobody_answers_is_forgotten_after_five_minutes() {
    for (status, is_known) in [(200, true), (180, false)] {
        let (mut wire, invite) = (Wire::new(), within("INVITE", "c", ("us", "")));
        wire.1.send(invite.clone()).await.unwrap();
        wire.receive(tagged(&invite, status, "them")).await;

        tokio::time::advance(Duration::from_secs(301)).await;
        assert_eq!(
            wire.receive(within("INFO", "c", ("them", "us"))).await,
            is_known
        );
    }
}

#[tokio::test]
async fn a_member_with_no_quad_id_keeps_its_dialog_while_it_keeps_its_key() {
    let pki = TestPki::new().unwrap();
    let own = pki.issue(Spec::element("psap.test", ["PSAP"])).unwrap();
    let lab = pki
        .tls(&own)
        .unwrap()
        .profile(tls::Profile::Lab)
        .build()
        .unwrap();
    let agree = service_fn(async |r: Request| Ok::<_, Infallible>(r.reply(StatusCode::OK)));
    let (listener, address) = bind().await;
    tokio::spawn(serve(listener, lab.acceptor(), border().layer(agree)).into_future());

    let spec = || Spec::element("a.test", ["LIS"]).flaw(ng911_testkit::Flaw::NoQuadId);
    let dial_as =
        async |credential| dial(&pki.tls(&credential).unwrap().build().unwrap(), address).await;
    let first = pki.issue(spec()).unwrap();
    let renewed = spec().twin_of(&first);
    let tag = call(&dial_as(first).await, "one").await;

    for (spec, expected) in [(spec(), 403), (renewed, 200)] {
        let link = dial_as(pki.issue(spec).unwrap()).await;
        assert_eq!(
            status(&link, within("INFO", "one", ("a", &tag))).await,
            expected
        );
    }
}
