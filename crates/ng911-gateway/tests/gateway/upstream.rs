//! The hop to an HTTP upstream, and to the remote of an outbound port.

use std::convert::Infallible;

use axum::body::{Body, Bytes};
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::support::*;

const GET: &str = "GET / HTTP/1.1\r\nConnection: close\r\n\r\n";

fn section(upstream: impl std::fmt::Display, keys: &str) -> String {
    format!(
        "[[http]]\nlisten = '127.0.0.1:0'\nupstream = '{upstream}'\n{keys}\n\
         [[http.route]]\npath = '/'\nallow = 'member'\n"
    )
}

/// Answers each request with `fields` and the request's head, as it was written. It reads no body.
async fn echo_heads(io: impl AsyncRead + AsyncWrite + Unpin, fields: &str) -> std::io::Result<()> {
    let mut io = BufReader::new(io);
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if io.read_line(&mut head).await? == 0 {
                return Ok(());
            }
        }
        let length = head.len();
        let reply = format!("HTTP/1.1 200 OK\r\n{fields}Content-Length: {length}\r\n\r\n{head}");
        io.write_all(reply.as_bytes()).await?;
        io.flush().await?;
    }
}

/// The receiver hears `"open"` and `"closed"` of each connection.
async fn upstream(fields: &'static str) -> (SocketAddr, UnboundedReceiver<&'static str>) {
    let ((listener, address), (tell, events)) = (bind().await, unbounded_channel());
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let tell = tell.clone();
            _ = tell.send("open");
            tokio::spawn(async move {
                _ = echo_heads(tcp, fields).await;
                _ = tell.send("closed");
            });
        }
    });
    (address, events)
}

#[tokio::test]
async fn an_idle_connection_is_kept_for_the_shorter_of_our_time_and_the_upstreams() {
    let site = Site::new();
    let lis = site.tls("lis");
    for (ours, theirs, is_reused) in [
        ("1h", "Keep-Alive: timeout=3600\r\n", true),
        ("1h", "Keep-Alive: timeout=0\r\n", false),
        ("0s", "Keep-Alive: timeout=3600\r\n", false),
    ] {
        let (address, mut events) = upstream(theirs).await;
        let limits = format!("[limits]\nupstream_idle_timeout = '{ours}'");
        let gateway = site.start(&(section(address, "") + &limits)).await;
        for _ in 0..8 {
            assert!(raw(&lis, &gateway, GET).await.starts_with("HTTP/1.1 200"));
        }

        let events = std::iter::from_fn(|| events.try_recv().ok());
        let opened = events.filter(|event| *event == "open").count();
        assert_eq!(opened < 8, is_reused, "{ours}, {theirs}");
    }
}

#[tokio::test]
async fn by_default_an_idle_connection_is_soon_closed() {
    let (site, (address, mut events)) = (Site::new(), upstream("").await);
    let gateway = site.start(&section(address, "")).await;
    assert_eq!(get(&site.client("lis"), &gateway, "/").await.0, 200);

    assert_eq!(events.recv().await, Some("open"));
    assert_eq!(soon(events.recv()).await, Some("closed"));
}

#[tokio::test]
async fn headers_keep_their_spelling_and_ours_are_spelt_as_documented() {
    let site = Site::new();
    let (address, _) = upstream("ETag: \"1\"\r\nx-ODD: 1\r\n").await;
    let gateway = site.start(&section(address, "")).await;

    let request = "GET / HTTP/1.1\r\nSOAPAction: a\r\nx-lower: NG911-id: b\r\n\
                   nG911-iD: forged\r\nFORWARDED: forged\r\nConnection: close\r\n\r\n";
    let esrp = site.tls("esrp");
    // The second is on a pooled connection.
    for _ in 0..2 {
        let seen = raw(&esrp, &gateway, request).await;
        for line in [
            "SOAPAction: a",
            "x-lower: NG911-id: b",
            "NG911-Id-Type: elementId",
            "NG911-Id: esrp.state.test",
            "NG911-Roles: ESRP",
            "NG911-Owner: ",
            "NG911-Status: ",
            "Client-Cert: :",
            "Forwarded: for=",
            "ETag: ",
            "x-ODD: 1",
        ] {
            assert!(seen.contains(&format!("\r\n{line}")), "{line}: {seen}");
        }
        assert!(!seen.contains("forged"));
    }

    let (_, from_http2) = get(&site.client("esrp"), &gateway, "/").await;
    assert!(from_http2.contains("\r\nNG911-Id: esrp.state.test\r\n"));
}

