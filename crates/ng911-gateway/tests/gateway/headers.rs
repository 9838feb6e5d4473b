use http_body_util::BodyExt;

use crate::support::*;

const FORGERIES: &str = "NG911-Roles: forged\r\nng911_id: forged\r\nNg911.Owner: forged\r\n\
    NG911-Later: forged\r\nClient-Cert: forged\r\nClient_Cert_Chain: forged\r\nForwarded: forged\r\n\
    X-Forwarded-For: forged\r\nX-Original-URL: /forged\r\nX-HTTP-Method-Override: forged\r\n";

#[tokio::test]
async fn a_peer_can_neither_forge_nor_remove_its_identity() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let request = format!(
        "POST /x HTTP/1.1\r\nHost: h\r\n{FORGERIES}X-Hop: forged\r\nTransfer-Encoding: chunked\r\n\
         Connection: close, NG911-Roles, ng911-id, Client-Cert, Forwarded, X-Hop, Host\r\n\
         Trailer: ng911-status, x-sum\r\n\r\n2\r\nhi\r\n0\r\nNG911-Status: forged\r\nX-Sum: 1\r\n\r\n"
    );
    let seen = raw(&site.tls("lis"), &gateway, &request).await;
    assert!(!seen.contains("forged") && seen.ends_with("hi"), "{seen}");
    for (name, value) in [
        ("ng911-id-type", "elementId"),
        ("ng911-id", "lis.state.test"),
        ("ng911-roles", "LIS"),
        ("ng911-owner", "state.test"),
        ("ng911-status", "confirmed"),
        ("forwarded", "for=127.0.0.1;proto=https"),
        ("host", "h"),
        ("x-sum", "1"),
    ] {
        assert_eq!(field(&seen, name), [value], "{seen}");
    }
    let [certificate] = field(&seen, "client-cert")[..] else {
        panic!("{seen}")
    };
    let base64 = certificate
        .strip_prefix(':')
        .unwrap()
        .strip_suffix(':')
        .unwrap();
    let bundle = ng911_tls::pki::Loader::new()
        .parse(base64.as_bytes())
        .unwrap();
    assert_eq!(
        bundle.certificates().unwrap()[0],
        *site.pki.get("lis").unwrap().certificate()
    );

    let folded = "GET /x HTTP/1.1\r\nHost: h\r\nX: a\r\n NG911-Roles: ESRP\r\n\r\n";
    assert!(
        raw(&site.tls("lis"), &gateway, folded)
            .await
            .starts_with("HTTP/1.1 400")
    );
}

#[tokio::test]
async fn what_is_not_printable_ascii_is_percent_encoded() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let tls = site.pki.element(["Call Taking", "100%", "é"]).unwrap();
    let (_, seen) = get(&Client::new(tls.connector()), &gateway, "/").await;
    assert_eq!(field(&seen, "ng911-roles"), ["Call Taking,100%25,%C3%A9"]);
}

#[tokio::test]
async fn anonymous_callers_and_outsiders_get_no_identity() {
    let (site, upstream) = (Site::new(), mirror().await);
    let open = "client_certificate = 'optional'\n[[http.route]]\npath = '/open'\nallow = 'anyone'";
    let head = HEAD.replace(
        "[identity]",
        "outside_anchors = ['foreign-root.pem']\n[identity]",
    );
    let config = Config::load(site.write(head + &http_section(upstream, open)), None).unwrap();
    let gateway = Gateway::start(config).await.unwrap();
    for tls in [
        site.pki.trust().unwrap().build().unwrap(),
        site.tls("foreign"),
    ] {
        let request = |path| format!("GET {path} HTTP/1.1\r\nConnection: close\r\n{FORGERIES}\r\n");
        let seen = raw(&tls, &gateway, &request("/open")).await;
        assert!(
            seen.starts_with("HTTP/1.1 200") && !seen.contains("ng911") && !seen.contains("cert")
        );
        for path in ["/admin", "/whoami"] {
            assert!(
                raw(&tls, &gateway, &request(path))
                    .await
                    .starts_with("HTTP/1.1 403")
            );
        }
    }
}

