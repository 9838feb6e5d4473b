//! What both the edge proxy and the relay must do when something breaks.

use std::collections::HashSet;

use super::*;

#[tokio::test]
async fn every_ringing_call_gets_503_when_the_upstream_dies_and_the_acks_end_with_us() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
        let mut callee = site.next_upstream().await;

        let mut invites = Vec::new();
        for _ in 0..60 {
            invites.push(
                caller.send(
                    caller
                        .open("INVITE", SOS)
                        .body("text/plain", vec![b'x'; 20_000]),
                ),
            );
            let invite = callee.request("INVITE").await;
            callee.reply(&invite, 180);
            caller.response(180).await;
        }
        drop(callee);

        let mut refused = HashSet::new();
        for _ in 0..60 {
            let refusal = caller.refusal(503, "the next hop is gone").await;
            let call = value(refusal.headers(), "Call-ID");
            let invite = invites
                .iter()
                .find(|invite| value(invite.headers(), "Call-ID") == call)
                .unwrap();
            assert_eq!(
                list(refusal.headers(), "Via"),
                list(invite.headers(), "Via")
            );
            caller.send(same_transaction(invite, Some(&refusal)));
            assert!(refused.insert(call));
        }
        caller.send(caller.open("INVITE", SOS));
        site.next_upstream().await.request("INVITE").await;
    }
}

#[tokio::test]
async fn beyond_pending_bytes_calls_still_pass_and_the_newest_get_their_503() {
    let mut site = Site::new().await;
    site.limits.pending_bytes = 2000;
    let proxy = site.start(Mode::Edge).await;
    let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    let mut calls = Vec::new();
    for _ in 0..50 {
        calls.push(value(
            caller.send(caller.open("INVITE", SOS)).headers(),
            "Call-ID",
        ));
        callee.request("INVITE").await;
    }
    drop(callee);
    let refused = value(caller.response(503).await.headers(), "Call-ID");
    assert!(calls[40..].contains(&refused));
}

#[tokio::test]
async fn a_request_to_a_peer_whose_link_dies_is_answered() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut call = site.call(&proxy, &site.esrp()).await;

        call.callee
            .send(call.callee.within(&call.callees, "INVITE"));
        call.caller.request("INVITE").await;
        drop(call.caller);
        call.callee.refusal(503, "the next hop is gone").await;
    }
}

#[tokio::test]
async fn our_headers_from_the_upstream_do_not_reach_the_peer() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut call = site.call(&proxy, &site.esrp()).await;

        call.caller.send(call.caller.within(&call.callers, "INFO"));
        let info = call.callee.request("INFO").await;
        call.callee.send_reply(
            call.callee
                .draft_reply(&info, 200)
                .header("ng911_id", "x")
                .header("X-Kept", 1),
        );
        call.callee.send(
            call.callee
                .within(&call.callees, "BYE")
                .header("NG911-Roles", "x")
                .header("X-Kept", 1),
        );
        for _ in 0..2 {
            let text = agent::text(&call.caller.next().await).to_lowercase();
            assert!(text.contains("x-kept") && !text.contains("ng911"), "{text}");
        }
    }
}

#[tokio::test]
async fn the_ack_for_our_refusal_ends_with_us_and_that_for_the_upstreams_does_not() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
        let mut callee = site.next_upstream().await;

        let denied = caller.open("INVITE", "sip:admin@psap.test");
        let ambiguous = caller.open("INVITE", SOS).header("From", "<sip:second>");
        for (invite, status) in [(denied, 403), (ambiguous, 400)] {
            let invite = caller.send(invite);
            let refusal = caller.response(status).await;
            let ack = same_transaction(&invite, Some(&refusal)).remove("From");
            caller.send(ack.header("From", value(invite.headers(), "From")));
        }

        let invite = caller.send(caller.open("INVITE", SOS));
        let received = callee.request("INVITE").await;
        callee.reply(&received, 403);
        let refusal = caller.response(403).await;
        caller.send(same_transaction(&invite, Some(&refusal)));
        callee.request("ACK").await;
    }
}

#[tokio::test]
async fn the_upstream_is_pinged_while_the_peers_link_is_up() {
    for mode in MODES {
        let mut site = Site::new().await;
        site.limits.keep_alive = Some(Duration::from_millis(10));
        let proxy = site.start(mode).await;
        let peer = Agent::dial(&site.esrp(), proxy.outside).await;

        let (mut upstream, _) = soon(site.upstream.accept()).await.unwrap();
        let mut pings = [0; 12];
        soon(upstream.read_exact(&mut pings)).await.unwrap();
        assert_eq!(pings[..], b"\r\n".repeat(6));

        drop(peer);
        soon(upstream.read_to_end(&mut Vec::new())).await.unwrap();
    }
}