#[tokio::test]
async fn a_peer_does_not_choose_the_spelling_of_headers_that_frame_a_request() {
    let (site, (address, _)) = (Site::new(), upstream("").await);
    let gateway = site.start(&section(address, "")).await;
    let lis = site.tls("lis");

    for (framing, body, expected) in [
        ("cOntent-length: 1", "a", "Content-Length: 1"),
        (
            "tRansfer-encoding: chunked",
            "1\r\na\r\n0\r\n\r\n",
            "Transfer-Encoding: chunked",
        ),
    ] {
        let request =
            format!("GET / HTTP/1.1\r\nhOst: h\r\ncOnnection: close\r\n{framing}\r\n\r\n{body}");
        let seen = raw(&lis, &gateway, &request).await;
        let (_, head) = seen.split_once("\r\n\r\n").unwrap();
        for line in [expected, "Host: h", "Connection: close"] {
            assert!(head.contains(&format!("\r\n{line}\r\n")), "{line}: {head}");
        }
    }
}

#[tokio::test]
async fn a_body_that_looks_like_our_headers_is_left_alone() {
    let site = Site::new();
    let gateway = site.start(&section(mirror().await, "")).await;
    let body = "x\r\nng911-id: a\r\n\r\n".repeat(20_000);
    let length = body.len();
    let request =
        format!("POST / HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}");
    let seen = raw(&site.tls("lis"), &gateway, &request).await;
    assert!(seen.ends_with(&body));
}

#[tokio::test]
async fn an_outbound_port_keeps_spelling_and_honours_the_remotes_timeout() {
    let (site, (tcp, remote)) = (Site::new(), bind().await);
    let mut listener = site.tls("esrp").acceptor().listen(tcp);
    let rest =
        format!("[[outbound_http]]\nlisten = '127.0.0.1:0'\nremote = '{remote}'\nallow = 'member'");
    let gateway = site.start(&rest).await;
    let port = gateway.addresses("outbound_http")[0];

    let remote = async {
        let fields = "Keep-Alive: timeout=1\r\nETag: \"1\"\r\n";
        _ = echo_heads(listener.accept().await, fields).await;
    };
    let local = async {
        let mut tcp = tokio::net::TcpStream::connect(port).await.unwrap();
        let request = b"GET / HTTP/1.1\r\nSOAPAction: a\r\nConnection: close\r\n\r\n";
        tcp.write_all(request).await.unwrap();

        let mut seen = String::new();
        tcp.read_to_string(&mut seen).await.unwrap();
        seen
    };

    // The remote's task ends only when the gateway closes the idle connection.
    let ((), seen) = soon(async { tokio::join!(remote, local) }).await;
    assert!(seen.contains("\r\nSOAPAction: a\r\n"), "{seen}");
    assert!(seen.contains("\r\nETag: "), "{seen}");
}

#[tokio::test]
async fn an_upstream_that_answers_early_and_hangs_up_is_heard() {
    let (site, (listener, address)) = (Site::new(), bind().await);
    // A thread of its own, so that its close can land between the gateway's read and its write.
    let listener = listener.into_std().unwrap();
    listener.set_nonblocking(false).unwrap();
    std::thread::spawn(move || {
        use std::io::{Read, Write};
        for mut tcp in listener.incoming().flatten().take(20) {
            _ = tcp.read(&mut [0; 64]);
            _ = tcp.write_all(b"HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno");
        }
    });

    let gateway = site.start(&section(address, "")).await;
    let client = site.client("lis");
    for _ in 0..20 {
        let request = Request::post(format!("https://{}/", gateway.addresses("http")[0]));
        let response = client.request(request.body("x".repeat(1 << 20)).unwrap());
        assert_eq!(soon(response).await.unwrap().status(), 413);
    }
}

#[cfg(unix)]
#[tokio::test]
async fn an_upstream_may_be_a_unix_socket_beside_the_file() {
    let site = Site::new();
    let gateway = site.start(&section("unix:app.sock", "")).await;
    let client = site.client("esrp");
    assert_eq!(get(&client, &gateway, "/").await.0, 502);

    let listener = tokio::net::UnixListener::bind(site.folder.path().join("app.sock")).unwrap();
    tokio::spawn(async move { echo_heads(listener.accept().await?.0, "").await });
    let (status, seen) = get(&client, &gateway, "/").await;
    assert_eq!((status, field(&seen, "NG911-Roles")), (200, vec!["ESRP"]));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_request_waits_for_room_in_a_unix_sockets_backlog() {
    use tokio::net::{UnixSocket, UnixStream};

    let site = Site::new();
    let gateway = site.start(&section("unix:app.sock", "")).await;
    let client = site.client("esrp");
    assert_eq!(get(&client, &gateway, "/").await.0, 502);

    let (path, socket) = (
        site.folder.path().join("app.sock"),
        UnixSocket::new_stream().unwrap(),
    );
    socket.bind(&path).unwrap();
    let listener = socket.listen(1).unwrap();
    while UnixStream::connect(&path).await.is_ok() {}

    let mut answer = std::pin::pin!(get(&client, &gateway, "/"));
    let early = tokio::time::timeout(std::time::Duration::from_millis(200), &mut answer).await;
    assert_eq!(early.ok(), None);

    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(echo_heads(stream, ""));
        }
    });
    assert_eq!(answer.await.0, 200);
}