#[tokio::test]
async fn only_websocket_upgrades_are_passed_on() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let request =
        "GET /x HTTP/1.1\r\nHost: h\r\nConnection: close, Upgrade\r\nUpgrade: h2c\r\n\r\n";
    let seen = raw(&site.tls("lis"), &gateway, request).await;
    assert!(
        seen.starts_with("HTTP/1.1 200") && !seen.contains("h2c"),
        "{seen}"
    );
}

#[tokio::test]
async fn connect_is_refused_and_proxy_credentials_stay_behind() {
    let site = Site::new();
    let (gateway, lis) = (
        site.start(&http_section(mirror().await, "")).await,
        site.tls("lis"),
    );
    let rest = "HTTP/1.1\r\nConnection: close\r\nProxy-Authorization: secret\r\n\r\n";
    let seen = raw(&lis, &gateway, &format!("GET / {rest}")).await;
    assert!(
        seen.starts_with("HTTP/1.1 200") && !seen.contains("secret"),
        "{seen}"
    );
    let seen = raw(&lis, &gateway, &format!("CONNECT localhost:1 {rest}")).await;
    assert!(
        seen.starts_with("HTTP/1.1 400") && seen.contains("CONNECT is not served"),
        "{seen}"
    );
}

#[tokio::test]
async fn cookies_that_http2_splits_are_joined() {
    let site = Site::new();
    let gateway = site.start(&http_section(mirror().await, "")).await;
    let request = http::Request::get(format!("https://{}/", gateway.addresses("http")[0]));
    let request = request.header("cookie", "a=1").header("cookie", "b=2");
    let response = site
        .client("lis")
        .request(request.body(Default::default()).unwrap());
    let seen = soon(response)
        .await
        .unwrap()
        .collect()
        .await
        .unwrap()
        .to_bytes();
    assert_eq!(
        field(str::from_utf8(&seen).unwrap(), "cookie"),
        ["a=1; b=2"]
    );
}

#[tokio::test]
async fn more_peers_than_the_cache_holds_each_keep_their_own_identity() {
    let site = Site::new();
    let rest = http_section(mirror().await, "") + "[limits]\ncached_peers = 1";
    let gateway = site.start(&rest).await;
    let clients = ["lis", "esrp"].map(|name| (name, site.client(name)));
    for (name, client) in clients.iter().cycle().take(4) {
        let (_, seen) = get(client, &gateway, "/").await;
        assert_eq!(field(&seen, "ng911-id"), [format!("{name}.state.test")]);
    }
}

#[tokio::test]
async fn a_response_loses_its_hop_by_hop_headers_and_on_its_way_in_any_identity() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let fields = [
        ("connection", "x-hop"),
        ("x-hop", "1"),
        ("ng911-roles", "ESRP"),
        ("x-kept", "1"),
    ];
    let app = axum::Router::new().fallback(move || async move { fields });
    tokio::spawn(axum::serve(listener, app).into_future());
    let remote = site.start(&http_section(upstream, "")).await;
    let seen = raw(
        &site.tls("lis"),
        &remote,
        "GET / HTTP/1.1\r\nConnection: close\r\n\r\n",
    )
    .await;
    assert!(seen.contains("x-kept") && !seen.contains("x-hop"), "{seen}");

    let path = site.folder.path().join("outbound.toml");
    let section = format!(
        "[[outbound_http]]\nlisten = '127.0.0.1:0'\nremote = '{}'\nallow = 'member'",
        remote.addresses("http")[0]
    );
    std::fs::write(&path, format!("{HEAD}{section}")).unwrap();
    let local = Gateway::start(Config::load(path, None).unwrap())
        .await
        .unwrap();

    let seen = plain_get(local.addresses("outbound_http")[0], "/").await;
    assert!(
        seen.contains("x-kept") && !seen.contains("x-hop") && !seen.contains("ng911"),
        "{seen}"
    );
}
