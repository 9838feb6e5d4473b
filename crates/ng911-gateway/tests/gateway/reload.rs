use crate::support::*;

#[tokio::test]
async fn new_routes_reach_open_connections_and_a_bad_file_keeps_the_old() {
    let site = Site::new();
    let section = http_section(mirror().await, "");
    let (gateway, lis) = (site.start(&section).await, site.client("lis"));
    assert_eq!(get(&lis, &gateway, "/admin").await.0, 403);

    let widened = format!("{HEAD}{}", section.replace("ESRP", "LIS"));
    let (_taken, address) = bind().await;
    for (bad, cause) in [
        (widened.clone() + "oops = 1", "unknown field `oops`"),
        (widened.replace("psap.key", "esrp.key"), "does not match"),
        (
            format!("{widened}[admin]\nlisten = '{address}'"),
            "cannot listen",
        ),
        (String::new(), "missing field"),
    ] {
        site.write(bad);
        assert!(
            gateway
                .reload()
                .await
                .unwrap_err()
                .to_string()
                .contains(cause),
            "{cause}"
        );
        assert_eq!(get(&lis, &gateway, "/admin").await.0, 403);
    }
    site.write(widened);
    eventually(async || get(&lis, &gateway, "/admin").await.0 == 200).await;
}

#[tokio::test]
async fn blocking_a_credentials_file_puts_out_its_holder_and_not_its_ca() {
    let site = Site::new();
    let section = http_section(mirror().await, "");
    let gateway = site.start(&section).await;
    let address = gateway.addresses("http")[0];
    let mut open = site
        .tls("lis")
        .connector()
        .connect("localhost", address)
        .await
        .unwrap();

    site.write(format!(
        "{HEAD}{section}[trust.block]\ncertificates = ['lis.pem']"
    ));
    gateway.reload().await.unwrap();
    assert!(soon(open.read_u8()).await.is_err());
    let mut again = site
        .tls("lis")
        .connector()
        .connect("localhost", address)
        .await
        .unwrap();
    let error = HandshakeError::from(soon(again.read_u8()).await.unwrap_err());
    assert!(matches!(error, HandshakeError::RefusedByPeer(_)), "{error}");
    assert_eq!(get(&site.client("esrp"), &gateway, "/").await.0, 200);
}

#[tokio::test]
async fn a_listener_changes_its_admission_on_the_same_socket() {
    let (site, upstream) = (Site::new(), mirror().await);
    let gateway = site
        .start(&http_section(upstream, "client_certificate = 'optional'"))
        .await;
    let (address, anonymous) = (
        gateway.addresses("http"),
        site.pki.trust().unwrap().build().unwrap(),
    );
    let request = "GET / HTTP/1.1\r\nConnection: close\r\n\r\n";
    assert!(
        raw(&anonymous, &gateway, request)
            .await
            .starts_with("HTTP/1.1 403")
    );

    site.write(format!("{HEAD}{}", http_section(upstream, "")));
    gateway.reload().await.unwrap();
    assert_eq!(gateway.addresses("http"), address);
    let mut stream = anonymous
        .connector()
        .connect("localhost", address[0])
        .await
        .unwrap();
    let error = HandshakeError::from(soon(stream.read_u8()).await.unwrap_err());
    assert!(error.to_string().contains("CertificateRequired"), "{error}");
    assert_eq!(get(&site.client("lis"), &gateway, "/").await.0, 200);
}

#[tokio::test]
async fn a_shutdown_finishes_what_is_in_flight() {
    let site = Site::new();
    let (listener, upstream) = bind().await;
    let gateway = site
        .start(&(http_section(upstream, "") + "[admin]\nlisten = '127.0.0.1:0'"))
        .await;
    let (address, admin) = (gateway.addresses("http")[0], gateway.addresses("admin")[0]);
    let response = tokio::spawn(
        site.client("lis")
            .get(format!("https://{address}/").parse().unwrap()),
    );
    let (mut held, _) = soon(listener.accept()).await.unwrap();
    held.read_u8().await.unwrap();

    let shutdown = tokio::spawn(gateway.shutdown());
    eventually(async || tokio::net::TcpStream::connect(address).await.is_err()).await;
    assert!(plain_get(admin, "/health").await.ends_with("draining\n"));
    held.write_all(b"HTTP/1.0 204 No Content\r\n\r\n")
        .await
        .unwrap();
    assert_eq!(soon(response).await.unwrap().unwrap().status(), 204);
    soon(shutdown).await.unwrap();
}

#[tokio::test]
async fn a_missing_key_holds_back_no_block_and_is_loaded_when_it_arrives() {
    let site = Site::new();
    let section = http_section(mirror().await, "");
    let old = site
        .pki
        .issue(ng911_testkit::Spec::element("old.test", ["LIS"]))
        .unwrap();
    let gateway = site
        .start(&format!("{section}[trust.block]\nids = ['old.test']"))
        .await;
    let (head, section) = (
        HEAD.replace("psap.key", "new.key"),
        section.replace("/admin", "/new"),
    );
    site.write(format!(
        "{head}{section}[trust.block]\nids = ['esrp.state.test']"
    ));
    assert!(
        gateway
            .reload()
            .await
            .unwrap_err()
            .to_string()
            .contains("new.key")
    );
    for blocked in ["esrp", old.name()] {
        assert_eq!(
            raw(&site.tls(blocked), &gateway, "GET / HTTP/1.0\r\n\r\n").await,
            ""
        );
    }

    let lis = site.client("lis");
    assert_eq!(get(&lis, &gateway, "/new").await.0, 200);
    std::fs::copy(
        site.folder.path().join("psap.key"),
        site.folder.path().join("new.key"),
    )
    .unwrap();
    eventually(async || get(&lis, &gateway, "/new").await.0 == 403).await;
}
