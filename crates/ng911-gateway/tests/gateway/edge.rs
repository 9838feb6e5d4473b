//! The keys that make an edge proxy. What one does with a call is tested in `ng911-sip`.

use ng911_sip::{Endpoint, Incoming, Link, Message, Request, StatusCode};

use crate::support::*;

const SIP: &str = "[[sip]]\nlisten = '127.0.0.1:0'\nupstream = '127.0.0.1:5060'\n";
const EDGE: &str = "advertise = 'localhost:0'\ninside = '127.0.0.1:0'\n";
const ROUTE: &str = "[[sip.route]]\nmethods = ['INVITE']\nallow = 'member'\n";
const OUTBOUND: &str = "[[outbound_sip]]\nlisten = '127.0.0.1:0'\nallow = 'member'\n";

fn load(site: &Site, rest: &str) -> Result<Config, String> {
    Config::load(site.write(format!("{HEAD}{rest}")), None).map_err(|error| error.to_string())
}

#[test]
fn each_mistake_is_named() {
    let site = Site::new();
    let edge = |advertise: &str, inside: &str| {
        format!("{SIP}advertise = '{advertise}'\ninside = '{inside}'\n")
    };
    let http_out = OUTBOUND.replace("sip", "http");

    for (rest, cause) in [
        (
            format!("{SIP}advertise = 'a.test'"),
            "`advertise` needs `inside`",
        ),
        (format!("{SIP}inside = '127.0.0.1:0'"), "need `advertise`"),
        (format!("{SIP}flow_key_file = 'k'"), "need `advertise`"),
        (edge("sips:a.test:5061", "127.0.0.1:0"), "with no scheme"),
        (edge("0.0.0.0:5061", "127.0.0.1:0"), "that peers can dial"),
        (edge("a.test", "0.0.0.0:5062"), "must be one address"),
        (
            edge("a.test", "127.0.0.1:5060"),
            "cannot be that of `upstream`",
        ),
        (edge("a.test", "192.0.2.1:5062"), "allow_remote_plaintext"),
        (
            edge("a.test", "127.0.0.1:5061").replace(":0'", ":5061'"),
            "listened on twice",
        ),
        (
            format!("{SIP}{EDGE}").replace("sip", "http"),
            "only for [[sip]]",
        ),
        (
            format!("{SIP}{EDGE}{OUTBOUND}remote = 'b.test'\nadvertise = 'a.test'"),
            "no [[sip]] in this file",
        ),
        (format!("{OUTBOUND}remote = []"), "empty list"),
        (
            format!("{OUTBOUND}remote = ['a.test', 'b test']"),
            "\"b test\": write it as",
        ),
        (format!("{http_out}remote = 'a.test'"), "HOST:PORT"),
        (
            format!("{http_out}remote = ['a.test:1', 'b.test:1']"),
            "needs `name`",
        ),
        (
            format!("{SIP}[dns]\nservers = ['ns.test']"),
            "IP or IP:PORT",
        ),
    ] {
        let error = load(&site, &rest).unwrap_err();
        assert!(
            error.contains(cause) && error.contains(": line "),
            "{rest}\n{error}"
        );
    }

    let outbound =
        format!("{OUTBOUND}remote = ['a.test', 'b.test:5061']\nadvertise = 'localhost:0'");
    let config = load(
        &site,
        &format!("{SIP}{EDGE}flow_key_file = 'k'\n{ROUTE}{outbound}"),
    )
    .unwrap();
    assert_eq!(
        (config.check().unwrap(), config.suggestions()),
        (vec![], &[][..])
    );
    assert!(!site.folder.path().join("k").exists());

    std::fs::write(site.folder.path().join("k"), "secret").unwrap();
    assert!(
        config
            .check()
            .unwrap_err()
            .to_string()
            .contains("not a flow key")
    );
}

#[test]
fn advertise_is_suggested_and_a_key_that_is_lost_or_shared_is_a_warning() {
    let site = Site::new();
    let config = load(&site, &format!("{SIP}{ROUTE}{OUTBOUND}remote = 'a.test'")).unwrap();
    assert_eq!(config.check().unwrap(), [""; 0]);
    assert_eq!(
        config
            .suggestions()
            .iter()
            .filter(|text| text.contains("`advertise`"))
            .count(),
        2
    );

    let keyed = format!("{SIP}{EDGE}flow_key_file = 'k'\n{ROUTE}");
    for (rest, warning) in [
        (format!("{SIP}{EDGE}{ROUTE}"), "do not outlive a restart"),
        (
            format!("{keyed}{}", keyed.replace("5060", "5080")),
            "past the routes of both",
        ),
    ] {
        let warnings = load(&site, &rest).unwrap().check().unwrap();
        assert!(
            matches!(&warnings[..], [only] if only.contains(warning)),
            "{warnings:?}"
        );
    }
}

