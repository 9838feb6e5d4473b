use axum::body::{Body, Bytes};
use futures_util::{SinkExt, StreamExt};
use http_body_util::BodyExt;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

#[tokio::test]
async fn routes_decide_on_both_versions_over_pooled_connections() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let http1 = |name| Client::new(HttpsConnector::new(site.tls(name).connector()).http1_only());
    let mut ports = std::collections::HashSet::new();
    for (esrp, lis) in [
        (site.client("esrp"), site.client("lis")),
        (http1("esrp"), http1("lis")),
    ] {
        for _ in 0..10 {
            let (status, seen) = get(&esrp, &gateway, "/admin/x").await;
            assert_eq!(status, 200);
            ports.insert(field(&seen, "from")[0].to_owned());
        }
        let (status, why) = get(&lis, &gateway, "/admin/x").await;
        assert!(status == 403 && why.contains("needs role ESRP"), "{why}");
        assert_eq!(get(&lis, &gateway, "/administration").await.0, 200);
        assert!(
            get(&lis, &gateway, "/whoami")
                .await
                .1
                .contains(r#""id":"lis.state.test""#)
        );
    }
    assert!(ports.len() < 5, "{ports:?}");
    let seen = raw(
        &site.tls("esrp"),
        &gateway,
        "PUT /x HTTP/1.1\r\nConnection: close\r\n\r\n",
    )
    .await;
    assert!(
        seen.starts_with("HTTP/1.1 403") && seen.contains("no_route"),
        "{seen}"
    );
}

#[tokio::test]
async fn no_spelling_of_a_path_reaches_it_under_another_rule() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let (lis, esrp) = (site.tls("lis"), site.tls("esrp"));
    let request =
        |path: &str| format!("GET {path} HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n");
    for (path, cause) in [
        ("/x/../admin", "dot segment"),
        ("/./admin", "dot segment"),
        ("/x/%2e%2E/admin", "dot segment"),
        ("/x/..%20/admin", "dot segment"),
        ("/x/..;/admin", "`;` parameter"),
        ("/admin;x", "`;` parameter"),
        ("/admin%3bx", "`;` parameter"),
        ("/admin%2fx", "encoded slash"),
        ("/x%5c..%5cadmin", "backslash"),
        ("/admin%00", "control character"),
        ("/%2561dmin", "encoded twice"),
        ("/%c0%afadmin", "not UTF-8"),
        ("/admin%2", "broken percent-encoding"),
        ("*", "begin with a slash"),
    ] {
        let seen = raw(&esrp, &gateway, &request(path)).await;
        assert!(
            seen.starts_with("HTTP/1.1 400") && seen.contains(cause),
            "{path}: {seen}"
        );
    }
    for (path, forwarded) in [
        ("//admin//x/?a=/../%2f;b", "/admin/x/?a=/../%2f;b"),
        ("/%61dmi%6E/a%20b%3a", "/admin/a%20b%3A"),
        ("https://other/admin#x", "/admin"),
        ("/ADMIN", "/ADMIN"),
        ("/admin./x", "/admin./x"),
    ] {
        assert!(
            raw(&lis, &gateway, &request(path))
                .await
                .starts_with("HTTP/1.1 403"),
            "{path}"
        );
        let seen = raw(&esrp, &gateway, &request(path)).await;
        assert!(
            seen.contains(&format!("\nGET {forwarded}\n")),
            "{path}: {seen}"
        );
    }
}

#[tokio::test]
async fn bodies_stream_both_ways() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel::<std::io::Result<Bytes>>();
    let body = Body::from_stream(futures_util::stream::poll_fn(move |cx| {
        receiver.poll_recv(cx)
    }));
    let request = http::Request::post(format!("https://{}/stream", gateway.addresses("http")[0]));
    let response = Client::new(site.tls("lis").connector()).request(request.body(body).unwrap());
    sender.send(Ok("first".into())).unwrap();
    let mut echo = soon(response).await.unwrap().into_body();
    assert_eq!(
        soon(echo.frame())
            .await
            .unwrap()
            .unwrap()
            .into_data()
            .unwrap(),
        "first"
    );
    sender.send(Ok(vec![7; 5 << 20].into())).unwrap();
    drop(sender);
    assert_eq!(
        soon(echo.collect()).await.unwrap().to_bytes().len(),
        5 << 20
    );
}

