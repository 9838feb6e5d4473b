//! A gRPC service gated by role, and a tonic channel over mutual TLS.

use ng911_testkit::TestPki;
use ng911_tower::{HttpsConnector, RequireLayer, Role};
use tonic::{Code, service::Routes, transport::Endpoint};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tower::Layer;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let (_reporter, health) = tonic_health::server::health_reporter();
    let routes = Routes::new(RequireLayer::any_role([Role::ESRP]).layer(health));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    // The connector does the TLS, and tonic would refuse `https`.
    let endpoint = Endpoint::from_shared(format!("http://{}", listener.local_addr()?))?;
    let acceptor = pki.element([Role::PSAP])?.acceptor();
    tokio::spawn(ng911_tower::serve(listener, acceptor, routes).into_future());

    for (role, expected) in [(Role::ESRP, Code::Ok), (Role::LIS, Code::PermissionDenied)] {
        let connector = HttpsConnector::new(pki.element([&role])?.connector());
        let mut client = HealthClient::new(endpoint.connect_with_connector(connector).await?);
        let outcome = client.check(HealthCheckRequest::default()).await;
        let code = outcome.map_or_else(|status| status.code(), |_| Code::Ok);
        println!("{role}: {code:?}");
        assert_eq!(code, expected);
    }
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