#[test]
fn only_so_many_routes_are_compared_with_each_other() {
    let site = Site::new();
    let route = |n: usize| format!("[[sip.route]]\nuri = 'sip:{n}@a.test'\nallow = 'member'\n");
    let routes: String = (0..3000).chain([2999, 7]).map(route).collect();

    let warnings = load(&site, &format!("{SIP}{routes}"))
        .unwrap()
        .check()
        .unwrap();
    assert!(
        warnings[0].contains("only against the first 250"),
        "{warnings:?}"
    );
    assert!(
        warnings[1].contains("line 9012: unreachable route: `* sip:7@a.test`"),
        "{warnings:?}"
    );
    assert_eq!(warnings.len(), 2);
}

async fn dial(site: &Site, address: SocketAddr) -> (Link, Incoming) {
    let connector = site.tls("esrp").connector();
    Endpoint::new()
        .dial(&connector, "localhost", address)
        .await
        .unwrap()
}

fn request(method: &str, to: &str, routes: &[String]) -> Request {
    let mut request = Request::builder(method.parse().unwrap(), "urn:service:sos")
        .header("Via", format!("SIP/2.0/TLS a.test;branch=z9hG4bK{method}"))
        .header("From", "<sip:a@a.test>;tag=a")
        .header("To", to)
        .header("Call-ID", "call")
        .header("CSeq", format!("1 {method}"));
    for route in routes {
        request = request.header("Route", route);
    }
    request.build().unwrap()
}

/// An upstream that answers 200 to everything.
async fn agreeable() -> SocketAddr {
    let (listener, address) = bind().await;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            let agree = async |request: Request| {
                Ok::<_, std::convert::Infallible>(request.reply(StatusCode::OK))
            };
            tokio::spawn(
                Endpoint::new()
                    .plain_link(tcp)
                    .1
                    .serve(ng911_sip::service_fn(agree)),
            );
        }
    });
    address
}

async fn ask(site: &Site, address: SocketAddr, request: Request) -> ng911_sip::Response {
    let (link, mut incoming) = dial(site, address).await;
    link.send(request).await.unwrap();
    loop {
        match soon(incoming.next()).await.unwrap() {
            Message::Response(response) if response.status().is_final() => return response,
            _ => {}
        }
    }
}

/// Places a call, and gives an INFO inside it.
async fn info_of_a_call(site: &Site, address: SocketAddr) -> Request {
    let answer = ask(site, address, request("INVITE", "<sip:b@b.test>", &[])).await;
    let mut routes: Vec<_> = answer
        .headers()
        .get_all("Record-Route")
        .map(String::from)
        .collect();
    routes.reverse();
    assert!(
        routes[0].contains(&format!(":{};", address.port())),
        "{routes:?}"
    );
    request("INFO", &answer.headers().get("To").unwrap(), &routes)
}

#[tokio::test]
async fn a_call_outlives_a_reload_and_with_a_key_file_a_restart_but_opens_no_other_listener() {
    let (site, upstream) = (Site::new(), agreeable().await);
    let first = format!(
        "{}{EDGE}{ROUTE}",
        SIP.replace("127.0.0.1:5060", &upstream.to_string())
    );
    let both = format!("{first}{}", first.replace("localhost", "other.test"));

    for (cache, after_restart) in [("", 481), ("[revocation]\ncache_dir = 'cache'\n", 200)] {
        let gateway = site.start(&format!("{cache}{both}")).await;
        let [one, other] = gateway.addresses("sip")[..] else {
            panic!()
        };
        let info = info_of_a_call(&site, one).await;
        assert_eq!(ask(&site, other, info.clone()).await.status().as_u16(), 481);

        // This makes a new proxy, and takes its routes away.
        let changed = both
            .replace("inside", "require_confirmed = false\ninside")
            .replace("INVITE", "MESSAGE");
        site.write(format!("{HEAD}{cache}{changed}"));
        gateway.reload().await.unwrap();
        assert_eq!(ask(&site, one, info.clone()).await.status().as_u16(), 200);
        let invite = request("INVITE", "<sip:b@b.test>", &[]);
        assert_eq!(ask(&site, one, invite).await.status().as_u16(), 403);

        gateway.shutdown().await;
        let gateway = site.start(&format!("{cache}{both}")).await;
        assert_eq!(
            ask(&site, gateway.addresses("sip")[0], info)
                .await
                .status()
                .as_u16(),
            after_restart
        );
    }
}

