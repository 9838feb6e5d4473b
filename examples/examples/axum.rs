//! An axum route gated by role, and a client that demands a role of the server.

use axum::{Router, routing::get};
use ng911_testkit::TestPki;
use ng911_tower::{Client, Peer, RequireLayer, Requirement, Role};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let hello = get(async |peer: Peer| format!("hello, {peer}"));
    let app = Router::new().route("/", hello.layer(RequireLayer::any_role([Role::ESRP])));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("https://{}/", listener.local_addr()?);
    tokio::spawn(
        ng911_tower::serve(listener, pki.element([Role::PSAP])?.acceptor(), app).into_future(),
    );

    for (role, expected) in [(Role::ESRP, 200), (Role::LIS, 403)] {
        let connector = pki
            .element([&role])?
            .connector()
            .require(Requirement::any_role([Role::PSAP]));
        let response = Client::<String>::new(connector).get(url.parse()?).await?;
        println!("{role}: {}", response.status());
        assert_eq!(response.status(), expected);
    }
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