#[tokio::test]
async fn a_websocket_passes_until_its_peer_is_revoked() {
    let site = Site::new();
    let rest = format!(
        "[revocation]\nrecheck = '1s'\n{}",
        http_section(mirror().await, "")
    );
    let gateway = site.start(&rest).await;
    let stream = site
        .tls("lis")
        .connector()
        .connect("localhost", gateway.addresses("http")[0])
        .await;
    let (mut socket, _) = tokio_tungstenite::client_async("ws://h/ws", stream.unwrap())
        .await
        .unwrap();
    socket.send("hello".into()).await.unwrap();
    assert_eq!(soon(socket.next()).await.unwrap().unwrap(), "hello".into());
    site.pki.revoke("lis").unwrap();
    assert!(soon(socket.next()).await.unwrap().is_err());
}

#[tokio::test]
async fn a_dead_upstream_gives_502_and_a_silent_one_504() {
    let site = Site::new();
    let (listener, upstream) = bind().await;
    let rest = format!(
        "[limits]\nupstream_timeout = '200ms'\n{}",
        http_section(upstream, "")
    );
    let (gateway, client) = (site.start(&rest).await, site.client("lis"));
    let (status, why) = get(&client, &gateway, "/").await;
    assert!(status == 504 && why.contains("limit: upstream_timeout"));
    drop(listener);
    assert_eq!(get(&client, &gateway, "/").await.0, 502);
}

/// Answers the first request of each connection, and hangs up on the second.
async fn fickle_upstream() -> SocketAddr {
    let (listener, address) = bind().await;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            tokio::spawn(async move {
                let mut lines = BufReader::new(tcp).lines();
                for reply in ["HTTP/1.1 204 No Content\r\n\r\n", ""] {
                    while lines
                        .next_line()
                        .await?
                        .is_some_and(|line| !line.is_empty())
                    {}
                    lines.get_mut().write_all(reply.as_bytes()).await?;
                }
                std::io::Result::Ok(())
            });
        }
    });
    address
}

#[tokio::test]
async fn only_an_idempotent_request_is_sent_again_when_a_pooled_connection_dies() {
    let site = Site::new();
    let (gateway, lis) = (
        site.start(&http_section(fickle_upstream().await, "")).await,
        site.tls("lis"),
    );
    let status = async |method| {
        let request = format!("{method} / HTTP/1.1\r\nConnection: close\r\n\r\n");
        raw(&lis, &gateway, &request).await[9..12].to_owned()
    };
    for _ in 0..5 {
        assert_eq!(status("GET").await, "204");
    }
    eventually(async || status("POST").await == "502").await;
}

#[tokio::test]
async fn an_outbound_port_gives_504_when_the_remote_is_silent() {
    let (site, (_silent, remote)) = (Site::new(), bind().await);
    let rest = format!(
        "[limits]\nupstream_timeout = '200ms'\n\
         [[outbound_http]]\nlisten = '127.0.0.1:0'\nremote = '{remote}'\nallow = 'member'"
    );
    let gateway = site.start(&rest).await;
    let seen = plain_get(gateway.addresses("outbound_http")[0], "/").await;
    assert!(
        seen.starts_with("HTTP/1.1 504") && seen.contains("limit: upstream_timeout"),
        "{seen}"
    );
}

