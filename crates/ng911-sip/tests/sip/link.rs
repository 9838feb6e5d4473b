use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc, oneshot};

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

/// A PSAP whose INVITEs ring until they are released, and whose INFOs panic.
struct Ringing {
    pki: TestPki,
    address: std::net::SocketAddr,
    release: Arc<Semaphore>,
    stop: oneshot::Sender<()>,
    task: tokio::task::JoinHandle<std::io::Result<()>>,
}

async fn ringing(limits: Limits) -> Ringing {
    ringing_behind(limits, |acceptor| acceptor).await
}

async fn ringing_behind(limits: Limits, adjust: fn(tls::Acceptor) -> tls::Acceptor) -> Ringing {
    let (pki, release) = (TestPki::new().unwrap(), Arc::new(Semaphore::new(0)));
    let gate = release.clone();
    let service = service_fn(move |request: Request| {
        let gate = gate.clone();
        async move {
            assert_ne!(*request.method(), Method::INFO);
            if *request.method() == Method::INVITE {
                request
                    .link()
                    .unwrap()
                    .send(request.reply(StatusCode::RINGING).unwrap())
                    .await?;
                gate.acquire().await.unwrap().forget();
            }
            Ok::<_, LinkError>(request.reply(StatusCode::OK))
        }
    });
    let mut tls_limits = tls::Limits::default();
    tls_limits.expiry_grace = 24 * HOUR;
    let psap = pki.issue(Spec::element("psap.test", [Role::PSAP])).unwrap();
    let acceptor = pki
        .tls(&psap)
        .unwrap()
        .limits(tls_limits)
        .build()
        .unwrap()
        .acceptor();
    let ((listener, address), (stop, stopped)) = (bind().await, oneshot::channel());
    let server = serve(listener, adjust(acceptor), service).endpoint(Endpoint::with_limits(limits));
    let server = server
        .with_graceful_shutdown(async { _ = stopped.await })
        .shutdown_grace(HOUR);
    Ringing {
        pki,
        address,
        release,
        stop,
        task: tokio::spawn(server.into_future()),
    }
}

async fn ring(link: &Link) -> Responses {
    let mut responses = link.request(request("INVITE", SOS)).await.unwrap();
    assert_eq!(
        soon(responses.next()).await.unwrap().status(),
        StatusCode::RINGING
    );
    responses
}

#[tokio::test]
async fn a_slow_handler_holds_up_neither_keep_alives_nor_other_calls() {
    let server = ringing(Limits::default()).await;
    let connector = server.pki.element([Role::ESRP]).unwrap().connector();
    let mut stream = connector
        .connect("localhost", server.address)
        .await
        .unwrap();
    let (invite, options) = (request("INVITE", SOS), request("OPTIONS", SOS));
    stream
        .write_all(&[invite.as_bytes(), &b"\r\n\r\n"[..], options.as_bytes()].concat())
        .await
        .unwrap();
    stream.flush().await.unwrap();

    let (ringing, ok) = (
        invite.reply(StatusCode::RINGING).unwrap(),
        options.reply(StatusCode::OK).unwrap(),
    );
    let expected = [ringing.as_bytes(), &b"\r\n"[..], ok.as_bytes()].concat();
    let mut received = vec![0; expected.len()];
    soon(stream.read_exact(&mut received)).await.unwrap();
    assert_eq!(received, expected);
}

#[tokio::test]
async fn a_full_service_gives_503_but_takes_a_cancel_and_a_panic_gives_500() {
    let mut limits = Limits::default();
    limits.requests = 1;
    let server = ringing(limits).await;
    let link = dial(&server.pki.element([Role::ESRP]).unwrap(), server.address).await;
    assert_eq!(status(&link, request("INFO", SOS)).await, 500);
    let call = ring(&link).await;
    assert!(warning(&ask(&link, request("OPTIONS", SOS)).await).contains("limit: requests"));
    assert_eq!(status(&link, request("CANCEL", SOS)).await, 200);
    server.release.add_permits(1);
    assert_eq!(soon(call.last()).await.unwrap().status(), StatusCode::OK);
}

