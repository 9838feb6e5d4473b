//! The optional limits for each address.

use crate::support::*;

#[tokio::test]
async fn a_non_member_over_its_rate_gets_429() {
    let site = Site::new();
    let config = format!(
        "[limits]\nnon_member_rate = 1\n\
         [[http]]\nlisten = '127.0.0.1:0'\nupstream = '{}'\nclient_certificate = 'optional'\n\
         [[http.route]]\npath = '/'\nallow = 'anyone'\n",
        mirror().await
    );
    let gateway = site.start(&config).await;

    let nobody = Client::new(site.pki.trust().unwrap().build().unwrap().connector());
    assert_eq!(get(&nobody, &gateway, "/").await.0, 200);
    eventually(async || get(&nobody, &gateway, "/").await.0 == 429).await;
    assert_eq!(get(&site.client("esrp"), &gateway, "/").await.0, 200);
}

#[tokio::test]
async fn an_address_at_its_limit_is_closed_until_it_has_room() {
    let site = Site::new();
    let http = http_section(mirror().await, "");
    let gateway = site
        .start(&format!("[limits]\nconnections_per_address = 1\n{http}"))
        .await;
    let (connector, address) = (site.tls("esrp").connector(), gateway.addresses("http")[0]);

    let first = connector.connect("localhost", address).await.unwrap();
    let second = connector.connect("localhost", address).await;
    assert!(matches!(second, Err(HandshakeError::Io(_))), "{second:?}");

    drop(first);
    eventually(async || connector.connect("localhost", address).await.is_ok()).await;
}

#[test]
fn a_proxy_that_is_no_address_is_named() {
    let site = Site::new();
    let http = http_section(
        ([127, 0, 0, 1], 9).into(),
        "proxy_protocol_from = ['10.0.0.5/24']",
    );
    let error = Config::load(site.write(format!("{HEAD}{http}")), None)
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("\"10.0.0.5/24\": the address has bits set"),
        "{error}"
    );
}