#[tokio::test]
async fn a_bad_message_costs_no_other_call_on_its_link() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut stream = site
            .esrp()
            .connector()
            .connect("localhost", proxy.outside)
            .await
            .unwrap();

        let good = agent::text(&request("INVITE", SOS).into());
        let bad = [
            good.replace("Call-ID", "no colon\r\nCall-ID"),
            good.replace("sos SIP/2.0", "sos SIP/3.0"),
            good.replace("Content-Length: 0", "Content-Length: 1500000") + &"x".repeat(1_500_000),
            good.replace("Via", &format!("X: {}\r\nVia", "x".repeat(100_000))),
        ];
        stream
            .write_all((bad.concat() + &good).as_bytes())
            .await
            .unwrap();

        let mut caller = Agent::new(Endpoint::new().link(stream));
        for (status, cause) in [
            (400, "colon"),
            (505, "SIP/2.0"),
            (513, "body_bytes"),
            (513, "header_bytes"),
        ] {
            caller.refusal(status, cause).await;
        }
        answer(&mut caller, "INVITE", &mut site.next_upstream().await).await;
    }
}

#[tokio::test]
async fn over_their_rate_strangers_get_503_but_keep_their_calls_and_members_are_not_counted() {
    for mode in MODES {
        let mut site = Site::new().await;
        let mut limits = tls::Limits::default();
        limits.non_member_rate = Some(1);
        let own = site
            .pki
            .issue(Spec::element("bcf.test", [Role::BCF]))
            .unwrap();
        // The clock stands still.
        let builder = site
            .pki
            .tls(&own)
            .unwrap()
            .clock(site.pki.clock().timestamp());
        site.tls = builder.limits(limits).build().unwrap();
        let proxy = site.start(mode).await;

        let mut call = site.call(&proxy, &site.anonymous()).await;
        for _ in 0..20 {
            call.caller.send(call.caller.open("MESSAGE", SOS));
            call.caller.next().await;
        }
        call.caller.send(call.caller.open("INVITE", SOS));
        let refusal = call.caller.refusal(503, "non_member_rate").await;
        assert!(
            value(refusal.headers(), "Retry-After")
                .parse::<u32>()
                .unwrap()
                > 0
        );

        let made_up = Dialog {
            remote: format!("<{SOS}>;tag=x"),
            target: SOS.into(),
            ..call.callers.clone()
        };
        call.caller.send(call.caller.within(&made_up, "INVITE"));
        call.caller
            .response(if mode == Mode::Edge { 481 } else { 503 })
            .await;

        exchange(&mut call.caller, &call.callers, "UPDATE", &mut call.callee).await;
        site.call(&proxy, &site.esrp()).await;
    }
}

#[tokio::test]
async fn a_via_or_to_that_no_parser_could_read_is_not_passed_on() {
    for mode in MODES {
        let site = Site::new().await;
        let proxy = site.start(mode).await;
        let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
        let mut callee = site.next_upstream().await;

        for (name, value, is_read) in [
            ("To", "<urn:service:sos", false),
            ("To", "\"open <sip:b@b.test>", false),
            ("To", "<sip:b@b.test> more", false),
            ("To", "<sip:b@b.test>;x=\"open", false),
            ("To", "<>", false),
            ("To", "urn:service:sos", true),
            ("To", "Doe, J. < sip:b@b.test >;x = a==;", true),
            ("To", "\"a \\\" <b>\" <sip:b;c@b.test>;x=\"y; z\"", true),
            ("Via", "garbage;branch=z9hG4bK1", false),
            ("Via", "SIP/2.0/TLS ;branch=z9hG4bK1", false),
            ("Via", "SIP/2.0/TLS a.test:x", false),
            ("Via", "SIP/2.0/TLS [::1", false),
            ("Via", "SIP/2.0/TLS a.test;x=a b", false),
            ("Via", "SIP / 2.0 / TLS [::1] : 5061 ; received=::1", true),
        ] {
            caller.send(caller.open("INVITE", SOS).remove(name).prepend(name, value));
            match is_read {
                true => drop(answer(&mut caller, "INVITE", &mut callee).await),
                false => drop(caller.refusal(400, &format!("{name} is not valid")).await),
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs NG911_CORPUS"]
async fn the_valid_requests_of_the_rfc_4475_corpus_reach_the_upstream() {
    let mut site = Site::new().await;
    site.router = Router::new().route(Route::new(), RequireLayer::member());
    let proxy = site.start(Mode::Relay).await;
    let caller = Agent::dial(&site.esrp(), proxy.outside).await;
    let mut callee = site.next_upstream().await;

    // A relay dials nothing that a message names.
    let mut requests = 0;
    for file in std::fs::read_dir(std::env::var("NG911_CORPUS").unwrap() + "/sip").unwrap() {
        let bytes = std::fs::read(file.unwrap().path()).unwrap();
        let first =
            tokio_util::codec::Decoder::decode(&mut Codec::default(), &mut bytes[..].into());
        if let Some(Frame::Message(Message::Request(request))) = first.unwrap() {
            caller.link.send(request.clone()).await.unwrap();
            callee.request(request.method().as_str()).await;
            requests += 1;
        }
    }
    assert_eq!(requests, 11);
}