#[tokio::test]
async fn a_shutdown_lets_a_ringing_call_be_answered() {
    let server = ringing(Limits::default()).await;
    let link = dial(&server.pki.element([Role::ESRP]).unwrap(), server.address).await;
    let call = ring(&link).await;
    server.stop.send(()).unwrap();
    ng911_testkit::eventually(async || status(&link, request("OPTIONS", SOS)).await == 503).await;
    server.release.add_permits(1);
    assert_eq!(soon(call.last()).await.unwrap().status(), StatusCode::OK);
    assert!(matches!(soon(link.closed()).await, Ended::ByPeer));
    soon(server.task).await.unwrap().unwrap();
}

#[tokio::test]
async fn an_expired_peer_finishes_its_call_and_starts_no_other() {
    let server = ringing(Limits::default()).await;
    let spec = Spec::element("esrp.test", [Role::ESRP]).not_before(server.pki.clock().timestamp());
    let esrp = server.pki.issue(spec.lifetime(HOUR)).unwrap();
    let link = dial(
        &server.pki.tls(&esrp).unwrap().build().unwrap(),
        server.address,
    )
    .await;
    let call = ring(&link).await;
    server.pki.clock().advance(2 * HOUR);
    assert!(warning(&ask(&link, request("OPTIONS", SOS)).await).contains("no longer valid"));
    server.release.add_permits(1);
    assert_eq!(soon(call.last()).await.unwrap().status(), StatusCode::OK);
    assert!(matches!(soon(link.closed()).await, Ended::ByPeer));
}

