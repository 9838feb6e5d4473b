use ng911_sip::{Builder, Endpoint, Incoming, Link, Message, Request, Response, StatusCode};

use crate::support::*;

fn section(upstream: SocketAddr) -> String {
    format!(
        "[[sip]]\nlisten = '127.0.0.1:0'\nupstream = '{upstream}'\nclient_certificate = 'optional'\n\
         [[sip.route]]\nmethods = ['INVITE']\nuri = 'urn:service:sos'\nallow = 'anyone'\n\
         [[sip.route]]\nmethods = ['SUBSCRIBE']\nevent = 'emergency-ElementState'\nany_role = ['ESRP']\n"
    )
}

fn draft(method: &str, from: &str, to: &str) -> Builder<Request> {
    Request::builder(method.parse().unwrap(), "urn:service:sos")
        .header(
            "Via",
            format!("SIP/2.0/TLS a.test;branch=z9hG4bK{method}{to}"),
        )
        .header("f", format!("<sip:a>;tag={from}"))
        .header(
            "t",
            if to.is_empty() {
                "<sip:b>".into()
            } else {
                format!("<sip:b>;tag={to}")
            },
        )
        .header("i", "call")
        .header("CSeq", format!("1 {method}"))
}

struct End(Link, Incoming);

impl End {
    async fn dial(tls: &Ng911Tls, gateway: &Gateway) -> Self {
        let (connector, address) = (tls.connector(), gateway.addresses("sip")[0]);
        let (link, incoming) = Endpoint::new()
            .dial(&connector, "localhost", address)
            .await
            .unwrap();
        Self(link, incoming)
    }

    fn plain(tcp: tokio::net::TcpStream) -> Self {
        let (link, incoming) = Endpoint::new().plain_link(tcp);
        Self(link, incoming)
    }

    async fn accept(listener: &TcpListener) -> Self {
        Self::plain(soon(listener.accept()).await.unwrap().0)
    }

    fn send(&self, request: Builder<Request>) -> Request {
        let request = request.build().unwrap();
        self.0.try_send(request.clone()).unwrap();
        request
    }

    async fn request(&mut self) -> Request {
        let Ok(Message::Request(request)) = soon(self.1.next()).await else {
            panic!()
        };
        request
    }

    async fn response(&mut self) -> Response {
        let Ok(Message::Response(response)) = soon(self.1.next()).await else {
            panic!()
        };
        response
    }
}

#[tokio::test]
async fn a_call_runs_both_ways_with_our_headers_in_place_of_the_peers() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let gateway = site.start(&section(upstream)).await;
    let mut peer = End::dial(&site.tls("lis"), &gateway).await;
    let mut proxy = End::accept(&listener).await;

    let honest = draft("INVITE", "a", "")
        .body("application/x", &b"\0\r\n\r\n\xff"[..])
        .build()
        .unwrap();
    peer.send(
        honest
            .edit()
            .prepend("ng911-ROLES", "ESRP")
            .header("NG911_Id", "forged"),
    );
    let invite = proxy.request().await;
    let ours: Vec<_> = invite
        .headers()
        .iter()
        .filter(|(name, _)| name.contains("911"))
        .collect();
    let expected = [
        ("NG911-Id-Type", "elementId"),
        ("NG911-Id", "lis.state.test"),
        ("NG911-Roles", "LIS"),
        ("NG911-Owner", "state.test"),
        ("NG911-Status", "confirmed"),
    ];
    assert_eq!(ours, expected.map(|(name, value)| (name, value.into())));
    let bare = invite
        .edit()
        .remove_if(|name| name.starts_with("NG911-"))
        .build()
        .unwrap();
    assert_eq!(bare.as_bytes(), honest.as_bytes());

    let answer = invite.reply(StatusCode::OK).unwrap();
    proxy.0.send(answer.clone()).await.unwrap();
    assert_eq!(peer.response().await.as_bytes(), answer.as_bytes());
    let tag = answer.headers().to_tag().unwrap();
    for denied in [
        draft("INFO", "a", "made-up"),
        draft("SUBSCRIBE", "a", "").header("o", "emergency-ElementState"),
    ] {
        peer.send(denied);
        assert_eq!(peer.response().await.status(), StatusCode::FORBIDDEN);
    }
    peer.send(draft("INFO", "a", tag));
    assert_eq!(proxy.request().await.method().as_str(), "INFO");

    proxy.send(draft("BYE", tag, "a"));
    let ok = peer.request().await.reply(StatusCode::OK).unwrap();
    peer.0
        .send(ok.edit().header("NG911-Roles", "ESRP").build().unwrap())
        .await
        .unwrap();
    assert_eq!(
        proxy
            .response()
            .await
            .headers()
            .get_all("NG911-Roles")
            .collect::<Vec<_>>(),
        ["LIS"]
    );
    drop(peer);
    assert!(soon(proxy.1.next()).await.is_err());
}

