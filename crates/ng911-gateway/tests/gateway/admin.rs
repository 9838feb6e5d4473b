//! The status page and `/peers`. The record of incidents is the process's, so each test filters the
//! page by a name of its own.

use ng911_testkit::{Channel, Fault, Flaw, Spec};
use ng911_tls::{Requirement, authorize};
use serde_json::{Value, json};

use crate::support::*;

const ADMIN: &str = "[admin]\nlisten = '127.0.0.1:0'\n[revocation]\nwait = '20s'\n";

async fn fetch(gateway: &Gateway, path: &str) -> String {
    let response = plain_get(gateway.addresses("admin")[0], path).await;
    assert!(response.starts_with("HTTP/1.1 200"), "{response}");
    response.split_once("\r\n\r\n").unwrap().1.into()
}

async fn peers(gateway: &Gateway) -> Vec<Value> {
    serde_json::from_str(&fetch(gateway, "/peers").await).unwrap()
}

/// One section of the page, as it is shown for `filter`.
async fn section(gateway: &Gateway, id: &str, filter: &str) -> String {
    let page = fetch(gateway, &format!("/?q={filter}")).await;
    let (_, rest) = page.split_once(&format!("<section id='{id}'>")).unwrap();
    rest.split_once("</section>").unwrap().0.into()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part} is not in\n{text}");
    }
}

fn element(site: &Site, spec: Spec) -> Ng911Tls {
    let credential = site.pki.issue(spec).unwrap();
    site.pki
        .tls(&credential)
        .unwrap()
        .fetch(false)
        .build()
        .unwrap()
}

#[tokio::test]
async fn peers_has_one_object_for_each_open_connection() {
    let site = Site::new();
    let listener = http_section(mirror().await, "client_certificate = 'lenient'");
    let gateway = site.start(&format!("{ADMIN}{listener}")).await;
    assert_eq!(fetch(&gateway, "/peers").await, "[]\n");

    let (mut open, nobody) = (Vec::new(), site.pki.trust().unwrap().build().unwrap());
    for tls in [
        site.tls("esrp"),
        site.tls("esrp"),
        nobody,
        site.tls("foreign"),
    ] {
        let (connector, address) = (tls.connector(), gateway.addresses("http")[0]);
        open.push(connector.connect("localhost", address).await.unwrap());
        eventually(async || peers(&gateway).await.len() == open.len()).await;
    }

    let esrp = site.pki.get("esrp").unwrap();
    let quad_id = esrp.certificate().quad_id();
    let listed = peers(&gateway).await;
    let facts = listed
        .iter()
        .map(|one| json!([one["quad_id"], one["status"], one["bad_certificate"]]));
    assert_eq!(
        facts.collect::<Vec<_>>(),
        [
            json!([quad_id, "confirmed", null]),
            json!([quad_id, "confirmed", null]),
            json!([null, "anonymous", null]),
            json!([null, "anonymous", "untrusted_root"]),
        ]
    );
    assert_eq!(
        listed[0]["expires"],
        esrp.certificate().not_after().to_rfc3339()
    );
    assert_eq!(listed[0]["direction"], "inbound");

    let row = section(&gateway, "connections", "ESRP+confirmed").await;
    assert_has(
        &row,
        &[
            "esrp.state.test",
            "owner state.test",
            "from 127.0.0.1",
            "'figure'>2<",
        ],
    );
    assert!(!row.contains("anonymous"), "{row}");

    drop(open);
    eventually(async || peers(&gateway).await.is_empty()).await;
}

#[tokio::test]
async fn the_page_shows_a_path_that_was_refused() {
    let site = Site::new();
    let listener = http_section(mirror().await, "");
    let gateway = site.start(&format!("{ADMIN}{listener}")).await;

    let lis = Client::new(element(&site, Spec::element("lis.odd.test", ["LIS"])).connector());
    assert_eq!(get(&lis, &gateway, "/a;session=1").await.0, 400);
    assert_has(
        &section(&gateway, "incidents", "lis.odd.test").await,
        &["bad_request", "GET /a;session=1", "send a plain path"],
    );
}