#[tokio::test]
async fn on_a_lenient_listener_an_expired_peer_is_told_to_try_again() {
    let server = ringing_behind(Limits::default(), |it| it.lenient_certificate(true)).await;
    let spec = Spec::element("esrp.test", [Role::ESRP]).not_before(server.pki.clock().timestamp());
    let esrp = server.pki.issue(spec.lifetime(HOUR)).unwrap();
    let esrp = server.pki.tls(&esrp).unwrap().build().unwrap();
    let link = dial(&esrp, server.address).await;
    let _holds_the_link_open = ring(&link).await;

    server.pki.clock().advance(2 * HOUR);
    let answer = ask(&link, request("INVITE", SOS)).await;
    assert_eq!(answer.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert!(warning(&answer).contains("this link is closing"));

    ring(&dial(&esrp, server.address).await).await;
}

#[tokio::test]
async fn an_idle_link_is_cut_when_its_peer_is_revoked() {
    let mut server = Server::border().await;
    let esrp = server
        .pki
        .issue(Spec::element("esrp.test", [Role::ESRP]))
        .unwrap();
    let link = dial(
        &server.pki.tls(&esrp).unwrap().build().unwrap(),
        server.address,
    )
    .await;
    call(&link, "one").await;
    let ours = server.passed.recv().await.unwrap().link().unwrap().clone();
    server.pki.revoke(esrp.name()).unwrap();
    server.pki.clock().advance(HOUR);
    let Ended::Lapsed(refusal) = soon(ours.closed()).await else {
        panic!()
    };
    assert_eq!(refusal.reason().code(), "revoked");
    assert!(matches!(soon(link.closed()).await, Ended::ByPeer));
}

#[tokio::test]
async fn leaving_without_close_notify_is_ordinary_only_between_messages() {
    let mut server = Server::border().await;
    for (rest, expected) in [
        ("", "the peer closed the link"),
        ("INVITE sip:", "in the middle"),
    ] {
        let mut stream = server.raw().await;
        let ack = within("ACK", "c", ("a", "b"));
        stream
            .write_all(&[ack.as_bytes(), rest.as_bytes()].concat())
            .await
            .unwrap();
        stream.flush().await.unwrap();
        let ours = soon(server.passed.recv())
            .await
            .unwrap()
            .link()
            .unwrap()
            .clone();
        drop(stream);
        assert!(soon(ours.closed()).await.to_string().contains(expected));
    }
}

#[tokio::test]
async fn a_body_over_the_limit_gets_513_even_while_it_is_being_sent() {
    let server = Server::border().await;
    let (link, mut incoming) = Endpoint::new().link(server.raw().await);
    let large = request("INVITE", SOS)
        .edit()
        .body("text/plain", vec![b'x'; 2 << 20]);
    link.send(large.build().unwrap()).await.unwrap();
    let Ok(Message::Response(response)) = soon(incoming.next()).await else {
        panic!()
    };
    assert_eq!(response.status(), StatusCode::MESSAGE_TOO_LARGE);

    link.send(request("INVITE", SOS)).await.unwrap();
    let next = soon(incoming.next()).await;
    assert!(matches!(next, Ok(Message::Response(ok)) if ok.status() == StatusCode::OK));
}

#[tokio::test(start_paused = true)]
async fn a_half_sent_message_has_a_deadline_and_an_idle_link_has_none() {
    let (mut theirs, ours) = tokio::io::duplex(1 << 16);
    let (_link, mut incoming) = Endpoint::new().plain_link(ours);
    theirs.write_all(b"\r\n").await.unwrap();
    assert!(
        tokio::time::timeout(1000 * HOUR, incoming.next())
            .await
            .is_err()
    );
    tokio::spawn(async move {
        while theirs.write_all(b"x").await.is_ok() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    });
    let end = tokio::time::timeout(Duration::from_secs(33), incoming.next())
        .await
        .unwrap();
    assert!(matches!(end, Err(Ended::Timeout("message_timeout"))));

    let mut limits = Limits::default();
    limits.idle_timeout = Some(HOUR);
    let (_theirs, ours) = tokio::io::duplex(64);
    let end = Endpoint::with_limits(limits)
        .plain_link(ours)
        .1
        .next()
        .await;
    assert!(matches!(end, Err(Ended::Timeout("idle_timeout"))));
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_does_not_read_fills_a_bounded_queue_and_is_dropped() {
    let (_theirs, ours) = tokio::io::duplex(64);
    let (link, _incoming) = Endpoint::new().plain_link(ours);
    let large = request("MESSAGE", SOS)
        .edit()
        .body("text/plain", vec![0; 1 << 20])
        .build()
        .unwrap();
    let outcomes = [(); 3].map(|()| link.try_send(large.clone()));
    assert!(matches!(outcomes, [Ok(()), Ok(()), Err(LinkError::Full)]));
    assert!(matches!(
        link.closed().await,
        Ended::Timeout("message_timeout")
    ));
    assert!(matches!(link.send(large).await, Err(LinkError::Ended(_))));
}

#[tokio::test(start_paused = true)]
async fn responses_that_nobody_waits_for_reach_the_proxy_and_a_wait_is_bounded() {
    let (found, mut responses) = mpsc::unbounded_channel();
    let endpoint = Endpoint::new().on_response(move |response| found.send(response).unwrap());
    let (mut theirs, ours) = tokio::io::duplex(1 << 16);
    let (link, incoming) = endpoint.plain_link(ours);
    tokio::spawn(incoming.serve(service_fn(async |_| Ok::<_, Infallible>(None))));

    let waiting = link.request(request("INVITE", SOS)).await.unwrap();
    let other = request("INVITE", SOS).reply(StatusCode::OK).unwrap();
    theirs.write_all(other.as_bytes()).await.unwrap();
    let received = responses.recv().await.unwrap();
    assert_eq!(
        (received.as_bytes(), received.link()),
        (other.as_bytes(), Some(&link))
    );
    assert!(matches!(waiting.last().await, Err(LinkError::NoResponse)));
}