#[tokio::test]
async fn an_upstream_may_have_a_name_or_an_ipv6_address() {
    let (site, (address, _)) = (Site::new(), upstream("").await);
    let client = site.client("lis");
    let loopbacks = [format!("localhost:{}", address.port())].into_iter();
    let ipv6 = TcpListener::bind("[::1]:0").await.ok().map(|listener| {
        let address = listener.local_addr().unwrap().to_string();
        tokio::spawn(async move { echo_heads(listener.accept().await?.0, "").await });
        address
    });

    for place in loopbacks.chain(ipv6) {
        let gateway = site.start(&section(&place, "")).await;
        assert_eq!(get(&client, &gateway, "/").await.0, 200, "{place}");
    }
}

#[test]
fn each_mistake_about_an_upstream_is_named() {
    let site = Site::new();
    let sip = |text: String| text.replace("[[http", "[[sip").replace("path = '/'\n", "");
    let http2 = "upstream_protocol = 'http2'";
    for (rest, cause) in [
        (section("unix:", ""), "write it as unix:PATH"),
        (
            section(format!("unix:/{}", "a".repeat(200)), ""),
            "100 bytes",
        ),
        (section("unix:80", ""), "plain text and not loopback"),
        (
            section("127.0.0.1:80", "upstream_protocol = 'h2'"),
            "`http1` or `http2`",
        ),
        (sip(section("unix:a.sock", "")), "only for [[http]]"),
        (sip(section("127.0.0.1:80", http2)), "only for [[http]]"),
    ] {
        let outcome = Config::load(site.write(format!("{HEAD}{rest}")), None);
        let error = outcome.err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

/// Speaks only HTTP/2. It echoes the body and its trailers, and tells of the head in its own.
async fn http2_upstream() -> SocketAddr {
    let echo = async |request: Request<Incoming>| {
        let (head, body) = request.into_parts();
        let response = Response::builder()
            .header("uri", head.uri.to_string())
            .header("accepts", &head.headers["te"])
            .header("caller", &head.headers["ng911-id"]);
        Ok::<_, Infallible>(response.body(body).unwrap())
    };

    let (listener, address) = bind().await;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            let service = hyper::service::service_fn(echo);
            tokio::spawn(builder.serve_connection(TokioIo::new(tcp), service));
        }
    });
    address
}

#[tokio::test]
async fn an_http2_upstream_gets_streams_and_trailers_from_either_version() {
    let site = Site::new();
    let rest = section(http2_upstream().await, "upstream_protocol = 'http2'");
    let gateway = site.start(&rest).await;
    let address = gateway.addresses("http")[0];

    let trailers = HeaderMap::from_iter(
        ["grpc-status", "ng911-id"].map(|name| (http::HeaderName::from_static(name), 0.into())),
    );
    let body = Body::from(Bytes::from(vec![7; 3 << 20]));
    let body = Body::new(body.with_trailers(async { Some(Ok(trailers)) }));
    let request = Request::post(format!("https://{address}/a//b?c")).body(body);
    let client = Client::new(site.tls("esrp").connector());

    let (head, body) = soon(client.request(request.unwrap()))
        .await
        .unwrap()
        .into_parts();
    assert_eq!(head.headers["uri"], format!("http://{address}/a/b?c"));
    assert_eq!(head.headers["accepts"], "trailers");
    assert_eq!(head.headers["caller"], "esrp.state.test");
    assert!(head.headers.contains_key("date"));

    let body = soon(body.collect()).await.unwrap();
    assert_eq!(
        Vec::from_iter(body.trailers().unwrap().keys()),
        ["grpc-status"]
    );
    assert_eq!(body.to_bytes().len(), 3 << 20);

    let request = "PUT /x HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\
                   Transfer-Encoding: chunked\r\n\r\n5\r\nhello\r\n0\r\n\r\n";
    let seen = raw(&site.tls("lis"), &gateway, request).await;
    assert_eq!(field(&seen, "uri"), ["http://h/x"]);
    assert!(seen.contains("hello"), "{seen}");
}