#[tokio::test]
async fn a_reload_changes_the_routes_and_the_upstream_under_an_open_link() {
    for keys in ["", EDGE] {
        let site = Site::new();
        let gateway = site
            .start(&format!("{}{keys}", SIP.replace("5060", "1")))
            .await;
        let (link, incoming) = dial(&site, gateway.addresses("sip")[0]).await;
        tokio::spawn(incoming.serve(ng911_sip::service_fn(async |_| {
            Ok::<_, std::io::Error>(None)
        })));
        let status = async || {
            let responses = link
                .request(request("INVITE", "<sip:b@b.test>", &[]))
                .await
                .unwrap();
            soon(responses.last()).await.unwrap().status().as_u16()
        };
        assert_eq!(status().await, 403);

        let sip = SIP.replace("127.0.0.1:5060", &agreeable().await.to_string());
        site.write(format!("{HEAD}{sip}{keys}{ROUTE}"));
        gateway.reload().await.unwrap();
        assert_eq!(status().await, 200);
    }
}

#[tokio::test]
async fn an_outbound_http_port_takes_a_list_of_remotes() {
    let site = Site::new();
    let remote = site.start(&http_section(mirror().await, "")).await;
    let port = OUTBOUND.replace("sip", "http");
    let path = site.folder.path().join("outbound.toml");
    let remotes = format!(
        "remote = ['127.0.0.1:1', '{}']\nname = 'localhost'",
        remote.addresses("http")[0]
    );
    std::fs::write(&path, format!("{HEAD}{port}{remotes}")).unwrap();

    let local = Gateway::start(Config::load(path, None).unwrap())
        .await
        .unwrap();
    assert!(
        plain_get(local.addresses("outbound_http")[0], "/")
            .await
            .starts_with("HTTP/1.1 200")
    );
}

#[tokio::test]
async fn on_a_lenient_listener_a_blocked_member_can_call_but_loses_its_roles_and_its_calls() {
    let (site, upstream) = (Site::new(), agreeable().await);
    let sip = format!(
        "{}{EDGE}client_certificate = 'lenient'\n\
         [[sip.route]]\nmethods = ['INVITE']\nallow = 'anyone'\n\
         [[sip.route]]\nmethods = ['MESSAGE']\nany_role = ['ESRP']\n",
        SIP.replace("127.0.0.1:5060", &upstream.to_string())
    );
    let gateway = site.start(&sip).await;
    let address = gateway.addresses("sip")[0];

    let info = info_of_a_call(&site, address).await;
    let statuses = async || {
        let [invite, message] = ["INVITE", "MESSAGE"].map(|m| request(m, "<sip:b@b.test>", &[]));
        let mut statuses = Vec::new();
        for request in [info.clone(), message, invite] {
            statuses.push(ask(&site, address, request).await.status().as_u16());
        }
        statuses
    };
    assert_eq!(statuses().await, [200, 200, 200]);

    site.write(format!(
        "{HEAD}{sip}[trust.block]\nids = ['esrp.state.test']"
    ));
    gateway.reload().await.unwrap();
    assert_eq!(statuses().await, [481, 403, 200]);
}

#[tokio::test]
async fn behind_a_load_balancer_received_holds_the_clients_address() {
    let (site, upstream) = (Site::new(), agreeable().await);
    let sip = SIP.replace("127.0.0.1:5060", &upstream.to_string());
    let rest = format!("{sip}{EDGE}proxy_protocol_from = ['127.0.0.1']\n{ROUTE}");
    let gateway = site.start(&rest).await;

    let tcp = tokio::net::TcpStream::connect(gateway.addresses("sip")[0]).await;
    let mut tcp = tcp.unwrap();
    let header = b"PROXY TCP4 192.0.2.7 192.0.2.1 40000 5061\r\n";
    tcp.write_all(header).await.unwrap();
    let connector = site.tls("esrp").connector();
    let stream = connector.connect_io("localhost", tcp, None).await.unwrap();

    let (link, mut incoming) = Endpoint::new().link(stream);
    link.send(request("INVITE", "<sip:b@b.test>", &[]))
        .await
        .unwrap();
    // A 100 is the gateway's own. The 200 repeats the Via that the upstream saw.
    let answer = loop {
        match soon(incoming.next()).await.unwrap() {
            Message::Response(response) if response.status().is_final() => break response,
            _ => {}
        }
    };
    let via = answer.headers().get("Via").unwrap();
    assert!(via.contains(";received=192.0.2.7"), "{via}");
}