#[tokio::test]
async fn the_page_says_why_a_caller_is_turned_away_and_a_flood_of_strangers_does_not_hide_it() {
    let site = Site::new();
    let gateway = site
        .start(&format!("{ADMIN}{}", http_section(mirror().await, "")))
        .await;

    let lis = Client::new(element(&site, Spec::element("lis.flood.test", ["LIS"])).connector());
    for (path, status) in [("/admin/a", 403), ("/admin/b", 403), ("/", 200)] {
        assert_eq!(get(&lis, &gateway, path).await.0, status);
    }
    let bad = element(
        &site,
        Spec::element("bad.flood.test", ["LIS"]).flaw(Flaw::NoPolicy),
    );
    assert_eq!(raw(&bad, &gateway, "GET / HTTP/1.0\r\n\r\n").await, "");

    for host in 0..2000_u16 {
        let [high, low] = host.to_be_bytes();
        let address = SocketAddr::from(([127, 9, high, low], 1));
        authorize(&Requirement::member(), None, Some(address), &"GET /").unwrap_err();
    }

    let rows = section(&gateway, "incidents", "flood.test").await;
    assert_has(
        &rows,
        &[
            ">LIS<",
            "member, at 127.0.0.1",
            ">denied<",
            "GET /admin/b: needs role ESRP",
            "add its role",
            "'>2<",
        ],
    );
    assert_has(
        &rows,
        &[
            "unverified name",
            ">refused<",
            "does not assert the PCA policy",
            "use the lab profile",
        ],
    );
    assert_eq!(rows.matches("<b>Fix:").count(), 2);

    let flood = section(&gateway, "incidents", "127.9.").await;
    assert!((100..200).contains(&flood.matches("<b>Fix:").count()));
    assert!(flood.contains("127.9.7.207") && !flood.contains("127.9.0.0"));
}

#[tokio::test]
async fn the_page_says_why_we_cannot_connect_to_another_element() {
    let site = Site::new();
    let dead = tokio::net::TcpSocket::new_v4().unwrap();
    dead.bind("127.0.0.1:0".parse().unwrap()).unwrap();

    let picky = site
        .pki
        .issue(Spec::element("picky.dial.test", ["LIS"]))
        .unwrap();
    let picky = site.pki.tls(&picky).unwrap().block_list(
        ng911_tls::BlockList::new().certificate(site.pki.get("psap").unwrap().certificate()),
    );
    let (tcp, address) = bind().await;
    let mut listener = picky.build().unwrap().acceptor().listen(tcp);
    tokio::spawn(async move { listener.accept().await });

    let remotes = [
        (
            "dead",
            dead.local_addr().unwrap(),
            ["unreachable", "the firewall"],
        ),
        (
            "other",
            address,
            ["wrong_name", "Dial a name that the certificate holds"],
        ),
        ("picky", address, ["AccessDenied", "a rule of its own"]),
    ];
    let table = |(name, remote, _): (&str, SocketAddr, _)| {
        format!(
            "[[outbound_http]]\nlisten = '127.0.0.1:0'\nremote = '{remote}'\n\
             name = '{name}.dial.test'\nallow = 'member'\n"
        )
    };
    let gateway = site
        .start(&format!("{ADMIN}{}", remotes.map(table).concat()))
        .await;

    for ((name, _, parts), port) in remotes.into_iter().zip(gateway.addresses("outbound_http")) {
        assert!(plain_get(port, "/").await.starts_with("HTTP/1.1 502"));
        let filter = format!("{name}.dial.test+{}", parts[0]);
        eventually(async || {
            section(&gateway, "incidents", &filter)
                .await
                .contains(parts[1])
        })
        .await;
    }
}