#[tokio::test]
async fn an_outbound_port_presents_our_certificate_and_demands_a_role() {
    let site = Site::new();
    let remote = site.start(&http_section(mirror().await, "")).await;
    let address = remote.addresses("http")[0];
    let section = |name, role| {
        format!(
            "[[outbound_http]]\nlisten = '127.0.0.1:0'\nremote = '{address}'\nname = '{name}'\nany_role = ['{role}']\n"
        )
    };
    let sections = [
        ("psap.county.state.test", "PSAP"),
        ("localhost", "ECRF"),
        ("other.test", "PSAP"),
    ];
    let path = site.folder.path().join("outbound.toml");
    let text =
        HEAD.replace("psap", "esrp") + &sections.map(|(name, role)| section(name, role)).concat();
    std::fs::write(&path, text).unwrap();
    let local = Gateway::start(Config::load(path, None).unwrap())
        .await
        .unwrap();
    let ports = local.addresses("outbound_http");

    let seen = plain_get(ports[0], "/admin?q").await;
    assert!(seen.contains("\nGET /admin?q\n"), "{seen}");
    assert_eq!(field(&seen, "ng911-id"), ["esrp.state.test"]);
    for (port, cause) in [(ports[1], "needs role ECRF"), (ports[2], "wrong_name")] {
        let seen = plain_get(port, "/").await;
        assert!(
            seen.starts_with("HTTP/1.1 502") && seen.contains(cause),
            "{seen}"
        );
    }

    let tcp = tokio::net::TcpStream::connect(ports[0]).await.unwrap();
    let (mut socket, _) = soon(tokio_tungstenite::client_async("ws://h/ws", tcp))
        .await
        .unwrap();
    socket.send("hello".into()).await.unwrap();
    assert_eq!(soon(socket.next()).await.unwrap().unwrap(), "hello".into());
}

#[tokio::test]
async fn the_admin_port_has_health_and_metrics() {
    let site = Site::new();
    let gateway = site
        .start(&(http_section(mirror().await, "") + "[admin]\nlisten = '127.0.0.1:0'"))
        .await;
    get(&site.client("lis"), &gateway, "/admin").await;
    let admin = gateway.addresses("admin")[0];
    assert!(
        plain_get(admin, "/health")
            .await
            .starts_with("HTTP/1.1 200")
    );
    assert!(
        plain_get(admin, "/other")
            .await
            .ends_with("try /, /peers, /health or /metrics\n")
    );
    let metrics = plain_get(admin, "/metrics").await;
    assert!(
        metrics.contains(r#"ng911_decisions_total{outcome="denied",reason="role"}"#),
        "{metrics}"
    );
}

#[tokio::test]
async fn health_fails_while_our_certificate_is_expired() {
    let site = Site::new();
    let spec = ng911_testkit::Spec::element("old.test", ["PSAP"]);
    let old = site
        .pki
        .issue(spec.lifetime(std::time::Duration::from_secs(1)))
        .unwrap();
    std::fs::write(site.folder.path().join("psap.pem"), old.chain_pem()).unwrap();
    std::fs::write(site.folder.path().join("psap.key"), old.key_pem().unwrap()).unwrap();
    let gateway = site
        .start(&(http_section(mirror().await, "") + "[admin]\nlisten = '127.0.0.1:0'"))
        .await;
    let seen = plain_get(gateway.addresses("admin")[0], "/health").await;
    assert!(
        seen.starts_with("HTTP/1.1 503") && seen.ends_with("has expired\n"),
        "{seen}"
    );
}

#[tokio::test]
async fn a_body_that_the_upstream_may_not_read_ends_its_connection() {
    let site = Site::new();
    let (gateway, lis) = (
        site.start(&http_section(mirror().await, "")).await,
        site.tls("lis"),
    );
    for (method, is_last) in [("POST", false), ("GET", true)] {
        let request =
            format!("{method} / HTTP/1.1\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx");
        let (first, second) = (
            raw(&lis, &gateway, &request).await,
            raw(&lis, &gateway, &request).await,
        );
        assert_eq!(
            first
                .split_once("\r\n\r\n")
                .unwrap()
                .1
                .contains("connection: close"),
            is_last
        );
        assert!(!is_last || field(&first, "from") != field(&second, "from"));
    }
}

#[tokio::test]
async fn any_body_from_a_stranger_ends_its_upstream_connection() {
    let site = Site::new();
    let open = "client_certificate = 'optional'\n[[http.route]]\npath = '/open'\nallow = 'anyone'";
    let gateway = site.start(&http_section(mirror().await, open)).await;
    let request = "POST /open HTTP/1.1\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx";
    let anonymous = site.pki.trust().unwrap().build().unwrap();
    for (tls, is_last) in [(site.tls("lis"), false), (anonymous, true)] {
        let seen = raw(&tls, &gateway, request).await;
        assert!(seen.starts_with("HTTP/1.1 200"), "{seen}");
        assert_eq!(
            seen.split_once("\r\n\r\n")
                .unwrap()
                .1
                .contains("connection: close"),
            is_last
        );
    }
}
