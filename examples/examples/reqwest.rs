//! reqwest with the bare verifier. It never waits for status, and closes no open connection.

use axum::{Router, routing::get};
use ng911_testkit::TestPki;
use ng911_tower::tls::HandshakeError;
use ng911_tower::{Requirement, Role};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("https://{}/", listener.local_addr()?);
    let (acceptor, app) = (
        pki.element([Role::PSAP])?.acceptor(),
        Router::new().route("/", get("hello")),
    );
    tokio::spawn(ng911_tower::serve(listener, acceptor, app).into_future());

    let tls = pki.element([Role::ESRP])?;
    for (role, is_met) in [(Role::PSAP, true), (Role::ECRF, false)] {
        let config = tls.client_config(Requirement::any_role([&role]));
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(config)
            .no_proxy()
            .build()?;
        let outcome = client.get(&url).send().await;
        assert_eq!(outcome.is_ok(), is_met);
        match outcome {
            Ok(response) => println!("asking for {role}: {}", response.text().await?),
            Err(error) => {
                let refusal = HandshakeError::find(&error).ok_or(error)?;
                println!("asking for {role}: {refusal}");
                assert!(refusal.to_string().ends_with("needs role ECRF"));
            }
        }
    }
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