#[tokio::test]
async fn the_page_shows_a_failing_source_our_certificate_and_a_reload_that_failed() {
    let site = Site::new();
    site.pki.set_fault(Channel::Crl, Fault::SignInPage);
    let config = format!("{ADMIN}{}", http_section(mirror().await, ""));
    let gateway = site.start(&config).await;

    let sources = async || section(&gateway, "sources", "").await;
    eventually(async || {
        let text = sources().await;
        text.contains(">failing<") && text.contains(">current<") && !text.contains(">no error<")
    })
    .await;
    for row in sources().await.split("<td><span").skip(1) {
        let is_crl = row.contains("CRL from http://");
        let facts = [">failing<", "class='error'", "none yet"].map(|part| row.contains(part));
        assert_eq!(
            (facts, row.contains(" ago<")),
            ([is_crl; 3], !is_crl),
            "{row}"
        );
    }

    let fingerprint = site.pki.anchor().unwrap().fingerprint().to_string();
    assert_has(
        &section(&gateway, "own", "").await,
        &[
            "psap.county.state.test/PSAP,",
            ">confirmed<",
            " days<",
            &fingerprint,
        ],
    );

    for (text, has_failed) in [(format!("{config}oops = 1"), true), (config, false)] {
        site.write(format!("{HEAD}{text}"));
        assert_eq!(gateway.reload().await.is_err(), has_failed);
        assert_eq!(
            fetch(&gateway, "/").await.contains("unknown field `oops`"),
            has_failed
        );
    }
}

#[tokio::test]
async fn the_page_is_read_only_and_a_peers_text_stays_text() {
    let site = Site::new();
    let gateway = site
        .start(&format!("{ADMIN}{}", http_section(mirror().await, "")))
        .await;

    let long = "x".repeat(2000);
    let quad_id = format!("elementId/<i>markup.test/<i a='\u{202e}\">,{long}/<i>");
    let hostile = element(
        &site,
        Spec::element("markup.test", ["LIS"]).quad_id(quad_id),
    );
    let client = Client::new(hostile.connector());
    assert_eq!(get(&client, &gateway, "/admin").await.0, 403);

    for filter in ["markup.test", "%27%3E%3Ci%3E"] {
        let page = fetch(&gateway, &format!("/?q={filter}")).await;
        assert_has(&page, &["&#60;i&#62;"]);
        for raw in ["<i>", "<i ", "\u{202e}", &long] {
            assert!(!page.contains(raw), "{raw} is in\n{page}");
        }
    }

    let address = gateway.addresses("admin")[0];
    let head = plain_get(address, "/").await;
    assert!(field(&head, "content-security-policy")[0].starts_with("default-src 'none'; "));

    let mut tcp = tokio::net::TcpStream::connect(address).await.unwrap();
    tcp.write_all(b"POST / HTTP/1.0\r\n\r\n").await.unwrap();
    let mut answer = String::new();
    soon(tcp.read_to_string(&mut answer)).await.unwrap();
    assert!(answer.starts_with("HTTP/1.0 405"), "{answer}");
}

#[tokio::test]
async fn the_page_has_a_row_for_each_route_that_denies_a_sip_peer_or_would() {
    let site = Site::new();
    let sip = "[[sip]]\nlisten = '127.0.0.1:0'\nupstream = '127.0.0.1:1'\n\
               [[sip.route]]\nmethods = ['MESSAGE']\nany_role = ['ESRP']\nreport_only = true\n\
               [[sip.route]]\nmethods = ['OPTIONS']\nany_role = ['ESRP']\n";
    let gateway = site.start(&format!("{ADMIN}{sip}")).await;

    let connector = element(&site, Spec::element("lis.sip.test", ["LIS"])).connector();
    let address = gateway.addresses("sip")[0];
    let mut link = connector.connect("localhost", address).await.unwrap();
    for method in ["OPTIONS", "MESSAGE"] {
        let request = format!(
            "{method} sip:b@b.test SIP/2.0\r\nVia: SIP/2.0/TLS a.test;branch=z9hG4bK{method}\r\n\
             From: <sip:a@a.test>;tag=a\r\nTo: <sip:b@b.test>\r\nCall-ID: {method}\r\n\
             CSeq: 1 {method}\r\nContent-Length: 0\r\n\r\n"
        );
        link.write_all(request.as_bytes()).await.unwrap();
    }
    link.flush().await.unwrap();

    let shown = async || section(&gateway, "incidents", "lis.sip.test").await;
    eventually(async || shown().await.contains("rowspan='2'")).await;

    let table = shown().await;
    let rows: Vec<_> = table.split("<tr class").collect();
    assert_has(rows[1], &["member, at", ">would_deny<", "<code>MESSAGE"]);
    assert_has(rows[2], &[">denied<", "<code>OPTIONS", "needs role ESRP"]);
}