#[tokio::test]
async fn a_folded_forgery_from_an_anonymous_caller_is_removed_whole() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let gateway = site.start(&section(upstream)).await;
    let anonymous = site.pki.trust().unwrap().build().unwrap();
    // A silent one takes none of the upstream's connections, so the first is the other's.
    let _silent = End::dial(&anonymous, &gateway).await;
    let peer = End::dial(&anonymous, &gateway).await;
    let honest = draft("INVITE", "a", "").build().unwrap();
    let text = String::from_utf8_lossy(honest.as_bytes())
        .replace("i: ", "NG911-Roles \t:\r\n ESRP\r\ni: ");
    peer.0.send(Message::parse(text).unwrap()).await.unwrap();
    assert_eq!(
        End::accept(&listener).await.request().await.as_bytes(),
        honest.as_bytes()
    );
}

#[tokio::test]
async fn a_dead_upstream_gives_503_until_it_is_back() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let gateway = site.start(&section(upstream)).await;
    let mut peer = End::dial(&site.tls("lis"), &gateway).await;
    let mut proxy = End::accept(&listener).await;
    peer.send(draft("INVITE", "a", ""));
    proxy.request().await;
    drop((proxy, listener));
    assert_eq!(
        peer.response().await.status(),
        StatusCode::SERVICE_UNAVAILABLE
    );
    peer.send(draft("INVITE", "b", ""));
    assert_eq!(
        peer.response().await.status(),
        StatusCode::SERVICE_UNAVAILABLE
    );

    let listener = TcpListener::bind(upstream).await.unwrap();
    let retry = eventually(async || {
        peer.send(draft("INVITE", "c", ""));
        peer.response().await.status() != StatusCode::SERVICE_UNAVAILABLE
    });
    let answer = async {
        let mut proxy = End::accept(&listener).await;
        let invite = proxy.request().await;
        proxy
            .0
            .send(invite.reply(StatusCode::OK).unwrap())
            .await
            .unwrap();
        proxy
    };
    tokio::join!(retry, answer);
}

#[tokio::test]
async fn an_outbound_port_dials_by_role_and_gates_what_comes_back() {
    let (site, (listener, upstream)) = (Site::new(), bind().await);
    let remote = site.start(&section(upstream)).await;
    let address = remote.addresses("sip")[0];
    let outbound = |role| {
        format!(
            "[[outbound_sip]]\nlisten = '127.0.0.1:0'\nremote = '{address}'\nany_role = ['{role}']\n"
        )
    };
    let path = site.folder.path().join("outbound.toml");
    std::fs::write(
        &path,
        HEAD.replace("psap", "esrp") + &outbound("PSAP") + &outbound("ECRF"),
    )
    .unwrap();
    let local = Gateway::start(Config::load(path, None).unwrap())
        .await
        .unwrap();
    let dial = async |n: usize| {
        End::plain(
            tokio::net::TcpStream::connect(local.addresses("outbound_sip")[n])
                .await
                .unwrap(),
        )
    };

    let mut caller = dial(0).await;
    caller.send(draft("INVITE", "a", ""));
    let mut callee = End::accept(&listener).await;
    let invite = callee.request().await;
    assert_eq!(invite.headers().get("NG911-Roles").unwrap(), "ESRP");
    callee
        .0
        .send(invite.reply(StatusCode::OK).unwrap())
        .await
        .unwrap();
    let answer = caller.response().await;
    assert_eq!(
        answer.headers().get("NG911-Id").unwrap(),
        "psap.county.state.test"
    );
    callee.send(draft("REFER", "made-up", "a"));
    assert_eq!(callee.response().await.status(), StatusCode::FORBIDDEN);
    callee.send(draft("REFER", answer.headers().to_tag().unwrap(), "a"));
    assert_eq!(caller.request().await.method().as_str(), "REFER");

    let mut misdirected = dial(1).await;
    misdirected.send(draft("INVITE", "a", ""));
    let response = misdirected.response().await;
    assert_eq!(response.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert!(
        response
            .headers()
            .get("Warning")
            .unwrap()
            .contains("needs role ECRF")
    );
}

#[tokio::test]
async fn an_outbound_port_does_not_pass_our_headers_on() {
    let (site, (listener, address)) = (Site::new(), bind().await);
    let mut remote = site.tls("esrp").acceptor().listen(listener);
    let section =
        format!("[[outbound_sip]]\nlisten = '127.0.0.1:0'\nremote = '{address}'\nallow = 'member'");
    let gateway = site.start(&section).await;
    let tcp = tokio::net::TcpStream::connect(gateway.addresses("outbound_sip")[0]).await;
    let local = End::plain(tcp.unwrap());
    let (link, incoming) = Endpoint::new().link(soon(remote.accept()).await);
    let mut remote = End(link, incoming);

    let invite = draft("INVITE", "a", "").build().unwrap();
    local.send(invite.edit().header("ng911-id", "other.test"));
    assert_eq!(remote.request().await.as_bytes(), invite.as_bytes());
    let answer = invite.reply(StatusCode::OK).unwrap();
    local
        .0
        .send(answer.edit().header("NG911-Roles", "LIS").build().unwrap())
        .await
        .unwrap();
    assert_eq!(remote.response().await.as_bytes(), answer.as_bytes());
}
